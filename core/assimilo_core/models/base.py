"""All that filters know of a model."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.bounds import Bounds
from assimilo_core.errors import InputError, did_you_mean, quoted
from assimilo_core.fields import Spec
from assimilo_core.formulas.tree import Symbol
from assimilo_core.geometry import Geometry, Position
from assimilo_core.linalg import covariance_root
from assimilo_core.randomness import Randomness


class Climatology(NamedTuple):
    """The long-run mean and standard deviation: one number for all variables, or one each."""

    mean: float | list[float]
    std: float | list[float]


class Interpolation(NamedTuple):
    """The value at a position, as a weighted sum of variables with an error variance."""

    variables: Integers
    weights: Floats
    variance: float = 0.0


class Model(Spec):
    type: str

    stepwise: ClassVar[bool] = False
    """Whether the state exists only at whole steps."""
    always_correlated: ClassVar[bool] = False
    """Whether a prior with a `std` of the user's keeps the climatological correlation."""
    smooth: ClassVar[bool] = False
    """Whether its variables sample smooth fields, so that more of them hold no more error."""
    costly: ClassVar[bool] = False
    """Whether even a few steps can take long, so that every limit counts `step_cost` in full."""
    can_blow_up: ClassVar[bool] = True
    """Whether a state that is far astray may grow until it overflows."""

    @classmethod
    def example(cls) -> Self:
        """A small instance."""
        return cls()  # type: ignore[call-arg]

    def completed(self) -> Self:
        """With the defaults that depend on other keys filled in."""
        return self

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        """A new (variables, members) array, `interval` after model time `start`."""

    def advance_driven(
        self, members: Floats, start: float, interval: float, randomness: Randomness, inputs: Floats
    ) -> Floats:
        """`advance`, for a model with `input_defaults`. The inputs hold for the whole interval."""
        return self.advance(members, start, interval, randomness)

    def doubt(self, members: Floats, start: float, interval: float, inputs: Floats) -> str | None:
        """Why its step seems too long to advance these members, if it does."""
        return None

    @property
    def step_cost(self) -> int:
        """The operations in one step of one member, where the user's spec decides that."""
        return 0

    @property
    def member_block(self) -> int | None:
        """So that workers may share its forecasts: it promises the same bits for each run of this
        many members, whichever others are advanced with them. 1 suits elementwise arithmetic, but
        not a matrix product, nor a step that is chosen for the ensemble. See `shares`."""
        return None

    @property
    def autonomous(self) -> bool:
        """Whether it is known to cross equal intervals alike, whenever they start."""
        return False

    @property
    def nonlinearity(self) -> str | None:
        """Why it is not `LinearGaussian` with these keys, though it has the methods."""
        return None

    @property
    def input_defaults(self) -> Mapping[str, float | None]:
        """The known forcing that it takes, each with its value until one is posted."""
        return {}

    @property
    def parameter_priors(self) -> Mapping[str, tuple[float, float]]:
        """The mean and std of each parameter that is estimated. They are the last variables."""
        return {}

    @property
    def estimated(self) -> range:
        return range(self.dimension - len(self.parameter_priors), self.dimension)

    @property
    def bias_rows(self) -> Mapping[str, int]:
        """The variable that holds each sensor's bias. See `Biased`."""
        return {}

    @property
    def limits(self) -> Bounds | None:
        return None

    def symbol(self, name: str) -> Symbol | None:
        """What a name means in a sensor's formula."""
        if name in self._indices:
            return Symbol(True, self._indices[name])
        inputs = list(self.input_defaults)
        return Symbol(False, 1 + inputs.index(name)) if name in inputs else None

    def symbol_names(self) -> Iterable[str]:
        return self.names

    def known(self, time: float, inputs: Floats) -> Floats:
        """The numbers that formulas may use beside the state."""
        return np.concatenate([[time], inputs])

    @property
    def step(self) -> float | None:
        """The longest step; None if any interval costs the same to cross."""
        return None

    def is_whole_steps(self, interval: float, blur: float = 0.0) -> bool:
        """Whether the state exists `interval`, give or take `blur`, after a time when it does."""
        return bool(self.are_whole_steps(np.array(interval), np.array(blur)))

    def are_whole_steps(self, intervals: Floats, blurs: Floats) -> Mask:
        if not (self.stepwise and self.step):
            return np.ones(intervals.shape, np.bool_)
        steps = intervals / self.step
        return np.abs(steps - np.rint(steps)) < 1e-5 + 1e-11 * np.abs(steps) + blurs / self.step

    @cached_property
    def names(self) -> list[str]:
        return [f"x{index}" for index in range(self.dimension)]

    @cached_property
    def geometry(self) -> Geometry | None:
        return None

    @cached_property
    def noisy(self) -> Mask:
        """The variables that model noise reaches."""
        return np.zeros(self.dimension, dtype=np.bool_)

    def climatology(self) -> Climatology | None:
        return None

    def settled_state(self, randomness: Randomness) -> Floats | None:
        """(variables, 1) on or near the attractor, for a model that is slow to get there from a
        draw of its climatology. A twin's truth starts from it. It may be costly the first time."""
        return None

    @property
    def settling(self) -> float | None:
        """For how long a twin's truth runs before it starts, if not for the usual time."""
        return None

    @cached_property
    def correlation(self) -> Floats | None:
        """The long-run correlation between variables, where it is known."""
        return None

    def correlate(self, noise: Floats) -> Floats:
        """Give independent (variables, members) `noise` the long-run correlation."""
        root = self._correlation_root
        return noise if root is None else root @ noise

    def interpolate(self, position: Position) -> Interpolation:
        raise InputError(f"{self.type} models cannot be interpolated; use `variable` or `weights`")

    def cached_bytes(self) -> int:
        """The memory of the arrays that this instance has computed and kept."""
        return sum(kept.nbytes for kept in vars(self).values() if isinstance(kept, np.ndarray))

    def index_of(self, variable: int | str) -> int:
        if isinstance(variable, int):
            if not 0 <= variable < self.dimension:
                raise InputError(f"{quoted(variable)} is not an index, 0 to {self.dimension - 1}")
            return variable
        if variable not in self._indices:
            hint = did_you_mean(variable, self.names)
            if f"{variable}[0]" in self._indices:
                hint = f"; it is an array, so name a cell, as in '{variable}[0]'"
            raise InputError(f"the model has no variable {quoted(variable)}{hint}")
        return self._indices[variable]

    def indices_of(self, variable: int | str) -> range:
        """An array's name stands for all its cells."""
        symbol = self.symbol(variable) if isinstance(variable, str) else None
        if symbol and symbol.in_state:
            return range(symbol.first, symbol.first + symbol.size)
        index = self.index_of(variable)
        return range(index, index + 1)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def _correlation_root(self) -> Floats | None:
        return None if self.correlation is None else covariance_root(self.correlation)


@runtime_checkable
class LinearGaussian(Protocol):
    """A model whose forecast of a mean and a covariance is exact."""

    def advance_moments(
        self, mean: Floats, covariance: Floats, start: float, interval: float
    ) -> tuple[Floats, Floats]: ...

    def carry(self, anomalies: Floats, start: float, interval: float) -> Floats:
        """The transition matrix over the interval, times (variables, any) `anomalies`."""


def equal_steps(interval: float, longest: float) -> tuple[int, float]:
    """How many equal steps cross `interval`, and their length. Rounding adds no step."""
    steps = max(1, math.ceil(interval / longest - 1e-6))
    return steps, interval / steps


def runge_kutta(tendency: Callable[[Floats], Floats], state: Floats, dt: float) -> Floats:
    """One classical fourth-order step in plain numpy."""
    k1 = tendency(state)
    k2 = tendency(state + dt / 2 * k1)
    k3 = tendency(state + dt / 2 * k2)
    k4 = tendency(state + dt * k3)
    return state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def free_run(tendency: Callable[[Floats], Floats], state: Floats, dt: float) -> Floats | None:
    """(samples, *state.shape) states from the attractor, or None if the run overflows."""
    spin_up, steps = 400, 800
    samples = []
    with np.errstate(all="ignore"):
        for step in range(spin_up + steps):
            state = runge_kutta(tendency, state, dt)
            if step >= spin_up and step % 4 == 0:
                samples.append(state)
    return np.array(samples) if np.abs(state).max() < 1e50 else None
