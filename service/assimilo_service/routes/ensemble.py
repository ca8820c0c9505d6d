"""The members behind the latest analysis, and an external model's forecast of them."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from assimilo_core import Assimilator, InputError, State
from assimilo_core.beliefs import Ensemble
from assimilo_core.fields import validated
from assimilo_core.frames import FORECAST
from assimilo_core.models.external import External, Supplied
from assimilo_core.records import parse_time
from assimilo_service import schemas
from assimilo_service.context import Found, Gateway, Here
from assimilo_service.ingest import Delivery, ingest
from assimilo_service.inputs.bodies import decode_text, whole_body
from assimilo_service.inputs.json_text import parse_json
from assimilo_service.inputs.members import NPY, is_npy, members_from_lists, members_from_npy
from assimilo_service.openapi import answers, body, content, reference
from assimilo_service.options import Options
from assimilo_service.outputs.ensembles import (
    BLOCK_NUMBERS,
    Array,
    by_variable,
    json_ensemble,
    spooled_ensemble,
)
from assimilo_service.outputs.npy import npy_response, wants_npy
from assimilo_service.problems import ProblemError
from assimilo_service.queries import Wait
from assimilo_service.receipts import Waiting, conclude
from assimilo_service.routes.analyses import no_analysis_yet
from assimilo_service.selection import variable_indices
from assimilo_service.settings import Settings
from assimilo_store.experiments import Experiment
from assimilo_store.formats import decode_state
from assimilo_store.snapshots import StoredState
from assimilo_store.spec import StoredSpec

router = APIRouter(prefix="/v1/experiments/{id}/ensemble", tags=["results"])

_EXAMPLE = {"time": 0.25, "basis": "as GET gave it", "members": [[1.2, 0.4], [0.9, 0.7]]}


class Part(Options):
    variable: list[str] = Field(default_factory=list)
    """A name; else an index, or a slice as START:STOP. May be repeated. By default, all."""
    part: Array = "members"
    """Which array an answer in .npy holds. Both are members by variables."""
    wait: Wait = 0
    """Seconds to wait until all that can be assimilated has been."""


class Putting(Waiting):
    time: str | None = None
    """For a .npy body, which cannot hold it."""
    basis: str | None = None
    """Likewise."""


@router.get(
    "",
    responses={
        200: {"content": {"application/json": {"schema": reference(schemas.Ensemble)}, NPY: {}}}
    },
)
async def get_ensemble(
    request: Request, gateway: Here, experiment: Found, options: Annotated[Part, Query()]
) -> Response:
    """As JSON, or with `Accept: application/x-npy` as one array."""
    spec = await gateway.store.experiments.spec(experiment)
    indices = await variable_indices(gateway, spec, options.variable)
    if options.wait:
        experiment = await gateway.assimilated(
            request, experiment, experiment.appended, options.wait
        )
    variables, binary = indices or range(spec.model.dimension), wants_npy(request)

    def respond(ensemble: Ensemble, about: dict[str, Any]) -> Response:
        if binary:
            return npy_response(by_variable(ensemble, options.part).T, about)
        return json_ensemble(ensemble, about)

    async def in_slices(stored: StoredState) -> Response | None:
        """None where it takes the whole state: to draw from a Gaussian, or for a `basis`."""
        if "members" not in stored.places or isinstance(spec.model, External):
            return None
        about = {"cycle": stored.snapshot.cycle, "time": spec.clock.show(stored.snapshot.time)}
        numbers = len(variables) * stored.places["members"].shape[1]
        if not binary:
            _check_fits_json(numbers, gateway.settings)
        elif numbers > BLOCK_NUMBERS:
            return await spooled_ensemble(gateway.disk, stored, variables, options.part, about)
        if not indices:
            return None
        ensemble = await stored.ensemble(indices)
        return await gateway.compute(8 * numbers, lambda: respond(ensemble, about))

    def whole(state: State) -> Response:
        ensemble = state.belief.as_ensemble(spec.seed, state.time).layer(0, spec.model.dimension)
        if indices:
            used, clusters = np.unique(ensemble.clusters[indices], return_inverse=True)
            ensemble = Ensemble(ensemble.members[indices], ensemble.weights[used], clusters)
        about: dict[str, Any] = {"cycle": state.cycle, "time": spec.clock.show(state.time)}
        if isinstance(spec.model, External):
            due = experiment.awaiting
            about["basis"] = Assimilator(spec).basis(state)
            about["next_time"] = (
                spec.clock.show(due) if due is not None and due > state.time else None
            )
        return respond(ensemble, about)

    if response := await gateway.store.results.of_state(experiment, in_slices):
        return response
    state = await _head(gateway, experiment, spec)
    return await gateway.compute(_state_bytes(spec), lambda: whole(state))


def _check_fits_json(numbers: int, settings: Settings) -> None:
    if settings.is_passed("max_json_numbers", numbers):
        raise InputError(
            f"these members are {numbers} numbers, too many for JSON; "
            f"{settings.limit('max_json_numbers')}. Send `Accept: {NPY}`, or ask for a slice, "
            "as in `variable=0:1000`"
        )


@router.put(
    "",
    status_code=202,
    responses=answers(schemas.Receipt, 202, 200),
    openapi_extra=body(
        {
            "application/json": content(reference(schemas.Advanced), {"two members": _EXAMPLE}),
            NPY: {"schema": {"type": "string", "format": "binary"}},
        }
    ),
)
async def put_ensemble(
    request: Request, gateway: Here, experiment: Found, options: Annotated[Putting, Query()]
) -> Response:
    """An `external` model's forecast of the ensemble that GET gave. A repeat changes nothing."""
    spec = await gateway.store.experiments.spec(experiment)
    if not isinstance(spec.model, External):
        raise InputError(f"only an external model takes a forecast, and this is {spec.model.type}")
    async with whole_body(request, gateway) as data:
        time, basis, override = await gateway.compute(
            len(data), lambda: _read(data, options, spec, gateway.settings)
        )
        if not await _is_stored(gateway, experiment, time, override):
            await _check_follows(gateway, experiment, spec, time, basis)
        delivery = Delivery(
            lambda reader: reader.batch.add(time, {FORECAST: 0.0}, override),
            len(data),
            awaited=True,
        )
        answer, position = await ingest(gateway, experiment, delivery)
    return await conclude(request, gateway, experiment, answer, position, options.wait)


async def _head(gateway: Gateway, experiment: Experiment, spec: StoredSpec) -> State:
    if encoded := await gateway.store.results.state(experiment):
        return await gateway.compute(len(encoded), lambda: decode_state(encoded, spec))
    if isinstance(spec.model, External) and spec.start is not None:
        return await gateway.compute(_state_bytes(spec), lambda: Assimilator(spec).prior_state())
    raise no_analysis_yet()


def _state_bytes(spec: StoredSpec) -> int:
    return 8 * spec.chosen_filter.state_size(spec.model) + spec.rough_bytes


def _read(
    data: bytes, options: Putting, spec: StoredSpec, settings: Settings
) -> tuple[float, str, str]:
    """The time, the basis, and the forecast as it is stored."""
    size = spec.model.dimension
    count = spec.chosen_filter.state_size(spec.model) // size
    marks = options.model_dump(include={"time", "basis"}, exclude_none=True)
    if is_npy(data):
        members = members_from_npy(data, count, size)
    else:
        given = parse_json(decode_text(data), settings)
        if not isinstance(given, dict):
            raise InputError("the body must be a .npy file, or an object with `members`")
        members = members_from_lists(given.get("members"), count, size)
        marks = given | marks
    advanced = validated(schemas.Advanced, marks | {"members": []})
    time, clock = parse_time(advanced.time, spec), spec.clock
    if (nearest := clock.cycle_time(time)) != time:
        raise InputError(
            f"is not on a `window`; the nearest that is, is {clock.show(nearest)}", "time"
        )
    if np.isnan(members).any(axis=0).all():
        raise InputError("none of them is finite throughout", "members")
    return time, advanced.basis, Supplied(advanced.basis, members).override()


async def _is_stored(gateway: Gateway, experiment: Experiment, time: float, override: str) -> bool:
    pages = [page async for page in gateway.store.readings.pages(experiment, time, time)]
    return bool(pages) and pages[0][0].overrides.get(FORECAST) == override


async def _check_follows(
    gateway: Gateway, experiment: Experiment, spec: StoredSpec, time: float, basis: str
) -> None:
    """The worker checks again, so a forecast that goes stale on its way is only asked for anew."""
    state, show = await _head(gateway, experiment, spec), spec.clock.show
    if basis != await gateway.compute(_state_bytes(spec), lambda: Assimilator(spec).basis(state)):
        raise ProblemError(
            409,
            f"basis: the ensemble has changed since, and now stands at {show(state.time)}; get it "
            "again, and advance that",
        )
    if time <= state.time:
        raise InputError(f"must be after the ensemble's own, {show(state.time)}", "time")
    if experiment.awaiting is not None and state.time < experiment.awaiting < time:
        raise ProblemError(
            409, f"time: the cycle at {show(experiment.awaiting)} comes first; advance to that"
        )
