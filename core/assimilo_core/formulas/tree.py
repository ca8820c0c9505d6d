"""The nodes that a formula can consist of."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Symbol(NamedTuple):
    """What a name stands for: `size` rows of the state, or slots among the known numbers."""

    in_state: bool
    first: int
    size: int = 1
    is_array: bool = False
    on_ring: bool = False

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + self.size)

    def cell(self, index: int) -> int:
        """The row of an index that may be past an end: a ring wraps, and a line repeats its end."""
        inside = index % self.size if self.on_ring else min(max(index, 0), self.size - 1)
        return self.first + inside


# The known numbers begin with the time. The inputs and the fixed parameters follow.
TIME = Symbol(in_state=False, first=0)


@dataclass(frozen=True, slots=True)
class Constant:
    value: float


@dataclass(frozen=True, slots=True)
class Load:
    in_state: bool
    row: int


@dataclass(frozen=True, slots=True)
class Neighbour:
    """`array[i + offset]`"""

    array: Symbol
    offset: int


@dataclass(frozen=True, slots=True)
class Index:
    """`i`"""


@dataclass(frozen=True, slots=True)
class Total:
    array: Symbol


@dataclass(frozen=True, slots=True)
class Call:
    operation: str
    """A key of `OPERATIONS`."""
    arguments: tuple["Node", ...]
    depth: int
    size: int
    """In nodes, with those that are shared counted each time."""


Node = Constant | Load | Neighbour | Index | Total | Call


def size_of(node: Node) -> int:
    return node.size if isinstance(node, Call) else 1


def leaves(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        if isinstance(found := pending.pop(), Call):
            pending += found.arguments
        else:
            yield found


def rows_read(node: Node) -> set[range]:
    """The rows of the state on which a formula depends."""
    rows = set()
    for leaf in leaves(node):
        if isinstance(leaf, Load) and leaf.in_state:
            rows.add(range(leaf.row, leaf.row + 1))
        elif isinstance(leaf, Neighbour | Total) and leaf.array.in_state:
            rows.add(range(leaf.array.first, leaf.array.first + leaf.array.size))
    return rows
