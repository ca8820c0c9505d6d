"""Advancing an ensemble by compiled formulas."""

import numpy as np

from assimilo_core import vectors
from assimilo_core.arrays import Floats, Integers
from assimilo_core.formulas.lowering import LANES, MEMO
from assimilo_core.formulas.native import run
from assimilo_core.jit import kernel
from assimilo_core.normals import fill_normal
from assimilo_core.pcg import Words, move_on, words_of
from assimilo_core.vectors import aligned_zeros, broadcast, load, move, multiply_add, store

DRAWS_AT_ONCE = 512
_NO_STREAM: Words = np.zeros(4, np.uint64)


def advance(
    members: Floats,
    known: Floats,
    motion: int,
    continuous: bool,
    spread: int,
    noisy: Integers,
    lower: Floats,
    upper: Floats,
    steps: int,
    dt: float,
    generator: np.random.Generator,
) -> Floats:
    """Advance (variables, members) by `steps` steps from the time `known[0]`.

    `motion` is the address of a Runge-Kutta stage if `continuous`, else of a map. `spread` gives
    the noise's std in the rows `noisy`, from the state at the start of a step, as Itô has it.
    `lower` and `upper` are the bounds of those rows.
    """
    words = words_of(generator) if len(noisy) else _NO_STREAM
    advanced = _advance(
        members, known, motion, continuous, spread, noisy, lower, upper, steps, dt, words
    )
    if len(noisy):
        move_on(generator, words)
    return advanced


@kernel
def _advance(
    members: Floats,
    known: Floats,
    motion: int,
    continuous: bool,
    spread: int,
    noisy: Integers,
    lower: Floats,
    upper: Floats,
    steps: int,
    dt: float,
    words: Words,
) -> Floats:
    size, count = members.shape
    length = size * LANES
    work = aligned_zeros(5 * length).reshape(5, length)
    state, total, even, odd, std = work[0], work[1], work[2], work[3], work[4]
    advanced, start = np.empty_like(members), known[0]
    known, spreads_known = _after_a_memo(known), _after_a_memo(known)
    scale = np.sqrt(dt) if continuous else 1.0
    # Noise is drawn ahead, but no more than will be used: the caller may draw on.
    draws, undrawn = np.zeros(DRAWS_AT_ONCE + LANES), steps * len(noisy) * count
    used = drawn = 0
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        for i in range(size):
            if width == LANES:
                move(members, i * count + first, state, i * LANES, LANES)
            else:
                for lane in range(LANES):
                    state[i * LANES + lane] = members[i, first + min(lane, width - 1)]
        for step in range(steps):
            known[0] = spreads_known[0] = start + step * dt
            if len(noisy):
                run(spread, state, spreads_known, std, std, 0.0, std, std, 0.0)
            if continuous:
                run(motion, state, known, state, odd, dt / 2, state, total, dt / 6)
                known[0] = start + (step + 0.5) * dt
                run(motion, odd, known, state, even, dt / 2, total, total, dt / 3)
                run(motion, even, known, state, odd, dt, total, total, dt / 3)
                known[0] = start + (step + 1) * dt
                run(motion, odd, known, total, state, dt / 6, total, total, 0.0)
            else:
                run(motion, state, known, odd, odd, 0.0, odd, odd, 0.0)
                for j in range(0, length, LANES):
                    move(odd, j, state, j, LANES)
            for entry in range(len(noisy)):
                if used == drawn:
                    used, drawn = 0, min(DRAWS_AT_ONCE // width * width, undrawn)
                    if width == LANES:
                        # The last members may be fewer, and then take theirs in shorter runs.
                        drawn = min(drawn, undrawn - steps * len(noisy) * (count % LANES))
                    fill_normal(words, draws, drawn)
                    undrawn -= drawn
                for lane in range(0, LANES, vectors.LANES):
                    j = noisy[entry] * LANES + lane
                    spreads = broadcast(scale) * load(std, j)
                    store(state, j, multiply_add(spreads, load(draws, used + lane), load(state, j)))
                used += width
                if lower[entry] > -np.inf or upper[entry] < np.inf:
                    for j in range(noisy[entry] * LANES, noisy[entry] * LANES + LANES):
                        value = lower[entry] if state[j] < lower[entry] else state[j]
                        state[j] = upper[entry] if value > upper[entry] else value
        for i in range(size):
            if width == LANES:
                move(state, i * LANES, advanced, i * count + first, LANES)
            else:
                move(state, i * LANES, advanced, i * count + first, width)
    return advanced


@kernel
def _after_a_memo(known: Floats) -> Floats:
    memory = np.full(MEMO + len(known), np.nan)
    move(known, 0, memory, MEMO, len(known))
    return memory[MEMO:]


@kernel
def least_accurate(before: Floats, whole: Floats, halves: Floats) -> int:
    """The variable in which one step and two halves differ most, or -1 if they agree in all.

    They agree within a tenth of the larger of the step's change and the members' range.
    """
    worst, largest = -1, 0.1
    for i in range(len(before)):
        error, scale, low, high = 0.0, 1e-100, np.inf, -np.inf
        for member in range(before.shape[1]):
            start, end = before[i, member], halves[i, member]
            error += abs(whole[i, member] - end) / before.shape[1]
            scale = max(scale, abs(end - start), 1e-6 * abs(start))
            low, high = min(low, start), max(high, start)
        ratio = error / max(scale, high - low)
        if ratio > largest:
            worst, largest = i, ratio
    return worst
