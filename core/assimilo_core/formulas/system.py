"""A model's equations, compiled on first use and run on ensembles."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.bounds import Bounds
from assimilo_core.formulas import stepping
from assimilo_core.formulas.lowering import Equation, Routine
from assimilo_core.formulas.native import Native
from assimilo_core.formulas.tree import Symbol, rows_read, size_of

NO_ROWS: Integers = np.empty(0, np.int64)
# Seeding a generator costs as much as a short forecast. A model with no noise draws nothing.
_UNUSED = np.random.default_rng(0)


@dataclass(frozen=True, eq=False)
class System:
    motion: Sequence[Equation]
    """A derivative, or else an update, for each row."""
    spread: Sequence[Equation]
    """The std of the noise, where there is any."""
    continuous: bool
    limits: Bounds | None
    known_count: int

    @cached_property
    def size(self) -> int:
        return sum(equation.target.size for equation in self.motion)

    @cached_property
    def cost(self) -> int:
        """The operations in one step of one member."""
        return sum(e.target.size * size_of(e.formula) for e in (*self.motion, *self.spread))

    @cached_property
    def noisy_rows(self) -> Integers:
        return rows_of(equation.target for equation in self.spread)

    @cached_property
    def additive(self) -> list[Symbol]:
        """Those whose noise does not depend on the state."""
        return [each.target for each in self.spread if not rows_read(each.formula)]

    @cached_property
    def additive_rows(self) -> Integers:
        return rows_of(self.additive)

    @cached_property
    def varying_rows(self) -> Integers:
        return np.setdiff1d(self.noisy_rows, self.additive_rows)

    @cached_property
    def native(self) -> Native:
        return Native([Routine(self.motion, self.continuous), Routine(self.spread)])

    def reached_by_noise(self) -> Mask:
        reached = np.zeros(self.size, dtype=np.bool_)
        reached[self.noisy_rows] = True
        # Noise on a velocity reaches the position too.
        waiting = {equation.target: rows_read(equation.formula) for equation in self.motion}
        while newly := [t for t, read in waiting.items() if any(reached[r.start] for r in read)]:
            for target in newly:
                reached[target.rows] = True
                del waiting[target]
        return reached

    def stepped(
        self,
        members: Floats,
        known: Floats,
        steps: int,
        dt: float,
        generator: np.random.Generator | None = None,
        noisy: Integers = NO_ROWS,
    ) -> Floats:
        """With the noise of the rows `noisy` alone."""
        self.check_fit(members, known)
        return self.run(self.native.addresses[0], members, known, steps, dt, generator, noisy)

    def noise_stds(self, members: Floats, known: Floats) -> Floats:
        return self.evaluated(self.native.addresses[1], members, known)

    def evaluated(self, routine: int, members: Floats, known: Floats) -> Floats:
        """The routine's formulas in their rows, and zero in the others."""
        self.check_fit(members, known)
        return self.run(routine, members, known, 1, 0.0, as_map=True)

    def run(
        self,
        routine: int,
        members: Floats,
        known: Floats,
        steps: int,
        dt: float,
        generator: np.random.Generator | None = None,
        noisy: Integers = NO_ROWS,
        as_map: bool = False,
    ) -> Floats:
        unbounded = np.full(len(noisy), math.inf)
        return stepping.advance(
            np.ascontiguousarray(members, dtype=np.float64),
            known,
            routine,
            self.continuous and not as_map,
            self.native.addresses[1],
            noisy,
            self.limits.lower[noisy] if self.limits else -unbounded,
            self.limits.upper[noisy] if self.limits else unbounded,
            steps,
            dt,
            generator or _UNUSED,
        )

    def check_fit(self, members: Floats, known: Floats) -> None:
        """Compiled code checks no index."""
        if (len(members), len(known)) != (self.size, self.known_count):
            raise ValueError(f"needs {self.size} rows of members, and a value for each input")


def rows_of(symbols: Iterable[Symbol]) -> Integers:
    return np.concatenate([NO_ROWS, *(np.arange(each.size) + each.first for each in symbols)])
