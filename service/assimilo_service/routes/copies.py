"""Forking, exporting and importing an experiment."""

import uuid
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from assimilo_core import Frame, InputError
from assimilo_service import schemas
from assimilo_service.context import Found, Here
from assimilo_service.copying import (
    PIN_SECONDS,
    Copy,
    fork_pages,
    lost_origin,
    merge_patch,
)
from assimilo_service.creation import ExperimentId, destination, plan_experiment, publish, taken
from assimilo_service.exports import copy_frames, export_lines, json_lines
from assimilo_service.inputs.json_text import read_json
from assimilo_service.openapi import (
    RAW,
    SPEC_EXAMPLES,
    answers,
    body,
    content,
    json_body,
    reference,
)
from assimilo_service.options import Options
from assimilo_service.queries import IdempotencyKey, OnError
from assimilo_service.views import to_json
from assimilo_store import archive
from assimilo_store.errors import GoneError
from assimilo_store.spec import StoredSpec

router = APIRouter(prefix="/v1", tags=["copies"])

NDJSON = "application/x-ndjson"
_NILE = {
    key: value for key, value in SPEC_EXAMPLES["a river's level, exactly"].items() if key != "id"
}
_EXPORT = (
    to_json({"assimilo_export": 1, "id": "nile-imported", "spec": _NILE})
    + b"\n"
    + archive.frame_lines([Frame(1871.0, {"volume": 1120.0})])
    + archive.end_line(1)
)


class Forking(Options):
    on_error: OnError = "refuse"
    """`skip` leaves out the readings that the new spec would refuse."""


class Importing(Options):
    id: ExperimentId | None = None
    """By default, the id in the export."""


@router.post(
    "/experiments/{id}/fork",
    status_code=201,
    responses=answers(schemas.Experiment, 201, 200),
    openapi_extra=json_body(
        reference(schemas.ForkRequest),
        {"another filter": {"id": "nile-particles", "filter": {"type": "bootstrap"}}},
    ),
)
async def fork_experiment(
    request: Request,
    gateway: Here,
    experiment: Found,
    options: Annotated[Forking, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """A new experiment over the readings stored now, with the spec changed by the body."""
    patch = await read_json(request, gateway)
    if not isinstance(patch, dict):
        raise InputError("the body must be an object: the keys of the spec to change")
    spec = await gateway.store.experiments.spec(experiment)
    patched = await gateway.in_thread(lambda: merge_patch(spec.model_dump(), patch))
    if _has_no_start(patched) and (origin := await lost_origin(gateway, experiment, spec)):
        patched = merge_patch(patched, {"initial": {"time": origin}})
    plan = await plan_experiment(gateway, patched, f"fork of {experiment.token}", idempotency_key)
    if (plan.spec.time_unit is None) != (spec.time_unit is None):
        raise InputError("a fork cannot turn dates into numbers, or the reverse", "time_unit")
    if [sensor.id for sensor in spec.sensors] == list(plan.spec.sensor_ids):
        plan = replace(
            plan, about=replace(plan.about, sensor_counts=experiment.about.sensor_counts)
        )
    target, draft = await destination(gateway, plan)
    copy = Copy.for_fork(target, spec, plan.spec, skip=options.on_error == "skip", draft=draft)
    async with copy.discarded_on_error():
        async for frames in fork_pages(gateway, experiment, spec, plan.spec):
            await copy.add(frames)
        response = await publish(target, plan, draft)
    response.headers["Assimilo-Skipped-Readings"] = str(copy.skipped)
    return response


def _has_no_start(patched: dict[str, Any]) -> bool:
    initial = patched.get("initial")
    return initial is None or (isinstance(initial, dict) and initial.get("time") is None)


@router.get(
    "/experiments/{id}/export",
    response_class=StreamingResponse,
    responses={200: {"content": {NDJSON: {}}}},
)
async def export_experiment(gateway: Here, experiment: Found) -> Response:
    """The spec and the readings, from which `POST /v1/imports` gets the same analyses."""
    store = gateway.store
    pinned = await store.experiments.pin(experiment, PIN_SECONDS)
    spec = await store.experiments.spec(pinned)
    base = await store.results.state(pinned, oldest=True) if pinned.dropped else None
    filename = {"Content-Disposition": f'attachment; filename="{pinned.id}.ndjson"'}
    return StreamingResponse(export_lines(gateway, pinned, spec, base), 200, filename, NDJSON)


@router.post(
    "/imports",
    status_code=201,
    responses=answers(schemas.Experiment, 201),
    openapi_extra=body({"application/octet-stream": content(RAW, {"an export": _EXPORT.decode()})}),
)
async def import_experiment(
    request: Request, gateway: Here, options: Annotated[Importing, Query()]
) -> Response:
    """Create an experiment from an export, plain or gzipped. It appears whole or not at all."""
    lines = json_lines(request, gateway)
    first = await anext(lines, None)
    header = await gateway.in_thread(lambda: archive.read_header(first))
    given = {name: getattr(header.spec, name) for name in StoredSpec.model_fields}
    given["id"] = options.id or header.id
    plan = await plan_experiment(gateway, given, f"import {uuid.uuid4()}")
    about = replace(
        plan.about, filter_reason=header.filter_reason, sensor_counts=header.sensor_counts
    )
    target, draft = await destination(gateway, plan)
    with suppress(GoneError):
        await target.store.experiments.get(plan.id)
        raise taken(plan.id)
    base = await gateway.compute(len(header.base or ""), header.base_state)
    copy = Copy.for_import(target, plan.spec, base, draft)
    async with copy.discarded_on_error():
        await copy_frames(lines, copy)
        return await publish(target, replace(plan, about=about), draft, base)
