"""What a user asks to have tuned."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from assimilo_core.errors import InputError
from assimilo_core.fields import FIRST_FAULT, Count, Name, Number, Spec
from assimilo_core.prior import Time
from assimilo_core.unions import by_shape

# A round of the search grows with the square of this.
MOST_NUMBERS = 10
MOST_CANDIDATES = 2000
MOST_FOLDS = 50
USUAL_FOLDS = 4

Score = Literal["likelihood", "held_out"]
Scale = Literal["log", "linear"]
Path = Annotated[str, Field(strict=True, min_length=1, max_length=600)]


class Wish(Spec):
    """One number to choose."""

    path: Path
    """Such as `model.length_scale`, `model.noise_covariance[0][0]` or `sensors[ID].std`.
    `sensors[*].std` is one number shared by all sensors."""
    min: Number | None = None
    max: Number | None = None
    start: Number | None = None
    """By default, the spec's value."""
    scale: Scale | None = None
    """By default `log`, unless the number may be negative."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError("must be above `min`", "max")
        if self.start is not None and (
            (self.min is not None and self.start < self.min)
            or (self.max is not None and self.start > self.max)
        ):
            raise InputError("must lie between `min` and `max`", "start")
        return self


if TYPE_CHECKING:
    PathOrWish = str | Wish
else:
    PathOrWish = by_shape(text=Path, object=Wish)


class TuningRequest(Spec):
    numbers: Annotated[list[PathOrWish], Field(min_length=1, max_length=MOST_NUMBERS)]
    score: Score = "likelihood"
    """The log-likelihood of the readings, or the RMSE of the analyses at held-out sensors."""
    held_out: Annotated[list[Name], Field(min_length=1), FIRST_FAULT] | None = None
    """The sensors to hold out. Without them, those that the filter uses take turns in `folds`."""
    folds: Annotated[Count, Field(ge=2, le=MOST_FOLDS)] | None = None
    """4 by default, or as many as there are sensors."""
    spin_up: Annotated[Count, Field(ge=0)] = 0
    """The first cycles, which are run but not scored."""
    end: Time | None = None
    """Readings after this are left out."""
    max_candidates: Annotated[Count, Field(ge=1, le=MOST_CANDIDATES)] | None = None
    """By default, 150 for each number. The search usually ends sooner."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("held_out", "folds"):
            if getattr(self, key) and self.score != "held_out":
                raise InputError('needs `"score": "held_out"`', key)
        if self.held_out and self.folds:
            raise InputError("cannot stand beside `held_out`; give one of them", "folds")
        return self

    @property
    def wishes(self) -> list[Wish]:
        return [Wish(path=each) if isinstance(each, str) else each for each in self.numbers]
