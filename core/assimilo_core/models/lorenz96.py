"""Lorenz's 1996 ring of chaotic waves."""

from functools import cached_property, lru_cache, partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats
from assimilo_core.fields import Count, Number, Positive, significant
from assimilo_core.geometry import Position, Ring
from assimilo_core.jit import kernel
from assimilo_core.models.base import (
    Climatology,
    Interpolation,
    Model,
    equal_steps,
    free_run,
)
from assimilo_core.randomness import Randomness

# Members advanced together: one cache line, and the widest vector of doubles.
LANES = 8


class Lorenz96(Model):
    """dx[i]/dt = (x[i+1] - x[i-2]) x[i-1] - x[i] + forcing, on a ring, by Runge-Kutta."""

    type: Literal["lorenz96"] = "lorenz96"
    size: Annotated[Count, Field(ge=4)] = 40
    forcing: Number = 8.0
    dt: Positive = 0.01
    """The longest time step."""

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def step(self) -> float:
        return self.dt

    @cached_property
    def geometry(self) -> Ring:
        return Ring(self.size)

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        return integrate(members, self.forcing, *equal_steps(interval, self.dt))

    def climatology(self) -> Climatology | None:
        # Longer rings have the statistics of a ring of 40.
        return _climatology(min(self.size, 40), self.forcing)

    def interpolate(self, position: Position) -> Interpolation:
        behind, fraction = divmod(float(self.geometry.site(position)[0]), 1)
        variables = np.array([int(behind), (int(behind) + 1) % self.size])
        return Interpolation(variables, np.array([1 - fraction, fraction]))


def tendency(state: Floats, forcing: float) -> Floats:
    """Lee and Majda, equation 12, along the first axis. The plain twin of `integrate`."""
    ring = np.concatenate([state[-2:], state, state[:1]])
    return np.asarray((ring[3:] - ring[:-3]) * ring[1:-2] - state + forcing)


@lru_cache(maxsize=64)
def _climatology(size: int, forcing: float) -> Climatology | None:
    start = np.random.default_rng(0).standard_normal((size, 16))
    run = free_run(partial(tendency, forcing=forcing), start, 0.4 / max(abs(forcing), 8))
    if run is None:
        return None
    return Climatology(significant(run.mean()), significant(run.std()))


@kernel
def integrate(members: Floats, forcing: float, steps: int, dt: float) -> Floats:
    """Advance (variables, members) by `steps` Runge-Kutta steps.

    A block of members lies in one flat array with two halo rows before the ring and one after,
    so that each stage is a single loop of whole vectors.
    """
    size, count = members.shape
    length = (size + 3) * LANES
    memory = np.zeros(4 * length + LANES)
    aligned = (LANES - np.int64(memory.ctypes.data) // 8 % LANES) % LANES
    work = memory[aligned : aligned + 4 * length].reshape(4, length)
    state, total, even, odd = work[0], work[1], work[2], work[3]
    advanced = np.empty_like(members)
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        for i in range(size):
            for lane in range(width):
                state[(i + 2) * LANES + lane] = members[i, first + lane]
        _integrate_block(state, total, even, odd, size * LANES, forcing, steps, dt)
        for i in range(size):
            for lane in range(width):
                advanced[i, first + lane] = state[(i + 2) * LANES + lane]
    return advanced


@kernel
def _integrate_block(
    state: Floats,
    total: Floats,
    even: Floats,
    odd: Floats,
    cells: int,
    forcing: float,
    steps: int,
    dt: float,
) -> None:
    here = 2 * LANES
    for _ in range(steps):
        _wrap(state, cells)
        for j in range(cells):
            slope = _slope(state, j, forcing)
            total[j] = slope
            odd[j + here] = state[j + here] + dt / 2 * slope
        _wrap(odd, cells)
        for j in range(cells):
            slope = _slope(odd, j, forcing)
            total[j] += 2 * slope
            even[j + here] = state[j + here] + dt / 2 * slope
        _wrap(even, cells)
        for j in range(cells):
            slope = _slope(even, j, forcing)
            total[j] += 2 * slope
            odd[j + here] = state[j + here] + dt * slope
        _wrap(odd, cells)
        for j in range(cells):
            state[j + here] += dt / 6 * (total[j] + _slope(odd, j, forcing))


@kernel
def _slope(ring: Floats, j: int, forcing: float) -> float:
    return (ring[j + 3 * LANES] - ring[j]) * ring[j + LANES] + (forcing - ring[j + 2 * LANES])  # type: ignore[no-any-return]


@kernel
def _wrap(ring: Floats, cells: int) -> None:
    # An unsigned index spares the test for negative ones, which would stop vectorization.
    for j in range(2 * LANES):
        ring[j] = ring[np.uint64(cells + j)]
    for j in range(LANES):
        ring[np.uint64(cells + 2 * LANES + j)] = ring[2 * LANES + j]
