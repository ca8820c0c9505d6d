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
    Numbers,
    NumbersByName,
    Spec,
)
from assimilo_core.models.base import Model
from assimilo_core.randomness import Randomness
from assimilo_core.unions import by_shape

if TYPE_CHECKING:
    Time = float | str
    Means = float | list[float] | dict[str, float]
    Stds = Means
else:
    Time = by_shape(number=Number, text=Annotated[str, Field(max_length=64)])
    Means = by_shape(number=Number, list=Numbers, object=NumbersByName)
    Stds = by_shape(
        number=NonNegative,
        list=Annotated[list[NonNegative], FIRST_FAULT],
        object=Annotated[dict[str, NonNegative], FIRST_FAULT],
    )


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
        return self.replace(
            mean=_completed(self.mean, "mean", model),
            std=_completed(self.std, "std", model),
            correlated=wished if self.correlated is None else self.correlated,
        )


def _completed(given: "Means | None", key: str, model: Model) -> "Means":
    if isinstance(given, list) and len(given) != model.dimension:
        raise InputError(f"has {len(given)} entries for {model.dimension} variables", key)
    if isinstance(given, float | list):
        return given
    try:
        named = {model.index_of(name): value for name, value in (given or {}).items()}
    except InputError as error:
        raise error.within(key) from None
    if len(named) == model.dimension:
        return {name: named[index] for index, name in enumerate(model.names)}
    if (climatology := model.climatology()) is None:
        absent = next(name for index, name in enumerate(model.names) if index not in named)
        what = f"a value for {quoted(absent)}" if named else "a value"
        raise InputError(f"needs {what}, because this model has no climatology", key)
    usual: float | list[float] = getattr(climatology, key)
    if not np.abs(usual).max() <= LARGEST:
        raise InputError(f"needs a value, because this model's own is beyond ±{LARGEST:g}", key)
    if not named:
        return usual
    filled = np.broadcast_to(usual, model.dimension).tolist()
    return {name: named.get(index, filled[index]) for index, name in enumerate(model.names)}


@dataclass(frozen=True, eq=False)
class Prior:
    """A completed `Initial`, as arrays."""

    model: Model
    mean: Floats
    std: Floats
    correlated: bool

    @classmethod
    def of(cls, initial: Initial, model: Model) -> "Prior":
        def vector(given: "Means | None") -> Floats:
            listed = [given[name] for name in model.names] if isinstance(given, dict) else given
            return np.full(model.dimension, listed, dtype=np.float64)

        return cls(model, vector(initial.mean), vector(initial.std), bool(initial.correlated))

    def covariance(self) -> Floats:
        if self.correlated and self.model.correlation is not None:
            return np.outer(self.std, self.std) * self.model.correlation
        return np.diag(self.std**2)

    def draw(self, count: int, randomness: Randomness) -> Floats:
        """(variables, count)"""
        noise = randomness.noise("prior", (len(self.mean), count))
        if self.correlated:
            noise = self.model.correlate(noise)
        return self.mean[:, None] + self.std[:, None] * noise
