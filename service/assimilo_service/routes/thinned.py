"""Results thinned for charts."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from assimilo_core import InputError
from assimilo_service.context import Found, Gateway, Here
from assimilo_service.openapi import answers
from assimilo_service.options import Options
from assimilo_service.queries import Position
from assimilo_service.selection import variable_indices
from assimilo_service.thinning import schemas
from assimilo_service.thinning.distribution import distribution
from assimilo_service.thinning.layers import Box
from assimilo_service.thinning.series import scores, series
from assimilo_service.thinning.space import field, layout
from assimilo_service.thinning.viewing import Chosen, Viewing
from assimilo_service.views import json_response

router = APIRouter(prefix="/v1/experiments/{id}", tags=["charts"])

MOST_VARIABLES = 16
MOST_CELLS = 100_000
Bound = Annotated[float | None, Field(allow_inf_nan=False)]


class Period(Options):
    start: str | None = None
    end: str | None = None
    """Times; both ends are included."""
    last: Annotated[Position, Field(ge=1)] | None = None
    """Only this many of the newest cycles between them."""
    points: int = Field(500, ge=1, le=2000)
    """The most cycles to read; fewer if they are large."""


class OfVariables(Period):
    variable: list[str] = Field(default_factory=list, max_length=MOST_VARIABLES)
    """A name, or an index if no variable has that name. May be repeated; by default the first."""


class Bounds(Options):
    left: Bound = None
    right: Bound = None
    bottom: Bound = None
    top: Bound = None
    """Bounds of `x` and `y`, all included."""

    @property
    def box(self) -> Box:
        return Box(**self.model_dump(include=set(Box._fields), exclude_none=True))


class OfLayer(Period, Bounds):
    points: int = Field(200, ge=1, le=2000)
    """The most cycles to read; fewer if they are large."""
    cycle: Position | None = None
    """Just this one."""
    layer: int = Field(0, ge=0)
    """Its place among the layout's `layers`."""
    places: int = Field(200, ge=1, le=20_000)
    """The most variables to give. With `points`, up to 100,000 values."""


class OfSensors(Bounds):
    layer: Annotated[int, Field(ge=0, le=10**9)] | None = None
    """Give only the sensors of this one."""
    sensors: int = Field(500, ge=1, le=5000)
    """The most to give."""


class OfOneVariable(Options):
    variable: str | None = None
    """A name, or an index if no variable has that name; by default the first."""
    members: int = Field(500, ge=1, le=5000)
    """The most to list. The histogram is of all."""


@router.get("/series", responses=answers(schemas.Series))
async def get_series(
    gateway: Here, experiment: Found, options: Annotated[OfVariables, Query()]
) -> Response:
    """A few variables through time, with their readings and the diagnostics."""
    viewing = await Viewing.of(gateway, experiment, options.start, options.end)
    variables = await _variables(viewing, options.variable, MOST_VARIABLES)
    return await _respond(gateway, await series(viewing, variables, options.points, options.last))


@router.get("/scores", responses=answers(schemas.RunScores))
async def get_scores(
    gateway: Here, experiment: Found, options: Annotated[Period, Query()]
) -> Response:
    """Mean diagnostics and rank histograms, over a sample of the cycles."""
    viewing = await Viewing.of(gateway, experiment, options.start, options.end)
    return json_response(await scores(viewing, options.points, options.last))


@router.get("/layout", responses=answers(schemas.Layout))
async def get_layout(
    gateway: Here, experiment: Found, options: Annotated[OfSensors, Query()]
) -> Response:
    """The model's variables as layers that can be drawn, and where the sensors are."""
    viewing = await Viewing.of(gateway, experiment)
    return await gateway.in_thread(
        lambda: json_response(layout(viewing, options.layer, options.box, options.sensors))
    )


@router.get("/field", responses=answers(schemas.FieldBlock))
async def get_field(
    gateway: Here, experiment: Found, options: Annotated[OfLayer, Query()]
) -> Response:
    """The mean and std of a layer, thinned in time and in space."""
    if options.cycle is None and (cells := options.points * options.places) > MOST_CELLS:
        raise InputError(f"times `points` is {cells}, and may be up to {MOST_CELLS}", "places")
    viewing = await Viewing.of(gateway, experiment, options.start, options.end)
    chosen = viewing.cycles(options.points, options.last)
    if options.cycle is not None:
        only = [options.cycle] if options.cycle in viewing.extent.cycles else []
        chosen = Chosen(only, 1, len(only))
    block = await field(viewing, options.layer, options.box, options.places, chosen)
    return await _respond(gateway, block)


@router.get("/distribution", responses=answers(schemas.Distribution))
async def get_distribution(
    gateway: Here, experiment: Found, options: Annotated[OfOneVariable, Query()]
) -> Response:
    """One variable's weighted members in the newest analysis, with its truth and readings."""
    viewing = await Viewing.of(gateway, experiment)
    [variable] = await _variables(viewing, [options.variable] if options.variable else [], 1)
    return json_response(await distribution(viewing, variable, options.members))


async def _variables(viewing: Viewing, given: list[str], most: int) -> list[int]:
    indices = await variable_indices(viewing.gateway, viewing.spec, given)
    if len(indices) > most:
        raise InputError(f"names {len(indices)} variables, and may name up to {most}", "variable")
    return indices or [0]


async def _respond(gateway: Gateway, answer: dict[str, Any]) -> Response:
    return await gateway.in_thread(lambda: json_response(answer))
