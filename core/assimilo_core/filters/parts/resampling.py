"""Choosing which particles survive.

A processor cannot foresee who survives, so the loops use arithmetic in place of branches.
"""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from assimilo_core.arrays import Floats, Integers
from assimilo_core.jit import kernel

Scheme = Literal["residual", "systematic", "stratified"]
SCHEMES: dict[Scheme, int] = {name: code for code, name in enumerate(get_args(Scheme))}
RESIDUAL, SYSTEMATIC, STRATIFIED = SCHEMES.values()

Counts = NDArray[np.uint32]


@kernel
def resample(weights: Floats, scheme: int, generator: np.random.Generator) -> Integers:
    """Each slot's parent. A survivor keeps its slot, so members stay whole across clusters."""
    offspring = np.zeros(len(weights), np.uint32)
    if scheme == RESIDUAL:
        _allot_residuals(weights, generator, offspring)
    else:
        _allot_strata(weights, scheme == STRATIFIED, generator, offspring)
    return _parents(offspring)


def plain_resample(weights: Floats, scheme: int, generator: np.random.Generator) -> Integers:
    """The plain twin of `resample`."""
    count, shares = len(weights), len(weights) * weights
    offspring = (shares + 1e-12).astype(np.int64) * (scheme == RESIDUAL)
    draws = count - offspring.sum()
    if scheme == RESIDUAL:
        gaps = np.cumsum(-np.log1p(-generator.random(draws + 1)))
        pointers = draws * gaps[:-1] / gaps[-1]
    else:
        pointers = np.arange(count) + generator.random(count if scheme == STRATIFIED else 1)
    chosen = np.searchsorted(np.cumsum(shares - offspring), pointers, side="right")
    offspring += np.bincount(chosen, minlength=count)
    parents = np.arange(count)
    parents[offspring == 0] = np.repeat(parents, np.maximum(offspring - 1, 0))
    return parents


@kernel
def _allot_strata(
    weights: Floats, independent: bool, generator: np.random.Generator, offspring: Counts
) -> None:
    """Each of as many strata as members has a pointer: at its own offset, or all at one."""
    count, last = len(weights), _last_positive(weights)
    offsets = np.empty(count if independent else 1)
    for stratum in range(len(offsets)):
        offsets[stratum] = generator.random()
    reached, passed, offset = 0.0, 0, offsets[0]
    for member in range(last):
        reached += weights[member] * count
        if independent:
            offset = offsets[min(int(reached), count - 1)]
        pointers = min(int(np.ceil(reached - offset)), count)
        offspring[member], passed = pointers - passed, pointers
    offspring[last] = count - passed


@kernel
def _allot_residuals(weights: Floats, generator: np.random.Generator, offspring: Counts) -> None:
    """Each member has its whole share. Independent draws deal out the fractions."""
    count = draws = len(weights)
    shares = np.empty(count)
    for member in range(count):
        shares[member] = weights[member] * count
        offspring[member] = int(shares[member] + 1e-12)
        shares[member] = max(shares[member] - offspring[member], 0.0)
        draws -= offspring[member]
    # Sums of exponential gaps, rescaled, are sorted uniform numbers.
    sums, total = np.empty(draws + 1), 0.0
    for draw in range(draws + 1):
        total -= np.log1p(-generator.random())
        sums[draw] = total
    member, reached, last, scale = 0, shares[0], _last_positive(shares), draws / total
    for draw in range(draws):
        while reached <= sums[draw] * scale and member < last:
            member += 1
            reached += shares[member]
        offspring[member] += 1


@kernel
def _last_positive(weights: Floats) -> int:
    """It takes the pointers that rounding leaves over."""
    last = len(weights) - 1
    while last > 0 and weights[last] == 0:
        last -= 1
    return last


@kernel
def _parents(offspring: Counts) -> Integers:
    """The spare copies, in order, fill the slots of those that have no offspring."""
    count = len(offspring)
    # Only the first spare copy of each donor is marked.
    donors, spare = np.zeros(count, np.uint32), np.uint64(0)
    for member in range(count):
        donors[spare] = member
        spare += np.uint64(offspring[member]) - np.uint64(offspring[member] > 0)
    # The larger of two floats is one instruction. For integers, the compiler would branch.
    parents, spare, donor = np.empty(count, np.int64), np.uint64(0), 0.0
    for slot in range(count):
        marked, empty = float(donors[spare]), offspring[slot] == 0
        donor = donor if donor > marked else marked
        parents[slot] = slot + (-np.int64(empty) & (np.int64(donor) - slot))
        spare += np.uint64(empty)
    return parents
