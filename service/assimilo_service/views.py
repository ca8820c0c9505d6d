"""Stored things as the JSON that clients get. `schemas` describes the same shapes for OpenAPI."""

from collections.abc import Iterator
from typing import Any

import orjson
from fastapi import Response

from assimilo_core import Frame
from assimilo_core.clock import Clock
from assimilo_core.frames import FORECAST, NO_SENSOR
from assimilo_service.context import Gateway
from assimilo_store.errors import UnreadableSpecError
from assimilo_store.experiments import Experiment
from assimilo_store.results import Entry

_DATES = Clock(unit=1.0)


def to_json(content: Any) -> bytes:
    return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)


def json_response(content: Any, status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")


async def experiment_view(gateway: Gateway, experiment: Experiment) -> dict[str, Any]:
    written: str | bytes
    try:
        spec = await gateway.store.experiments.spec(experiment)
    except UnreadableSpecError as error:
        # It can still be listed, seen and deleted.
        written, names, awaiting = error.text, b"[]", None
    else:
        written, names = await gateway.compute(
            spec.rough_bytes, lambda: (spec.model_dump_json(), to_json(spec.model.names))
        )
        awaiting = None if experiment.awaiting is None else spec.clock.show(experiment.awaiting)
    return {
        "id": experiment.id,
        "spec": orjson.Fragment(written),
        "variables": orjson.Fragment(names),
        **status_view(experiment, awaiting),
    }


def status_view(experiment: Experiment, awaiting: float | str | None) -> dict[str, Any]:
    return {
        **progress_view(experiment),
        "awaiting_forecast": awaiting,
        "filter_reason": experiment.about.filter_reason,
        "created": _DATES.show(experiment.created),
    }


def progress_view(experiment: Experiment) -> dict[str, Any]:
    return {
        "cycles": experiment.cycles,
        "status": experiment.status,
        "error": experiment.error,
        "revision": experiment.revision,
        "backlog": experiment.backlog,
        "dropped_cycles": experiment.dropped,
    }


async def experiment_response(
    gateway: Gateway, experiment: Experiment, status: int = 200
) -> Response:
    return json_response(await experiment_view(gateway, experiment), status)


def analysis_view(entry: Entry, clock: Clock) -> dict[str, Any]:
    analysis = entry.analysis
    return {
        "cycle": analysis.cycle,
        "time": clock.show(analysis.time),
        "revision": entry.revision,
        "mean": analysis.mean,
        "std": analysis.std,
        "quantiles": analysis.quantiles,
        "diagnostics": analysis.diagnostics,
    }


def removal_view(entry: Entry, clock: Clock) -> dict[str, Any]:
    return {"time": clock.show(entry.time), "revision": entry.revision}


def reading_views(frame: Frame, clock: Clock) -> Iterator[dict[str, Any]]:
    """As records that can be posted again."""
    time = clock.show(frame.time)
    for sensor in sorted(frame.values):
        if sensor == NO_SENSOR:
            yield {"time": time, "values": {}}
        elif sensor != FORECAST:
            own = orjson.loads(frame.overrides.get(sensor, "{}"))
            yield {"time": time, "sensor": sensor, "value": frame.values[sensor], **own}
