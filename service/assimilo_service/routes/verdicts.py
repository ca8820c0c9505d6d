"""What became of each reading."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from assimilo_core import Analysis, ExperimentSpec, Frame
from assimilo_core.frames import FORECAST, NO_SENSOR, by_cycle
from assimilo_core.quality.rules import Verdict
from assimilo_service import schemas
from assimilo_service.context import Found, Gateway, Here
from assimilo_service.openapi import answers
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.queries import Wait, time_option
from assimilo_service.routes.observations import Reading
from assimilo_service.views import json_response
from assimilo_store.bulk import Wanted
from assimilo_store.experiments import Experiment
from assimilo_store.results import ChangedError, Span

router = APIRouter(tags=["observations"])

Row = dict[str, Any]
# A page ends after this many times its limit were looked at, even if few were wanted.
MOST_SEARCHED = 20


class Asking(Reading):
    verdict: list[Verdict | Literal["pending"]] = Field(default_factory=list, max_length=7)
    """May be repeated. By default, all."""
    wait: Wait = 0
    """Seconds to wait until all that can be assimilated has been."""


@router.get("/v1/experiments/{id}/verdicts", responses=answers(schemas.VerdictPage))
async def get_verdicts(
    request: Request, gateway: Here, experiment: Found, options: Annotated[Asking, Query()]
) -> Response:
    """Each reading with its verdict, in time order. Go on until `next` is null."""
    spec = await gateway.store.experiments.spec(experiment)
    if options.wait:
        experiment = await gateway.assimilated(
            request, experiment, experiment.appended, options.wait
        )
    start, end = options.times(spec.clock)
    after = time_option(options.after, "after", spec.clock, -math.inf)
    sensors, verdicts = set(options.sensor), set(options.verdict)
    rows: list[Row] = []
    searched, reached = 0, after
    while reached < end and len(rows) < options.limit and searched < MOST_SEARCHED * 10_000:
        span = Span(max(start, math.nextafter(reached, math.inf)), end)
        found, reached = await _page(gateway, experiment, spec, span)
        searched += len(found) + 100
        for row in found:
            if len(rows) >= options.limit and row["time"] > rows[-1]["time"]:
                reached = rows[-1]["time"]
                break
            if (not sensors or row["sensor"] in sensors) and (
                not verdicts or row["verdict"] in verdicts
            ):
                rows.append(row)
    show = spec.clock.show
    shown = [row | {"time": show(row["time"])} for row in rows]
    return json_response({"verdicts": shown, "next": show(reached) if reached < end else None})


async def _page(
    gateway: Gateway, experiment: Experiment, spec: ExperimentSpec, span: Span
) -> tuple[list[Row], float]:
    """The first rows of `span`, and the time up to which they are complete."""
    store, clock = gateway.store, spec.clock
    withdrawn, reached = await store.verdicts.withdrawn(experiment, span)
    # Whole cycles are read, since an analysis lists a sensor's readings only by their order.
    frames: list[Frame] = []
    async for page in store.readings.pages(
        experiment, span.start - clock.window_width, reached + clock.window_width
    ):
        frames += page
        last = clock.cycle_time(frames[-1].time)
        if whole := [
            f.time for f in frames if f.time >= span.start and clock.cycle_time(f.time) < last
        ]:
            reached = min(reached, whole[-1])
            break
    unseen = await store.verdicts.unseen_from(experiment)
    analyses = (
        await _analyses(
            gateway, experiment, Span(*(clock.cycle_time(frames[i].time) for i in (0, -1)))
        )
        if frames
        else {}
    )

    def judge() -> list[Row]:
        rows = {
            (time, sensor): _row(time, sensor, None, "withdrawn")
            for time, sensor in withdrawn
            if _is_reading(sensor, spec)
        }
        for cycle in by_cycle(frames, clock):
            time = clock.cycle_time(cycle[0].time)
            settled = unseen == math.inf or time < clock.cycle_time(unseen)
            for row in _judged(cycle, analyses.get(time) if settled else None, spec):
                rows[row["time"], row["sensor"]] = row
        return [rows[key] for key in sorted(rows) if span.start <= key[0] <= reached]

    size = 50 * (len(withdrawn) + sum(len(frame.values) for frame in frames))
    return await gateway.compute(size, judge), reached


async def _analyses(gateway: Gateway, experiment: Experiment, span: Span) -> dict[float, Analysis]:
    try:
        return {
            entry.time: entry.analysis
            async for entries in gateway.store.results.pages(experiment, span, Wanted(variables=[]))
            for entry in entries
        }
    except ChangedError:
        raise ProblemError(503, "late readings are revising these verdicts", RETRY) from None


def _is_reading(sensor: str, spec: ExperimentSpec) -> bool:
    return sensor not in (NO_SENSOR, FORECAST) and sensor not in spec.model.input_defaults


def _judged(frames: list[Frame], analysis: Analysis | None, spec: ExperimentSpec) -> Iterator[Row]:
    aside = {(each.time, each.sensor): each for each in analysis.set_aside} if analysis else {}
    used: defaultdict[str, list[list[float]]] = defaultdict(list)
    if analysis:
        for sensor, pair in zip(analysis.sensors, analysis.innovations.T.tolist(), strict=True):
            used[sensor].append(pair)
    # Within a window, a sensor that moves has its readings listed by place instead of by time.
    roving = {sensor for frame in frames for sensor in frame.overrides if len(used[sensor]) > 1}
    for frame in frames:
        for sensor, value in frame.values.items():
            if not _is_reading(sensor, spec):
                continue
            row = _row(frame.time, sensor, value, "missing" if value is None else "pending")
            if value is not None and (found := aside.get((frame.time, sensor))):
                row |= {"verdict": found.verdict, "reason": found.reason}
                row |= {"innovation": found.innovation, "expected_std": found.variance**0.5}
            elif value is not None and used[sensor]:
                innovation, variance = used[sensor].pop(0)
                row["verdict"] = "used"
                if sensor not in roving:
                    row |= {"innovation": innovation, "expected_std": variance**0.5}
            yield row


def _row(time: float, sensor: str, value: float | None, verdict: str) -> Row:
    unknown = dict.fromkeys(("reason", "innovation", "expected_std"))
    return {"time": time, "sensor": sensor, "value": value, "verdict": verdict, **unknown}
