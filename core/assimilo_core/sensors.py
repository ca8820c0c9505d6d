"""What a sensor measures, and how well."""

from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError
from assimilo_core.fields import Name, Numbers, NumbersByName, Positive, Spec
from assimilo_core.geometry import Position
from assimilo_core.models.base import Model
from assimilo_core.unions import by_shape

if TYPE_CHECKING:
    Variable = int | str
    Weights = list[float] | dict[str, float]
else:
    Variable = by_shape(number=Annotated[int, Field(strict=True)], text=Name)
    Weights = by_shape(list=Numbers, object=NumbersByName)

PLACES = ("variable", "position", "weights")


class Footprint(NamedTuple):
    """A row of H, and where in the model it belongs."""

    variables: Integers
    weights: Floats
    variance: float
    """Of the interpolation; it adds to the instrument's."""
    site: Floats | None
    """The sensor's own place; None if it is at its variables."""

    @property
    def home(self) -> int:
        """The variable that it sees best."""
        return int(self.variables[np.abs(self.weights).argmax()])


class Placement(Spec):
    """A place and an error, either of which a single reading may override."""

    std: Positive | None = None
    """The standard deviation of the reading's error."""
    variable: Variable | None = None
    """A variable's index or name."""
    position: Position | None = None
    """A place between the model's points, where the state is interpolated."""
    weights: Weights | None = None
    """A row of H: a list with one weight a variable, or an object by variable name."""

    @model_validator(mode="after")
    def _at_most_one_place(self) -> Self:
        if len(self.places) > 1:
            raise InputError(f"has {' and '.join(self.places)}; give only one")
        return self

    @property
    def places(self) -> list[str]:
        return [key for key in PLACES if getattr(self, key) is not None]

    def footprint(self, model: Model) -> Footprint:
        try:
            return self._footprint(model)
        except InputError as error:
            raise error.within(self.places[0]) from None

    def _footprint(self, model: Model) -> Footprint:
        if self.variable is not None:
            return Footprint(np.array([model.index_of(self.variable)]), np.ones(1), 0.0, None)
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


class Sensor(Placement):
    """A source of readings, placed by one of `variable`, `position` and `weights`."""

    id: Name
    std: Positive
    """The standard deviation of the reading's error."""

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if not self.places:
            raise InputError(f"needs one of {', '.join(PLACES)}")
        return self


def check_placed(sensors: list[Sensor], model: Model) -> None:
    for index, sensor in enumerate(sensors):
        try:
            sensor.footprint(model)
        except InputError as error:
            raise error.within(f"sensors[{index}]") from None
