"""A system's fast and slow equations, compiled to run apart.

The routines work on a state with a second layer of rows. While the fast variables run, that layer
sums them and the slow ones' slopes. In a slow step, it holds a correction to those slopes.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from assimilo_core.arrays import Floats, Mask
from assimilo_core.formulas.lowering import Equation, Routine
from assimilo_core.formulas.native import Native
from assimilo_core.formulas.system import System, rows_of
from assimilo_core.formulas.tree import Call, Constant, Load, Neighbour, Node, Symbol, size_of

_STILL = Constant(0.0)


class Split:
    def __init__(self, motion: Sequence[Equation], fast: Collection[Symbol], size: int) -> None:
        """`motion` has a derivative for each of the `size` rows."""
        running, stepping = [], []
        for equation in motion:
            target, slope = equation.target, equation.formula
            below = target._replace(first=target.first + size)
            if target in fast:
                running += [equation, Equation(below, _value_of(target))]
                stepping += [Equation(target, _STILL)]
            else:
                corrected = Call("+", (slope, _value_of(below)), 0, size_of(slope) + 2)
                running += [Equation(target, _STILL), Equation(below, slope)]
                stepping += [equation._replace(formula=corrected)]
            stepping += [Equation(below, _STILL)]
        slopes = [Equation(each.target, each.formula) for each in motion if each.target not in fast]
        self._native = Native([Routine(running, True), Routine(stepping, True), Routine(slopes)])
        self.fast_stage, self.slow_stage, self.slow_slopes = self._native.addresses


class SplitSystem(Split):
    """Runs those routines on ensembles."""

    def __init__(self, system: System, fast: Collection[Symbol]) -> None:
        super().__init__(system.motion, fast, system.size)
        self._system = system
        self.is_fast: Mask = np.isin(np.arange(system.size), rows_of(fast))

    def run_fast(
        self, members: Floats, known: Floats, steps: int, dt: float, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The coupling is the mean state, the slow variables' mean slopes, and the mean time."""
        system, span = self._system, steps * dt
        system.check_fit(members, known)
        if steps:
            both = np.vstack([members, np.zeros_like(members)])
            noisy = system.noisy_rows[self.is_fast[system.noisy_rows]]
            both = system.run(self.fast_stage, both, known, steps, dt, generator, noisy)
            members, sums = np.split(both, 2)
            mean, slopes = np.where(self.is_fast[:, None], sums / span, members), sums / span
        else:
            mean, slopes = members, system.evaluated(self.slow_slopes, members, known)
        return members, np.vstack([mean, slopes, np.full(members.shape[1], known[0] + span / 2)])

    def drift_slow(
        self,
        members: Floats,
        coupling: Floats,
        known: Floats,
        dt: float,
        generator: np.random.Generator | None,
    ) -> Floats:
        """The slopes are those at the fast variables' means, plus what that misses of the mean
        slopes where a formula is nonlinear in them."""
        system, fast = self._system, self.is_fast[:, None]
        mean, slopes = np.split(coupling[:-1], 2)
        plain = system.evaluated(self.slow_slopes, mean, np.append(coupling[-1, 0], known[1:]))
        both = np.vstack([np.where(fast, mean, members), slopes - plain])
        stepped = system.run(self.slow_stage, both, known, 1, dt)[: system.size]
        moved = np.where(fast, members, stepped)
        if generator and len(rows := system.varying_rows[~self.is_fast[system.varying_rows]]):
            std = system.noise_stds(members, known)[rows]
            moved[rows] += math.sqrt(dt) * std * generator.standard_normal(std.shape)
        return moved


def _value_of(symbol: Symbol) -> Node:
    return Neighbour(symbol, 0) if symbol.is_array else Load(True, symbol.first)
