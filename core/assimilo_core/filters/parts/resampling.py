"""Choosing which particles survive."""

from typing import Literal, get_args

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.jit import kernel

Scheme = Literal["residual", "systematic", "stratified"]
SCHEMES: dict[Scheme, int] = {name: code for code, name in enumerate(get_args(Scheme))}
RESIDUAL, SYSTEMATIC, STRATIFIED = SCHEMES.values()


@kernel
def resample(weights: Floats, scheme: int, generator: np.random.Generator) -> Integers:
    """Each slot's parent. A survivor keeps its slot, so members stay whole across clusters."""
    count = len(weights)
    offspring = np.zeros(count, dtype=np.int64)
    shares = np.empty(count)
    draws = count
    for member in range(count):
        shares[member] = weights[member] * count
        if scheme == RESIDUAL:
            offspring[member] = int(shares[member] + 1e-12)
            shares[member] = max(shares[member] - offspring[member], 0.0)
            draws -= offspring[member]
    _allot(shares, _pointers(draws, scheme, generator), offspring)

    parents = np.empty(count, dtype=np.int64)
    donor = 0
    for slot in range(count):
        if offspring[slot] > 0:
            parents[slot] = slot
            continue
        while offspring[donor] < 2:
            donor += 1
        offspring[donor] -= 1
        parents[slot] = donor
    return parents


@kernel
def _pointers(draws: int, scheme: int, generator: np.random.Generator) -> Floats:
    """Ascending points in [0, draws]: independent, evenly spaced, or one in each stratum."""
    pointers = np.empty(draws)
    position = generator.random() if scheme == SYSTEMATIC else 0.0
    for draw in range(draws):
        if scheme == RESIDUAL:
            # Sums of exponential gaps, rescaled below, are sorted uniform numbers.
            position -= np.log1p(-generator.random())
            pointers[draw] = position
        else:
            pointers[draw] = draw + (position if scheme == SYSTEMATIC else generator.random())
    if scheme == RESIDUAL:
        scale = draws / (position - np.log1p(-generator.random()))
        for draw in range(draws):
            pointers[draw] *= scale
    return pointers


@kernel
def _allot(shares: Floats, pointers: Floats, offspring: Integers) -> None:
    last = len(shares) - 1
    while last > 0 and shares[last] == 0:
        last -= 1
    member, reached = 0, shares[0]
    for pointer in pointers:
        while reached <= pointer and member < last:
            member += 1
            reached += shares[member]
        offspring[member] += 1
