"""Lorenz's 1996 ring of chaotic waves."""

from functools import cached_property, lru_cache, partial
from typing import Annotated, Literal, cast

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
from assimilo_core.vectors import (
    LANES,
    Vector,
    aligned_zeros,
    broadcast,
    load,
    move,
    multiply_add,
    store,
)

# Numba compiles a helper anew for each constant that it is given, unless that is NumPy's.
_TOP = cast(int, np.int64(0))
# A row of the work array: a variable at the four points where a step takes the slope.
_X, _A, _B, _C, _ROW = (_TOP + LANES * point for point in range(5))
# The work array of such a ring stays in the first-level cache.
_LONGEST_RING = 240
# Members that are copied in and out together: an odd number of cache lines.
_GROUP = 56
# How far a step looks along the ring, and the most steps that an arc takes at once.
_BEHIND, _AHEAD, _ARC_STEPS = 8, 4, 5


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

    @property
    def member_block(self) -> int:
        return _GROUP

    @cached_property
    def geometry(self) -> Ring:
        return Ring(self.size)

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        return integrate(
            np.ascontiguousarray(members, float), self.forcing, *equal_steps(interval, self.dt)
        )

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

    A ring too long for the cache is cut into arcs. Each is advanced a few steps as if it were a
    ring itself, with margins that the error from its seam does not cross in that time.
    """
    size, count = members.shape
    whole = size <= _LONGEST_RING
    advanced = np.empty((size, count))
    window = aligned_zeros(min(size, _LONGEST_RING) * _GROUP)
    work = aligned_zeros((min(size, _LONGEST_RING) + 1) * _ROW)
    margins = aligned_zeros((_BEHIND + _AHEAD) * _ARC_STEPS * _GROUP)
    passes = 1 if whole else max(1, -(-steps // _ARC_STEPS))
    for first in range(0, count, _GROUP):
        width = min(_GROUP, count - first)
        for done in range(passes):
            source = advanced if done else members
            now = (steps + done) // passes
            behind, ahead = (0, 0) if whole else (_BEHIND * now, _AHEAD * now)
            # Later passes work in place, so what a margin needs is put by before it is overwritten.
            _read(source, size - behind, first, margins, _TOP, behind)
            _read(source, _TOP, first, margins, behind, ahead)
            longest = _LONGEST_RING - behind - ahead
            for start in range(0, size, longest):
                length = min(longest, size - start)
                unwrapped = min(length + ahead, size - start)
                _copy(margins, _TOP, window, _TOP, behind)
                _read(source, start, first, window, behind, unwrapped)
                _copy(margins, behind, window, behind + unwrapped, length + ahead - unwrapped)
                _copy(window, length, margins, _TOP, behind)
                for lane in range(0, width, LANES):
                    integrate_lanes(window, lane, behind + length + ahead, work, forcing, now, dt)
                for i in range(length):
                    move(
                        window, (behind + i) * _GROUP, advanced, (start + i) * count + first, width
                    )
    return advanced


@kernel
def integrate_lanes(
    window: Floats, lane: int, size: int, work: Floats, forcing: float, steps: int, dt: float
) -> None:
    """Advance the `LANES` members from `lane` on, of a flat (size, _GROUP) ring, in place.

    A stage goes round the ring with a variable's neighbours in registers. Stores are the scarcest
    instruction, so the slopes are not summed as they come: with a, b and c the points at which the
    last three are taken, a step ends at b + (a - x + c - b) / 3 + dt / 6 slope(c).
    """
    for i in range(size):
        store(work, i * _ROW, load(window, i * _GROUP + lane))
    end, force = size * _ROW, broadcast(forcing)
    third, last_weight = broadcast(1 / 3), broadcast(dt / 6)
    for _ in range(steps):
        _stage(work, end, _X, _A, force, dt / 2)
        _stage(work, end, _A, _B, force, dt / 2)
        _stage(work, end, _B, _C, force, dt)
        further, behind, here = _enter(work, end, _C)
        for i in range(size):
            row = i * _ROW
            ahead, b = load(work, row + _ROW + _C), load(work, row + _B)
            slope = multiply_add(ahead - further, behind, force - here)
            moves = (load(work, row + _A) - load(work, row + _X)) + (here - b)
            store(work, row + _X, multiply_add(last_weight, slope, multiply_add(third, moves, b)))
            further, behind, here = behind, here, ahead
    for i in range(size):
        store(window, i * _GROUP + lane, load(work, i * _ROW))


@kernel(inner=True)
def _stage(work: Floats, end: int, source: int, target: int, force: Vector, span: float) -> None:
    """The point `target` is x plus `span` times the slope at the point `source`."""
    further, behind, here = _enter(work, end, source)
    for i in range(end // _ROW):
        row = i * _ROW
        ahead = load(work, row + _ROW + source)
        slope = multiply_add(ahead - further, behind, force - here)
        store(work, row + target, multiply_add(broadcast(span), slope, load(work, row + _X)))
        further, behind, here = behind, here, ahead


@kernel(inner=True)
def _enter(work: Floats, end: int, point: int) -> tuple[Vector, Vector, Vector]:
    """Repeat the first variable after the last, and return it after the two behind it."""
    store(work, end + point, load(work, point))
    return load(work, end - 2 * _ROW + point), load(work, end - _ROW + point), load(work, point)


@kernel(inner=True)
def _read(members: Floats, start: int, first: int, window: Floats, row: int, rows: int) -> None:
    count = members.shape[1]
    for i in range(rows):
        move(
            members,
            (start + i) * count + first,
            window,
            (row + i) * _GROUP,
            min(_GROUP, count - first),
        )


@kernel(inner=True)
def _copy(source: Floats, start: int, target: Floats, row: int, rows: int) -> None:
    move(source, start * _GROUP, target, row * _GROUP, rows * _GROUP)
