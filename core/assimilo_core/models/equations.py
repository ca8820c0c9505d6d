"""A model written as formulas: differential equations or a map, with or without noise."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.bounds import Bounds, Range
from assimilo_core.cells import Cells
from assimilo_core.errors import InputError, did_you_mean, quoted
from assimilo_core.fields import FIRST_FAULT, Positive, check_distinct
from assimilo_core.formulas import stepping
from assimilo_core.formulas.lowering import LANES, Equation, Routine
from assimilo_core.formulas.native import Native
from assimilo_core.formulas.parser import MOST_NODES, parse
from assimilo_core.formulas.split import Split
from assimilo_core.formulas.tree import Constant, Load, Node, Symbol, rows_read, size_of
from assimilo_core.geometry import Position
from assimilo_core.models import declarations
from assimilo_core.models.additive_noise import Noise
from assimilo_core.models.base import Interpolation, Model, equal_steps
from assimilo_core.models.declarations import Array, Inputs, Parameters, Unknown, Variables
from assimilo_core.randomness import Randomness
from assimilo_core.unions import Formula

# Of all a model's formulas together. It bounds the parser's time, as `MOST_NODES` does LLVM's.
MOST_CHARACTERS = 60_000
DEFAULT_STEP = 0.01
# As in Lingala et al.
MICRO_STEPS_PER_MACRO_STEP = 128

_NO_ROWS: Integers = np.empty(0, np.int64)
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
        if (nodes := sum(size_of(e.formula) for e in self._motion + self._spread)) > MOST_NODES:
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
        completed._native  # noqa: B018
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
        return None if self._spread else LANES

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
            lower[_rows(symbol)], upper[_rows(symbol)] = limits.ends
        return Bounds(lower, upper, np.arange(self.dimension) >= self.estimated.start)

    @cached_property
    def noisy(self) -> Mask:
        reached = np.zeros(self.dimension, dtype=np.bool_)
        reached[self._noisy_rows] = True
        # Noise on a velocity reaches the position too.
        waiting = {e.target: rows_read(e.formula) for e in self._motion}
        while newly := [t for t, read in waiting.items() if any(reached[r.start] for r in read)]:
            for target in newly:
                reached[_rows(target)] = True
                del waiting[target]
        return reached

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
        generator = randomness.stream("model noise") if self._spread else None
        return self._stepped(members, self.known(start, inputs), steps, dt, generator)

    @property
    def additive_count(self) -> int:
        return sum(symbol.size for symbol in self._additive_symbols)

    def drift(
        self,
        members: Floats,
        start: float,
        steps: int,
        dt: float,
        inputs: Floats,
        generator: np.random.Generator,
    ) -> Floats:
        known = self.known(start, inputs)
        return self._stepped(members, known, steps, dt, generator, self._varying_rows)

    def step_noise(self, start: float, dt: float, inputs: Floats) -> Noise:
        anywhere, rows = np.zeros((self.dimension, 1)), _rows_of(self._additive_symbols)
        std = self._evaluated(self._native.addresses[1], anywhere, self.known(start, inputs))
        return Noise(rows, std[rows, 0] * (1.0 if self.stepwise else math.sqrt(dt)))

    @property
    def fast_count(self) -> int:
        return sum(symbol.size for symbol in self._fast_symbols)

    def fast_mask(self) -> Mask:
        return self._is_fast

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
        """The coupling is the mean state, the slow variables' mean slopes, and the mean time."""
        known, span = self.known(start, inputs), steps * self.step
        self._check_fit(members, known)
        if steps:
            both = np.vstack([members, np.zeros_like(members)])
            noisy = self._noisy_rows[self._is_fast[self._noisy_rows]]
            both = self._run(
                self._split.fast_stage, both, known, steps, self.step, generator, noisy
            )
            members, sums = np.split(both, 2)
            mean, slopes = np.where(self._is_fast[:, None], sums / span, members), sums / span
        else:
            mean, slopes = members, self._evaluated(self._split.slow_slopes, members, known)
        return members, np.vstack([mean, slopes, np.full(members.shape[1], start + span / 2)])

    def drift_slow(
        self,
        members: Floats,
        coupling: Floats,
        start: float,
        dt: float,
        inputs: Floats,
        generator: np.random.Generator | None = None,
    ) -> Floats:
        """The slopes are those at the fast variables' means, plus what that misses of the mean
        slopes where a formula is nonlinear in them."""
        (mean, slopes), fast = np.split(coupling[:-1], 2), self._is_fast[:, None]
        plain = self._evaluated(self._split.slow_slopes, mean, self.known(coupling[-1, 0], inputs))
        both, known = (
            np.vstack([np.where(fast, mean, members), slopes - plain]),
            self.known(start, inputs),
        )
        moved = np.where(
            fast, members, self._run(self._split.slow_stage, both, known, 1, dt)[: len(fast)]
        )
        if generator and len(rows := self._varying_rows[~self._is_fast[self._varying_rows]]):
            std = self._evaluated(self._native.addresses[1], members, known)[rows]
            moved[rows] += math.sqrt(dt) * std * generator.standard_normal(std.shape)
        return moved

    def doubt(self, members: Floats, start: float, interval: float, inputs: Floats) -> str | None:
        """Compares a step with two halves. Bounds can make an unstable run look plausible."""
        if self.stepwise:
            return None
        few, known = members[:, :LANES], self.known(start, inputs)
        _, dt = equal_steps(interval, self.step)
        whole, halves = (self._stepped(few, known, steps, dt / steps) for steps in (1, 2))
        worst = stepping.least_accurate(np.ascontiguousarray(few), whole, halves)
        if worst < 0:
            return None
        return f"half the step gives another {quoted(self.names[worst])}; shorten `dt`"

    @cached_property
    def step_cost(self) -> int:
        return sum(e.target.size * size_of(e.formula) for e in self._motion + self._spread)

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

    @cached_property
    def _ranges(self) -> dict[Symbol, Range]:
        ranges: dict[Symbol, Range] = {self._state[n]: p for n, p in self._unknowns.items()}
        for key, symbol in self._targets(self.bounds, "bounds").items():
            if key in self._unknowns:
                raise InputError(
                    "a parameter has `min` and `max` beside its `mean`", f"bounds.{key}"
                )
            ranges[symbol] = self.bounds[key]
        return {symbol: r for symbol, r in ranges.items() if (r.min, r.max) != (None, None)}

    @cached_property
    def _motion(self) -> list[Equation]:
        field = "updates" if self.stepwise else "derivatives"
        formulas = self._parsed(self.updates or self.derivatives or {}, field)
        for name, symbol in self._state.items():
            if name in self._unknowns:
                formulas.setdefault(symbol, Load(True, symbol.first) if self.stepwise else _ZERO)
            elif symbol not in formulas:
                raise InputError(f"has no formula for {quoted(name)}", field)
        equations = []
        for symbol in self._state.values():
            # A map's noise is added first, and may bring it back inside.
            later = self.stepwise and any(symbol == noise.target for noise in self._spread)
            ends = self._ranges[symbol].ends if symbol in self._ranges and not later else ()
            equations.append(Equation(symbol, formulas[symbol], *ends))
        return equations

    @cached_property
    def _spread(self) -> list[Equation]:
        formulas = self._parsed(self.noise, "noise")
        for key, symbol in self._targets(self.noise, "noise").items():
            if isinstance(std := formulas[symbol], Constant) and std.value < 0:
                raise InputError(f"a std cannot be negative, as {std.value:g} is", f"noise.{key}")
        return [
            Equation(s, formulas[s])
            for s in self._state.values()
            if formulas.get(s, _ZERO) != _ZERO
        ]

    @cached_property
    def _noisy_rows(self) -> Integers:
        return _rows_of(equation.target for equation in self._spread)

    @cached_property
    def _additive_symbols(self) -> list[Symbol]:
        return [equation.target for equation in self._spread if not rows_read(equation.formula)]

    @cached_property
    def _varying_rows(self) -> Integers:
        """Those whose noise depends on the state."""
        return np.setdiff1d(self._noisy_rows, _rows_of(self._additive_symbols))

    @cached_property
    def _fast_symbols(self) -> list[Symbol]:
        if not self.fast:
            return []
        if self.stepwise:
            raise InputError("needs `derivatives`: a map has only one time scale", "fast")
        check_distinct(self.fast, "fast")
        symbols = self._targets(self.fast, "fast")
        if name := next((name for name in symbols if name in self._unknowns), None):
            raise InputError(f"{quoted(name)} is a parameter, so it cannot be fast", "fast")
        if len(symbols) == len(self.variables):
            raise InputError("must leave a variable slow", "fast")
        return list(symbols.values())

    @cached_property
    def _is_fast(self) -> Mask:
        fast = np.zeros(self.dimension, dtype=np.bool_)
        fast[_rows_of(self._fast_symbols)] = True
        return fast

    @cached_property
    def _native(self) -> Native:
        return Native([Routine(self._motion, is_stage=not self.stepwise), Routine(self._spread)])

    @cached_property
    def _split(self) -> Split:
        return Split(self._motion, self._fast_symbols, self.dimension)

    def _stepped(
        self,
        members: Floats,
        known: Floats,
        steps: int,
        dt: float,
        generator: np.random.Generator | None = None,
        noisy: Integers | None = None,
    ) -> Floats:
        """With no `generator`, without the noise; with `noisy`, with only that of those rows."""
        self._check_fit(members, known)
        if noisy is None:
            noisy = self._noisy_rows if generator else _NO_ROWS
        return self._run(self._native.addresses[0], members, known, steps, dt, generator, noisy)

    def _run(
        self,
        routine: int,
        members: Floats,
        known: Floats,
        steps: int,
        dt: float,
        generator: np.random.Generator | None = None,
        noisy: Integers = _NO_ROWS,
        as_map: bool = False,
    ) -> Floats:
        unbounded = np.full(len(noisy), math.inf)
        return stepping.advance(
            np.ascontiguousarray(members, dtype=np.float64),
            known,
            routine,
            not (self.stepwise or as_map),
            self._native.addresses[1],
            noisy,
            self.limits.lower[noisy] if self.limits else -unbounded,
            self.limits.upper[noisy] if self.limits else unbounded,
            steps,
            dt,
            generator or _UNUSED,
        )

    def _evaluated(self, routine: int, members: Floats, known: Floats) -> Floats:
        """The routine's formulas in their rows, and zero in the others."""
        self._check_fit(members, known)
        return self._run(routine, members, known, 1, 0.0, as_map=True)

    def _check_fit(self, members: Floats, known: Floats) -> None:
        """Compiled code checks no index."""
        wanted = self.dimension, 1 + len(self.inputs) + len(self._constants)
        if (len(members), len(known)) != wanted:
            raise ValueError(
                f"needs {self.dimension} rows of members, and {len(self.inputs)} inputs"
            )

    def _parsed(self, formulas: Mapping[str, str | float], field: str) -> dict[Symbol, Node]:
        parsed = {}
        for key, symbol in self._targets(formulas, field).items():
            try:
                parsed[symbol] = parse(formulas[key], self, symbol.size * symbol.is_array or None)
            except InputError as error:
                raise error.within(f"{field}.{key}") from None
        return parsed

    def _targets(self, keys: Iterable[str], field: str) -> dict[str, Symbol]:
        """An array's key is `x` or `x[i]`."""
        targets = {}
        for key in keys:
            if (symbol := self._state.get(key.removesuffix("[i]"))) is None:
                hint = did_you_mean(key, self._state)
                if key.partition("[")[0] in self._state:
                    hint = (
                        "; an array has one formula, in which `if(i == 0, …, …)` sets a cell apart"
                    )
                raise InputError(f"{quoted(key)} is not one of the variables{hint}", field)
            targets[key] = symbol
        check_distinct((key.removesuffix("[i]") for key in targets), field)
        return targets


_ZERO = Constant(0.0)
# Seeding a generator costs as much as a short forecast. A model with no noise draws nothing.
_UNUSED = np.random.default_rng(0)


def _rows(symbol: Symbol) -> slice:
    return slice(symbol.first, symbol.first + symbol.size)


def _rows_of(symbols: Iterable[Symbol]) -> Integers:
    return np.concatenate([_NO_ROWS, *(np.arange(each.size) + each.first for each in symbols)])
