"""A model written as formulas: differential equations or a map, with or without noise."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from assimilo_core.arrays import Floats, Mask
from assimilo_core.bounds import Bounds, Range
from assimilo_core.cells import Cells
from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import FIRST_FAULT, Positive, check_distinct
from assimilo_core.formulas import stepping
from assimilo_core.formulas.lowering import LANES, Equation
from assimilo_core.formulas.parser import MOST_NODES
from assimilo_core.formulas.split import SplitSystem
from assimilo_core.formulas.system import System
from assimilo_core.formulas.tree import Symbol, size_of
from assimilo_core.geometry import Position
from assimilo_core.models import declarations
from assimilo_core.models.additive_noise import Noise
from assimilo_core.models.base import Interpolation, Model, equal_steps
from assimilo_core.models.by_variable import ByVariable
from assimilo_core.models.declarations import Array, Inputs, Parameters, Unknown, Variables
from assimilo_core.randomness import Randomness
from assimilo_core.unions import Formula

# Of all a model's formulas together. It bounds the parser's time, as `MOST_NODES` does LLVM's.
MOST_CHARACTERS = 60_000
DEFAULT_STEP = 0.01
# As in Lingala et al.
MICRO_STEPS_PER_MACRO_STEP = 128

_BY_NAME = Field(max_length=2 * declarations.MOST_DECLARED)
Formulas = Annotated[dict[str, Formula], _BY_NAME, FIRST_FAULT]


class Equations(Model):
    """Each variable has a formula under `derivatives`, or each has one under `updates`."""

    type: Literal["equations"] = "equations"
    variables: Variables
    parameters: Parameters = Field(default_factory=dict)
    """A number; a list, with a number for each cell of an array; or a prior, to be estimated."""
    inputs: Inputs = Field(default_factory=list)
    """Known forcing, posted like readings. As an object, each has a value to start from."""
    derivatives: Formulas | None = None
    """Integrated by Runge-Kutta."""
    updates: Formulas | None = None
    """The value one step later."""
    noise: Formulas = Field(default_factory=dict)
    """A std: per square root of time with `derivatives`, per step with `updates`."""
    bounds: Annotated[dict[str, Range], _BY_NAME, FIRST_FAULT] = Field(default_factory=dict)
    dt: Positive | None = None
    """The longest step of `derivatives`, by default 0.01; the one step of `updates`, 1."""
    # Stored only if given, so that a version without this key can read the other models.
    fast: Annotated[list[declarations.Identifier], _BY_NAME, FIRST_FAULT] | None = Field(
        default=None, exclude_if=lambda fast: fast is None
    )
    """The variables and arrays that the `homogenized` filter averages out."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.derivatives is None) == (self.updates is None):
            raise InputError("needs either `derivatives` or `updates`")
        names = [each if isinstance(each, str) else each.name for each in self.variables]
        check_distinct([*names, *self.parameters, *self.inputs], "")
        if "i" in self._symbols and any(isinstance(each, Array) for each in self.variables):
            raise InputError("`i` is the index of the arrays, so it cannot be a name as well")
        written = [*(self.derivatives or self.updates or {}).values(), *self.noise.values()]
        if (length := sum(len(str(formula)) for formula in written)) > MOST_CHARACTERS:
            raise InputError(
                f"its formulas have {length} characters; the limit is {MOST_CHARACTERS}"
            )
        equations = (*self._system.motion, *self._system.spread)
        if (nodes := sum(size_of(each.formula) for each in equations)) > MOST_NODES:
            raise InputError(
                f"its formulas have {nodes} numbers, names and operations; the limit is "
                f"{MOST_NODES}, and an array's formula counts once"
            )
        self._fast_symbols  # noqa: B018 - refuses wrong names
        return self

    @classmethod
    def example(cls) -> Self:
        return cls(variables=["x"], derivatives={"x": "-x"}, noise={"x": 1.0})

    def completed(self) -> Self:
        """Compiled too, so that workers which share a gateway's cache find the code there."""
        completed = self if self.dt else self.replace(dt=self.step)
        completed._system.native  # noqa: B018
        if self.fast:
            completed._split  # noqa: B018
        return completed

    @property
    def dimension(self) -> int:
        last = next(reversed(self._state.values()))
        return last.first + last.size

    @property
    def stepwise(self) -> bool:  # type: ignore[override]
        return self.updates is not None

    @property
    def step(self) -> float:
        return self.dt or (1.0 if self.stepwise else DEFAULT_STEP)

    @property
    def member_block(self) -> int | None:
        # With noise, where a block's draws begin is known only once those before it are made.
        return None if self._system.spread else LANES

    @cached_property
    def names(self) -> list[str]:
        return [
            f"{name}[{cell}]" if symbol.is_array else name
            for name, symbol in self._state.items()
            for cell in range(symbol.size)
        ]

    @cached_property
    def parameter_priors(self) -> Mapping[str, tuple[float, float]]:
        return {name: (unknown.mean, unknown.std) for name, unknown in self._unknowns.items()}

    @cached_property
    def input_defaults(self) -> Mapping[str, float | None]:
        return self.inputs if isinstance(self.inputs, dict) else dict.fromkeys(self.inputs)

    @cached_property
    def geometry(self) -> Cells | None:
        return declarations.cells_of([*self.variables, *self._unknowns])

    @cached_property
    def limits(self) -> Bounds | None:
        if not self._ranges:
            return None
        lower, upper = np.full(self.dimension, -math.inf), np.full(self.dimension, math.inf)
        for symbol, limits in self._ranges.items():
            lower[symbol.rows], upper[symbol.rows] = limits.ends
        return Bounds(lower, upper, np.arange(self.dimension) >= self.estimated.start)

    @cached_property
    def noisy(self) -> Mask:
        return self._system.reached_by_noise()

    def symbol(self, name: str) -> Symbol | None:
        return self._symbols.get(name)

    def symbol_names(self) -> Iterable[str]:
        return self._symbols

    def known(self, time: float, inputs: Floats) -> Floats:
        return np.concatenate([[time], inputs, self._constants])

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        defaults = np.array([value or 0.0 for value in self.input_defaults.values()])
        return self.advance_driven(members, start, interval, randomness, defaults)

    def advance_driven(
        self, members: Floats, start: float, interval: float, randomness: Randomness, inputs: Floats
    ) -> Floats:
        steps, dt = equal_steps(interval, self.step)
        if self.stepwise:
            steps, dt = round(interval / self.step), self.step
        known, noisy = self.known(start, inputs), self._system.noisy_rows
        generator = randomness.stream("model noise") if len(noisy) else None
        return self._system.stepped(members, known, steps, dt, generator, noisy)

    @property
    def additive_count(self) -> int:
        return sum(symbol.size for symbol in self._system.additive)

    def drift(
        self,
        members: Floats,
        start: float,
        steps: int,
        dt: float,
        inputs: Floats,
        generator: np.random.Generator,
    ) -> Floats:
        known, noisy = self.known(start, inputs), self._system.varying_rows
        return self._system.stepped(members, known, steps, dt, generator, noisy)

    def step_noise(self, start: float, dt: float, inputs: Floats) -> Noise:
        anywhere, rows = np.zeros((self.dimension, 1)), self._system.additive_rows
        std = self._system.noise_stds(anywhere, self.known(start, inputs))
        return Noise(rows, std[rows, 0] * (1.0 if self.stepwise else math.sqrt(dt)))

    @property
    def fast_count(self) -> int:
        return sum(symbol.size for symbol in self._fast_symbols)

    def fast_mask(self) -> Mask:
        return self._split.is_fast

    @property
    def usual_macro_step(self) -> float:
        return MICRO_STEPS_PER_MACRO_STEP * self.step

    def run_fast(
        self,
        members: Floats,
        start: float,
        steps: int,
        inputs: Floats,
        generator: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        return self._split.run_fast(members, self.known(start, inputs), steps, self.step, generator)

    def drift_slow(
        self,
        members: Floats,
        coupling: Floats,
        start: float,
        dt: float,
        inputs: Floats,
        generator: np.random.Generator | None = None,
    ) -> Floats:
        return self._split.drift_slow(members, coupling, self.known(start, inputs), dt, generator)

    def doubt(self, members: Floats, start: float, interval: float, inputs: Floats) -> str | None:
        """Compares a step with two halves. Bounds can make an unstable run look plausible."""
        if self.stepwise:
            return None
        few, known = members[:, :LANES], self.known(start, inputs)
        _, dt = equal_steps(interval, self.step)
        whole, halves = (self._system.stepped(few, known, steps, dt / steps) for steps in (1, 2))
        worst = stepping.least_accurate(np.ascontiguousarray(few), whole, halves)
        if worst < 0:
            return None
        return f"half the step gives another {quoted(self.names[worst])}; shorten `dt`"

    @property
    def step_cost(self) -> int:
        return self._system.cost

    def interpolate(self, position: Position) -> Interpolation:
        arrays = [each for each in self.variables if isinstance(each, Array)]
        if len(arrays) != 1 or self.geometry is None:
            raise InputError(
                f"needs a model with one array, and this has {len(arrays)}; name variables instead"
            )
        array, symbol = arrays[0], self._state[arrays[0].name]
        place = float(self.geometry.site(position)[0]) / array.spacing
        if not (symbol.on_ring or -1e-9 <= place <= array.size - 1 + 1e-9):
            raise InputError(f"is off the line, 0 to {(array.size - 1) * array.spacing:g}", "x")
        behind, fraction = divmod(place, 1)
        cells = [symbol.cell(int(behind)), symbol.cell(int(behind) + 1)]
        if cells[0] == cells[1]:
            return Interpolation(np.array(cells[:1]), np.ones(1))
        return Interpolation(np.array(cells), np.array([1 - fraction, fraction]))

    @cached_property
    def _unknowns(self) -> dict[str, Unknown]:
        return {name: p for name, p in self.parameters.items() if isinstance(p, Unknown)}

    @cached_property
    def _fixed(self) -> dict[str, float | list[float]]:
        return {name: p for name, p in self.parameters.items() if not isinstance(p, Unknown)}

    @cached_property
    def _constants(self) -> Floats:
        return np.hstack([np.empty(0), *self._fixed.values()])

    @cached_property
    def _state(self) -> dict[str, Symbol]:
        return declarations.state_symbols([*self.variables, *self._unknowns])

    @cached_property
    def _symbols(self) -> dict[str, Symbol]:
        on_ring = any(symbol.on_ring for symbol in self._state.values())
        return self._state | declarations.known_symbols(self.inputs, self._fixed, on_ring)

    @property
    def _by_variable(self) -> ByVariable:
        return ByVariable(self._state, self._unknowns, self)

    @cached_property
    def _ranges(self) -> dict[Symbol, Range]:
        return self._by_variable.ranges(self.bounds)

    @cached_property
    def _system(self) -> System:
        formulas = self._by_variable.motion(self.updates or self.derivatives or {}, self.stepwise)
        spread = self._by_variable.spread(self.noise)
        # A map's noise is added before its bounds apply, and may bring it back inside.
        later = {noise.target for noise in spread if self.stepwise}
        ends = {symbol: r.ends for symbol, r in self._ranges.items() if symbol not in later}
        motion = [Equation(s, formula, *ends.get(s, ())) for s, formula in formulas.items()]
        known_count = 1 + len(self.inputs) + len(self._constants)
        return System(motion, spread, not self.stepwise, self.limits, known_count)

    @cached_property
    def _fast_symbols(self) -> list[Symbol]:
        if self.fast and self.stepwise:
            raise InputError("needs `derivatives`: a map has only one time scale", "fast")
        return self._by_variable.fast(self.fast) if self.fast else []

    @cached_property
    def _split(self) -> SplitSystem:
        return SplitSystem(self._system, self._fast_symbols)
