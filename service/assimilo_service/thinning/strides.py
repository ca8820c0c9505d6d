"""Choosing which of many things to show."""

from collections.abc import Sequence
from typing import TypeVar

Thing = TypeVar("Thing")


def thinned(numbers: range, most: int) -> tuple[list[int], int]:
    """The first, the last and the multiples of a stride; and that stride.

    Multiples stay the same as the range grows, so a live chart does not shimmer.
    """
    if len(numbers) <= most:
        return list(numbers), 1
    if most <= 2:
        return [numbers[0], numbers[-1]][-most:], len(numbers)
    stride = odd_stride(len(numbers) - 2, most - 2)
    inner = range((numbers[0] // stride + 1) * stride, numbers[-1], stride)
    return [numbers[0], *inner, numbers[-1]], stride


def odd_stride(count: int, most: int) -> int:
    """An even one would fall in step with sensors on every second variable."""
    return -(-count // most) | 1


def spread_over(things: Sequence[Thing], most: int) -> list[Thing]:
    """Evenly, with the last among them."""
    if len(things) <= most:
        return list(things)
    return [things[(len(things) * (place + 1)) // most - 1] for place in range(most)]
