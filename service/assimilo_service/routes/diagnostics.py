"""An experiment's status, and its health over its recent cycles."""

from collections import Counter
from statistics import fmean
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from assimilo_core import Analysis, ExperimentSpec
from assimilo_core.diagnostics import sensor_statistics
from assimilo_core.quality.report import sensor_health, sensor_verdicts
from assimilo_service import schemas
from assimilo_service.context import Found, Here
from assimilo_service.openapi import answers
from assimilo_service.options import Options
from assimilo_service.thinning.siting import is_truth
from assimilo_service.views import json_response, status_view
from assimilo_store.bulk import Wanted
from assimilo_store.spec import Retention

router = APIRouter(tags=["results"])

_AVERAGED = (
    "log_likelihood",
    "innovation_mean",
    "innovation_rms",
    "innovation_ratio",
    "spread",
    "effective_size",
    "adjusted_share",
    "resampled_share",
    "misfit",
    "inflation_factor",
    "theta",
    "xi",
    "adaptive_fired",
    "inflation_added",
)


class Recent(Options):
    cycles: int = Field(1000, ge=1, le=10_000)
    """How many of the newest cycles to cover; fewer if they are large."""
    worst: int | None = Field(None, ge=1, le=10_000)
    """List only this many sensors: the flagged, then the worst fitting. Those that carry a truth
    are then left out."""
    containing: str = Field("", max_length=200)
    """With `worst`: only the sensors with this in their id, in any case."""


class Status(schemas.Standing):
    sensors: int
    """How many are declared. This and `retention` are all that can change in a spec."""
    retention: Retention


@router.get("/v1/experiments/{id}/status", responses=answers(Status))
async def get_status(gateway: Here, experiment: Found) -> Response:
    """The experiment without its spec and its variables' names, which can take megabytes."""
    spec = await gateway.store.experiments.spec(experiment)
    awaiting = None if experiment.awaiting is None else spec.clock.show(experiment.awaiting)
    amendable = {"sensors": len(spec.sensors), "retention": spec.retention.model_dump()}
    return json_response({"id": experiment.id, **status_view(experiment, awaiting), **amendable})


@router.get("/v1/experiments/{id}/diagnostics", responses=answers(schemas.Diagnostics))
async def get_diagnostics(
    gateway: Here, experiment: Found, options: Annotated[Recent, Query()]
) -> Response:
    """The filter's health, and how each sensor's readings met their forecasts."""
    spec = await gateway.store.experiments.spec(experiment)
    entries = await gateway.store.results.newest(experiment, options.cycles, Wanted(variables=[]))
    record, now = await gateway.store.verdicts.health(experiment)
    health = await gateway.compute(
        spec.rough_bytes + sum(entry.size for entry in entries),
        lambda: _health(
            [entry.analysis for entry in reversed(entries)], spec, sensor_health(spec, record, now)
        ),
    )
    if most := options.worst:
        health |= await gateway.compute(
            spec.rough_bytes, lambda: _worst(health["sensors"], spec, most, options.containing)
        )
    state = {"status": experiment.status, "error": experiment.error, "cycles": experiment.cycles}
    return json_response(state | health)


def _worst(
    sensors: list[dict[str, Any]], spec: ExperimentSpec, most: int, containing: str
) -> dict[str, Any]:
    truths = {sensor.id for sensor in spec.sensors if is_truth(sensor)}
    real = [sensor for sensor in sensors if sensor["id"] not in truths]
    found = [sensor for sensor in real if containing.casefold() in sensor["id"].casefold()]
    found.sort(key=lambda sensor: (not sensor.get("flags"), -sensor.get("innovation_ratio", 0)))
    flags = Counter(flag for sensor in real for flag in sensor.get("flags", ()))
    return {"sensors": found[:most], "sensor_count": len(found), "flags": flags}


def _health(
    analyses: list[Analysis], spec: ExperimentSpec, tracked: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    cycles = [analysis.diagnostics for analysis in analyses]
    series = {name: [c[name] for c in cycles if c.get(name) is not None] for name in _AVERAGED}
    sensors: dict[str, dict[str, Any]] = {name: {"readings": 0} for name in spec.sensor_ids}
    for name, found in sensor_statistics(analyses).items():
        sensors[name] = {**vars(found), "last_time": spec.clock.show(found.last_time)}
    for name, figures in sensor_verdicts(analyses).items():
        sensors[name] = sensors.get(name, {"readings": 0}) | figures
    for name, figures in tracked.items() if analyses else ():
        seen = figures["last_seen"]
        # A state of format 1 has no record of the sensors.
        shown = sensors[name].get("last_time") if seen is None else spec.clock.show(seen)
        known = figures | {"last_seen": shown}
        sensors[name] |= {key: value for key, value in known.items() if value is not None}
    for name, bias in (cycles[-1].get("biases", {}) if cycles else {}).items():
        sensors[name] |= {"bias": bias["mean"], "bias_std": bias["std"]}
    return {
        "total_log_likelihood": cycles[-1]["total_log_likelihood"] if cycles else 0.0,
        "latest": cycles[-1] if cycles else None,
        "recent_cycles": len(cycles),
        "means": {name: fmean(values) for name, values in series.items() if values},
        "warnings": Counter(warning["code"] for cycle in cycles for warning in cycle["warnings"]),
        "sensors": [{"id": name, **figures} for name, figures in sensors.items()],
    }
