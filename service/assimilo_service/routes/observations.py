"""Posting, withdrawing and reading back readings."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, get_origin

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from starlette.datastructures import QueryParams

from assimilo_core import InputError
from assimilo_core.admission import behind_horizon
from assimilo_core.clock import Clock
from assimilo_core.errors import did_you_mean, quoted
from assimilo_core.fields import Name
from assimilo_service import schemas
from assimilo_service.access import Rights
from assimilo_service.context import Found, Here
from assimilo_service.ingest import Delivery, check_repeat, ingest, rehearse
from assimilo_service.inputs.columns import TableOptions
from assimilo_service.inputs.readers import Reader
from assimilo_service.inputs.uploads import Upload, received
from assimilo_service.openapi import RAW, answers, body, content, one_or_many, query
from assimilo_service.options import Options
from assimilo_service.queries import IdempotencyKey, OnError, time_option
from assimilo_service.receipts import Waiting, conclude
from assimilo_service.selection import variable_indices
from assimilo_service.views import json_response, reading_views
from assimilo_store.readings import Idempotency

router = APIRouter(prefix="/v1/experiments/{id}/observations", tags=["observations"])

_BODIES = {
    "application/json": content(
        one_or_many(schemas.SingleRecord, schemas.JointRecord),
        {
            "one by one": [
                {"time": 1871, "sensor": "volume", "value": 1120},
                {"time": 1872, "sensor": "visitor", "value": 1100, "variable": 0, "std": 200},
            ],
            "by time": [
                {"time": 1872, "values": [1160]},
                {"time": 1873, "values": {"volume": 963}},
            ],
        },
    ),
    "application/x-ndjson": content(
        RAW, {"lines": '{"time": 1874, "values": [1210]}\n{"time": 1875, "values": [1160]}\n'}
    ),
    "text/csv": content(
        RAW,
        {
            "wide": "year,volume\n1876,1160\n1877,813\n",
            "long": "time,sensor,value\n1878,volume,1230\n",
        },
    ),
    "application/senml+json": content(
        {"type": "array", "items": {"type": "object"}},
        {"a pack": [{"bn": "volume", "bt": 1877, "v": 813}, {"t": 1, "v": 1230}]},
    ),
    "multipart/form-data": {
        "schema": {
            "type": "object",
            "properties": {"file": {"type": "string", "format": "binary"}},
            "required": ["file"],
        }
    },
}


class Posting(TableOptions, Waiting):
    on_error: OnError = "refuse"
    """`skip` takes the good records and lists the bad in `rejected`."""
    dry_run: bool = False
    """Store nothing, and answer 200 with how the body would be read."""
    variable: list[str] = Field(default_factory=list)
    """With `wait`: only these variables in `analysis`. Each is as for `/analyses`."""


_REPEATABLE = {
    name for name, field in Posting.model_fields.items() if get_origin(field.annotation) is list
}


class Selection(Options):
    sensor: list[Name] = Field(default_factory=list, max_length=1000)
    """May be repeated. By default, all."""
    start: str | None = None
    """The first time, included."""
    end: str | None = None
    """The last time, included."""

    def times(self, clock: Clock) -> tuple[float, float]:
        start = time_option(self.start, "start", clock, -math.inf)
        end = time_option(self.end, "end", clock, math.inf)
        if start > end:
            raise InputError("is before `start`", "end")
        return start, end


class Withdrawing(Selection, Waiting):
    pass


class Reading(Selection):
    after: str | None = None
    """The `next` of the page before."""
    limit: int = Field(10_000, ge=1, le=100_000)
    """A page ends with the time at which it reaches this many readings."""


@router.post(
    "",
    status_code=202,
    responses=answers(schemas.Receipt, 202, 200),
    openapi_extra=body(_BODIES) | query(Posting),
)
async def post_observations(
    request: Request,
    gateway: Here,
    experiment: Found,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """202 once the batch is on disk. Readings may come late, twice, and in any order."""
    options = _posting(request.query_params)
    async with received(request, gateway) as upload:
        if upload.fields:
            options = _with_fields(request.query_params, options, upload.fields)
        delivery = _delivery(upload, options, idempotency_key)
        if options.dry_run:
            return json_response(await rehearse(gateway, experiment, delivery))
        indices: list[int] = []
        # A refusal would tell a key that only posts which variables there are.
        if options.variable and Rights.READ in request.scope["rights"]:
            spec = await gateway.store.experiments.spec(experiment)
            indices = await variable_indices(gateway, spec, options.variable)
        answer, position = await ingest(gateway, experiment, delivery)
    return await conclude(request, gateway, experiment, answer, position, options.wait, indices)


@router.delete("", status_code=202, responses=answers(schemas.Withdrawal, 202, 200))
async def withdraw_observations(
    request: Request,
    gateway: Here,
    experiment: Found,
    options: Annotated[Withdrawing, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """The analyses become what they would be had these readings never been sent."""
    if not (options.sensor or options.start or options.end):
        raise InputError("say what to withdraw, with `sensor`, `start` or `end`")
    clock = (await gateway.store.experiments.spec(experiment)).clock
    start, end = options.times(clock)
    for name, time in (("start", start), ("end", end)):
        if math.isfinite(time) and clock.cycle_time(time) <= experiment.horizon:
            raise InputError(behind_horizon(experiment.horizon, clock), name)
    selection = repr((sorted(options.sensor), start, end)).encode()
    idempotency = Idempotency.of(idempotency_key, selection, "withdrawal\n")
    count, position, digest = await gateway.store.readings.withdraw(
        experiment, options.sensor, start, end, awaited=bool(options.wait), idempotency=idempotency
    )
    check_repeat(idempotency, digest)
    answer: dict[str, Any] = {"withdrawn": count}
    if experiment.dropped and not options.start:
        answer["only_after"] = clock.show(experiment.horizon)
    return await conclude(request, gateway, experiment, answer, position, options.wait)


@router.get("", responses=answers(schemas.ObservationPage))
async def get_observations(
    gateway: Here, experiment: Found, options: Annotated[Reading, Query()]
) -> Response:
    """The stored readings in time order, as records that can be posted again."""
    clock = (await gateway.store.experiments.spec(experiment)).clock
    start, end = options.times(clock)
    after = time_option(options.after, "after", clock, -math.inf)
    start = max(start, math.nextafter(after, math.inf))
    wanted = set(options.sensor)
    records: list[dict[str, Any]] = []
    async for frames in gateway.store.readings.pages(experiment, start, end):
        for frame in frames:
            views = reading_views(frame, clock)
            records += (view for view in views if not wanted or view.get("sensor") in wanted)
            if len(records) >= options.limit:
                return json_response({"observations": records, "next": clock.show(frame.time)})
    return json_response({"observations": records, "next": None})


def _posting(given: QueryParams) -> Posting:
    """FastAPI would inspect the type of every option afresh, for a third of a small post's time."""
    return Posting.model_validate(
        {name: given.getlist(name) if name in _REPEATABLE else given[name] for name in given}
    )


def _with_fields(in_url: Mapping[str, str], options: Posting, fields: dict[str, str]) -> Posting:
    """A form's other fields are options, as those in the URL are. An empty one was left blank."""
    given = {
        name: [value] if name in _REPEATABLE else value for name, value in fields.items() if value
    }
    for name in given:
        if name not in Posting.model_fields:
            hint = did_you_mean(name, Posting.model_fields)
            raise InputError(f"the form's field {quoted(name)} is no file and no option{hint}")
        if name in in_url:
            raise InputError("is given both in the form and in the URL", name)
    return Posting.model_validate({**options.model_dump(include=set(in_url)), **given})


def _delivery(upload: Upload, options: Posting, key: str | None) -> Delivery:
    def read(reader: Reader) -> None:
        reader.read_file(upload.file, upload.content_type, options)
        reader.finish()

    return Delivery(
        read,
        upload.size,
        options.on_error,
        awaited=bool(options.wait),
        idempotency=Idempotency.digested(key, upload.digest),
        upload=upload.digest if upload.is_large else None,
    )
