"""What a sensor measures, and how well."""

from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import (
    LARGEST,
    SMALLEST,
    Name,
    NonNegative,
    Number,
    Numbers,
    NumbersByName,
    Positive,
    Spec,
)
from assimilo_core.formulas.parser import parse
from assimilo_core.formulas.tree import Constant, Node, rows_read
from assimilo_core.geometry import Position
from assimilo_core.models.base import Model
from assimilo_core.unions import FormulaText, by_shape

if TYPE_CHECKING:
    Variable = int | str
    Weights = list[float] | dict[str, float]
    Std = float | str
    Mark = float | str
else:
    Variable = by_shape(number=Annotated[int, Field(strict=True)], text=Name)
    Weights = by_shape(list=Numbers, object=NumbersByName)
    Std = by_shape(number=Positive, text=FormulaText)
    Mark = by_shape(number=Number, text=Annotated[str, Field(max_length=64)])

ErrorKind = Literal["gaussian", "student_t", "lognormal", "poisson"]

PLACES = ("variable", "position", "weights", "expression")
USUAL_DOF = 4.0
_WHOLE = np.ones(1)


class Footprint(NamedTuple):
    """A row of H, and where in the model it belongs. For an expression, what it reads."""

    variables: Integers
    weights: Floats
    variance: float
    """Of the interpolation; it adds to the instrument's."""
    site: Floats | None
    """The sensor's own place; None if it is at its variables."""

    @property
    def home(self) -> int:
        """The variable that it sees best."""
        return int(self.variables[np.abs(self.weights).argmax() if len(self.weights) > 1 else 0])


class Placement(Spec):
    """A place and an error, either of which a single reading may override."""

    std: Std | None = None
    """The standard deviation of the reading's error: a number, or a formula of the state."""
    variable: Variable | None = None
    """A variable's index or name."""
    position: Position | None = None
    """A place between the model's points, where the state is interpolated."""
    weights: Weights | None = None
    """A row of H: a list with one weight a variable, or an object by variable name."""
    expression: FormulaText | None = None
    """A formula of the state."""
    error: ErrorKind | None = None
    """With `lognormal`, `std` is that of the logarithm. `poisson` takes no `std`."""
    dof: Annotated[Number, Field(gt=2, le=1e6)] | None = None
    """The degrees of freedom of `student_t`; 4 by default. The fewer, the heavier the tails."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.places) > 1:
            raise InputError(f"has {' and '.join(self.places)}; give only one")
        if self.error == "poisson" and self.std is not None:
            raise InputError("must be left out, as a Poisson count's follows from its mean", "std")
        if self.dof is not None and self.error not in (None, "student_t"):
            raise InputError('needs `"error": "student_t"`', "dof")
        return self

    @property
    def places(self) -> list[str]:
        return [key for key in PLACES if getattr(self, key) is not None]

    @property
    def is_complete(self) -> bool:
        """Whether it needs nothing of a declared sensor."""
        return bool(self.places) and (self.std is not None or self.error == "poisson")

    @property
    def is_plain(self) -> bool:
        """Linear, with a Gaussian error of a fixed size."""
        gaussian = self.error in (None, "gaussian") and not isinstance(self.std, str)
        return gaussian and self.expression is None

    def over(self, sensor: "Sensor | None") -> "Placement":
        """A reading's own keys, with its sensor's for the rest.

        A complete one takes none, so declaring its sensor later does not change the past.
        """
        merged = dict(self)
        if sensor is not None and not self.is_complete:
            merged["error"] = kind = self.error or sensor.error
            inherited = [] if self.places else [*PLACES]
            inherited += ["std"] * (self.std is None and kind != "poisson")
            inherited += ["dof"] * (self.dof is None and kind == "student_t")
            merged |= {key: getattr(sensor, key) for key in inherited}
        if merged["error"] is None:
            merged["error"] = "gaussian"
        return Placement.parse({key: merged[key] for key in Placement.model_fields})

    def check(self, model: Model) -> None:
        if self.places:
            self.footprint(model)
        std = self.formula("std", model) if isinstance(self.std, str) else None
        if isinstance(std, Constant) and std.value < SMALLEST:
            raise InputError(f"must be above 0, not {quoted(self.std)}", "std")

    def check_reading(self, value: float | None, field: str) -> None:
        if value is not None and self.error == "lognormal" and value <= 0:
            raise InputError(f"a reading with a lognormal error is above 0, not {value:g}", field)
        if (
            value is not None
            and self.error == "poisson"
            and (value < 0 or abs(value - round(value)) > 1e-9)
        ):
            raise InputError(f"a Poisson count is a whole number from 0, not {value:g}", field)

    def formula(self, key: Literal["expression", "std"], model: Model) -> Node | None:
        try:
            return None if getattr(self, key) is None else parse(getattr(self, key), model)
        except InputError as error:
            raise error.within(key) from None

    def footprint(self, model: Model) -> Footprint:
        expression = self.formula("expression", model)
        try:
            return _read_by(expression, model) if expression else self._footprint(model)
        except InputError as error:
            raise error.within(self.places[0]) from None

    def _footprint(self, model: Model) -> Footprint:
        if self.variable is not None:
            return Footprint(np.array([model.index_of(self.variable)]), _WHOLE, 0.0, None)
        site, variance = None, 0.0
        if self.position is not None:
            variables, weights, variance = model.interpolate(self.position)
            site = model.geometry.site(self.position) if model.geometry else None
        elif isinstance(self.weights, dict):
            variables = np.array([model.index_of(name) for name in self.weights], dtype=np.int64)
            weights = np.array(list(self.weights.values()))
        else:
            variables, weights = np.arange(model.dimension), np.array(self.weights)
            if len(weights) != model.dimension:
                raise InputError(f"has {len(weights)} entries for {model.dimension} variables")
        if not weights.any():
            raise InputError("needs a weight that is not zero")
        kept = np.flatnonzero(weights)
        kept = kept[np.argsort(variables[kept])]
        return Footprint(variables[kept], weights[kept], variance, site)


def _read_by(expression: Node, model: Model) -> Footprint:
    if not (rows := rows_read(expression)):
        raise InputError("names no variable, so its readings would say nothing of the state")
    variables = np.unique(np.concatenate([np.arange(each.start, each.stop) for each in rows]))
    everywhere = model.geometry.everywhere if model.geometry else variables[:0]
    # Its home is a variable that has a place, if it reads one.
    return Footprint(variables, np.where(np.isin(variables, everywhere), 0.5, 1.0), 0.0, None)


class Bias(Spec):
    """An offset in a sensor's readings, estimated with the state. Its prior has the mean 0."""

    std: Positive
    drift: NonNegative = 0.0
    """The std of its change, per square root of time."""


class Sensor(Placement):
    """A source of readings, placed by one of `variable`, `position`, `weights` and `expression`."""

    id: Name
    error: ErrorKind = "gaussian"
    """With `lognormal`, `std` is that of the logarithm. `poisson` takes no `std`."""

    column: Name | None = None
    """Its name in a table or a protocol, where that is not its id."""
    missing: Annotated[list[Mark], Field(max_length=32)] | None = None
    """What it sends in place of a reading, such as -999 or "ERR"."""
    scale: Number = 1.0
    offset: Number = 0.0
    """The filter takes `scale` * value + `offset`. Values are stored as they were sent."""
    min: Number | None = None
    max: Number | None = None
    """After `scale` and `offset`. A reading beyond them is stored, but not used."""
    evaluate_only: Annotated[bool, Field(strict=True)] = False
    """Compare its readings with the estimate, but never use them."""
    bias: Bias | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.scale == 0:
            raise InputError("must not be 0", "scale")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError("must be above `min`", "max")
        if self.bias and self.evaluate_only:
            raise InputError("cannot be estimated from readings that are only evaluated", "bias")
        if self.bias and self.error in ("lognormal", "poisson"):
            raise InputError(
                f"cannot go with a {self.error} error; estimate a parameter in `expression`", "bias"
            )
        if self.std is None and self.error != "poisson":
            raise InputError("missing; it is required", "std")
        if not self.places:
            raise InputError(f"needs one of {', '.join(PLACES)}")
        # A set of its own would be half of a sensor's memory, and there may be 100,000.
        given = _shared_set(*self.__pydantic_fields_set__)
        object.__setattr__(self, "__pydantic_fields_set__", given)
        return self

    @property
    def is_choosy(self) -> bool:
        """Whether `intake` does anything."""
        rescaled = (self.scale, self.offset) != (1, 0)
        return bool(self.missing) or rescaled or self.error in ("lognormal", "poisson")

    @property
    def changes_readings(self) -> bool:
        """Whether readings that bring their own place and error are treated otherwise as its."""
        plain = (1, 0, None, None, False, None)
        return (self.scale, self.offset, self.min, self.max, self.evaluate_only, self.bias) != plain

    def intake(
        self, value: float | None, field: str, error: Placement | None = None
    ) -> float | None:
        """The value to store: None for a missing mark. `error` is the reading's own, if any."""
        if value is None or value in (self.missing or ()):
            return None
        converted = self.scale * value + self.offset
        if (self.min is not None and converted < self.min) or (
            self.max is not None and converted > self.max
        ):
            return value
        if abs(converted) > LARGEST:
            raise InputError(f"is beyond ±{LARGEST:g} after the sensor's `scale`", field)
        (error or self).check_reading(converted, field)
        return value

    def completed(self) -> Self:
        return self.replace(dof=USUAL_DOF) if self.error == "student_t" and not self.dof else self


@lru_cache(maxsize=64)
def _shared_set(*keys: str) -> set[str]:
    return set(keys)


def check_placed(sensors: list[Sensor], model: Model) -> None:
    for index, sensor in enumerate(sensors):
        try:
            sensor.check(model)
        except InputError as error:
            raise error.within(f"sensors[{index}]") from None
