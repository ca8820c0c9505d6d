"""What is known before the first reading."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats
from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import (
    FIRST_FAULT,
    LARGEST,
    NonNegative,
    Number,
    Spec,
)
from assimilo_core.models.base import Model
from assimilo_core.models.biased import Biased
from assimilo_core.randomness import Randomness
from assimilo_core.unions import by_shape

if TYPE_CHECKING:
    Time = float | str
    Means = float | list[float] | dict[str, float | list[float]]
    Stds = Means
else:
    Time = by_shape(number=Number, text=Annotated[str, Field(max_length=64)])

    def _for_variables(number):
        numbers = Annotated[list[number], FIRST_FAULT]
        named = dict[str, by_shape(number=number, list=numbers)]
        return by_shape(number=number, list=numbers, object=Annotated[named, FIRST_FAULT])

    Means, Stds = _for_variables(Number), _for_variables(NonNegative)


class Initial(Spec):
    """A Gaussian prior. `mean` and `std` are each a number, a list, or an object by name."""

    time: Time | None = None
    """When the prior holds. By default, at the earliest reading."""
    mean: Means | None = None
    """By default, the model's climatology."""
    std: Stds | None = None
    """By default, the model's climatology."""
    correlated: Annotated[bool, Field(strict=True)] | None = None
    """Whether variables correlate as in the climatology, or are independent. By default they do
    for a `field`, and for a `linear` model whose `std` is left out."""

    def completed(self, model: Model) -> Self:
        wished = model.always_correlated or (self.std is None and model.correlation is not None)
        if self.correlated and not model.always_correlated and model.correlation is None:
            raise InputError("this model has no climatological correlation", "correlated")
        mean = _completed(self.mean, "mean", model)
        _check_inside(_vector(mean, "mean", model), model)
        return self.replace(
            mean=mean,
            std=_completed(self.std, "std", model),
            correlated=wished if self.correlated is None else self.correlated,
        )


def _completed(given: "Means | None", key: str, model: Model) -> "Means":
    """Parameters are left out: their priors stand in the model, where a fork can change them."""
    size = model.estimated.start
    if isinstance(given, list) and len(given) not in (size, model.dimension):
        raise InputError(f"has {len(given)} entries for {size} variables", key)
    if isinstance(given, float | list):
        return given
    absent = np.flatnonzero(np.isnan(_vector(given or {}, key, model)))
    if not len(absent):
        return given or {}
    if (climatology := model.climatology()) is None:
        what = f"a value for {quoted(model.names[absent[0]])}" if given else "a value"
        raise InputError(f"needs {what}, because this model has no climatology", key)
    usual: float | list[float] = getattr(climatology, key)
    if not np.abs(usual).max() <= LARGEST:
        raise InputError(f"needs a value, because this model's own is beyond ±{LARGEST:g}", key)
    if not given:
        return usual
    filled = np.broadcast_to(usual, model.dimension).tolist()
    return {name: given.get(name, filled[index]) for index, name in enumerate(model.names)}


def _vector(given: "Means | None", key: str, model: Model) -> Floats:
    """NaN for a variable that is not named."""
    vector = np.full(model.dimension, np.nan)
    vector[model.estimated] = [prior[key == "std"] for prior in model.parameter_priors.values()]
    if not isinstance(given, dict):
        vector[: len(given) if isinstance(given, list) else model.estimated.start] = given
        return vector
    try:
        rows = {name: model.indices_of(name) for name in given}
    except InputError as error:
        raise error.within(key) from None
    # An array first, so that a cell of it can be set apart.
    for name in sorted(given, key=lambda name: -len(rows[name])):
        value, cells = given[name], rows[name]
        if isinstance(value, list) and len(value) != len(cells):
            raise InputError(f"has {len(value)} entries for {len(cells)} cells", f"{key}.{name}")
        vector[cells.start : cells.stop] = value
    return vector


def _check_inside(mean: Floats, model: Model) -> None:
    if model.limits and len(
        outside := np.flatnonzero((mean < model.limits.lower) | (mean > model.limits.upper))
    ):
        name = quoted(model.names[outside[0]])
        raise InputError(f"{mean[outside[0]]:g} is outside the bounds of {name}", "mean")


@dataclass(frozen=True, eq=False)
class Prior:
    """A completed `Initial`, as arrays."""

    model: Model
    mean: Floats
    std: Floats
    correlated: bool

    @classmethod
    def of(cls, initial: Initial, model: Model) -> "Prior":
        own = model.model if isinstance(model, Biased) else model
        mean, std = _vector(initial.mean, "mean", own), _vector(initial.std, "std", own)
        if own is not model:
            biases = np.array(list(model.parameter_priors.values())[len(own.estimated) :])
            mean, std = np.concatenate([mean, biases[:, 0]]), np.concatenate([std, biases[:, 1]])
        return cls(model, mean, std, bool(initial.correlated))

    def covariance(self) -> Floats:
        if self.correlated and self.model.correlation is not None:
            return np.outer(self.std, self.std) * self.model.correlation
        return np.diag(self.std**2)

    def draw(self, count: int, randomness: Randomness) -> Floats:
        """(variables, count)"""
        members = randomness.noise("prior", (len(self.mean), count))
        if self.correlated:
            members[:] = self.model.correlate(members)
        if limits := self.model.limits:
            members = limits.truncate(self.mean, self.std, members)
        members *= self.std[:, None]
        members += self.mean[:, None]
        if limits:
            limits.confine(members)
        return members
