"""Every experiment in a line, without its spec."""

from functools import partial
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Response

from assimilo_core.quality.report import sensor_health
from assimilo_service.context import Gateway, Here
from assimilo_service.listing import Listing, page_response
from assimilo_service.openapi import answers
from assimilo_service.schemas import Caution, Page, Progress
from assimilo_service.thinning.siting import is_truth
from assimilo_service.views import progress_view
from assimilo_store.errors import UnreadableSpecError
from assimilo_store.experiments import Experiment

router = APIRouter(tags=["experiments"])

MOST_REMEMBERED = 20_000
# By token, with the spec's version and the revision for which each holds. Most experiments are
# idle at any moment, so a page of a thousand costs one trip to Redis.
_remembered: dict[str, tuple[tuple[int, int], dict[str, Any]]] = {}


class Glance(Progress):
    model: str | None = None
    """This and the rest are left out if the stored spec can no longer be read."""
    filter: str | None = None
    variables: int | None = None
    sensors: int | None = None
    """Without those that carry a twin's truth."""
    time: float | str | None = None
    """Of the latest analysis. This and the rest are left out if there is none."""
    warnings: list[Caution] | None = None
    """Of the latest analysis, one for each code."""
    flagged_sensors: int = 0
    """Those that are silent, stuck, out of range or drifting."""


class Overview(Page):
    experiments: list[Glance]


@router.get("/v1/overview", responses=answers(Overview))
async def get_overview(gateway: Here, listing: Annotated[Listing, Query()]) -> Response:
    """Each experiment's status, lag and health, in the order of their ids."""
    return await page_response(gateway, listing, _glance)


async def _glance(gateway: Gateway, experiment: Experiment) -> dict[str, Any]:
    stamp = experiment.version, experiment.revision
    known = _remembered.get(experiment.token)
    if known is None or known[0] != stamp:
        known = _remembered[experiment.token] = stamp, await _describe(gateway, experiment)
        if len(_remembered) > MOST_REMEMBERED:
            del _remembered[next(iter(_remembered))]
    return {"id": experiment.id, **progress_view(experiment), **known[1]}


async def _describe(gateway: Gateway, experiment: Experiment) -> dict[str, Any]:
    try:
        spec = await gateway.store.experiments.spec(experiment)
    except UnreadableSpecError:
        return {}
    described = {
        "model": spec.model.type,
        "filter": spec.chosen_filter.type,
        "variables": spec.model.dimension,
        "sensors": sum(not is_truth(sensor) for sensor in spec.sensors),
    }
    newest = [experiment.cycles] if experiment.cycles else []
    for latest in await gateway.store.excerpts.of_cycles(experiment, newest, []):
        record, now = await gateway.store.verdicts.health(experiment)
        sensors = await gateway.compute(spec.rough_bytes, partial(sensor_health, spec, record, now))
        warnings = orjson.loads(latest.diagnostics)["warnings"]
        described |= {
            "time": spec.clock.show(latest.time),
            "warnings": list({warning["code"]: warning for warning in warnings}.values()),
            "flagged_sensors": sum(
                bool(sensors[sensor.id]["flags"]) for sensor in spec.sensors if not is_truth(sensor)
            ),
        }
    return described
