"""A few sensors' readings over a span, with their verdicts."""

import math
from collections.abc import Sequence
from typing import Any

import orjson

from assimilo_core.sensors import PLACES, Sensor
from assimilo_service.thinning.rejections import Rejected
from assimilo_service.thinning.siting import converted
from assimilo_service.thinning.strides import spread_over, thinned
from assimilo_service.thinning.viewing import Viewing
from assimilo_store.excerpts import StoredReading

# A sensor that is missing at a chosen time is looked for at this many, lest a slow one vanish.
LOOKED_AT = 12


async def readings_of(
    viewing: Viewing, sensors: Sequence[Sensor], points: int
) -> tuple[dict[str, dict[str, Any]], int]:
    """By sensor, at most `points` of its readings and as many rejected ones; and the stride."""
    store, experiment, extent = viewing.gateway.store, viewing.experiment, viewing.extent
    starts, stride = thinned(extent.frames, points)
    stops = [*starts[1:], extent.frames.stop]
    runs = [range(a, min(b, a + LOOKED_AT)) for a, b in zip(starts, stops, strict=False)]
    found: dict[str, dict[float, StoredReading]] = {sensor.id: {} for sensor in sensors}
    for reading in await store.excerpts.first_readings(experiment, list(found), runs):
        found[reading.sensor][reading.time] = reading

    rejections = viewing.watched.rejections
    if any(map(viewing.siting.may_reject, sensors)):
        await rejections.update(store, experiment, extent.newest)
    unseen = await store.verdicts.unseen_from(experiment)
    answer = {}
    for sensor in sensors:
        rejected = rejections.by_sensor.get(sensor.id) or Rejected()
        places = rejected.within(viewing.span)
        times = [rejected.times[place] for place in spread_over(places, points)]
        for reading in await store.excerpts.readings_at(experiment, sensor.id, times):
            found[sensor.id][reading.time] = reading
        kept = [each for _, each in sorted(found[sensor.id].items()) if not _has_moved(each)]
        answer[sensor.id] = {
            "sensor": sensor.id,
            "time": [viewing.spec.clock.show(reading.time) for reading in kept],
            "value": [converted(sensor, reading.value) for reading in kept],
            "verdict": _verdicts(viewing, sensor, kept, rejected, unseen),
            "rejected": len(places),
        }
    return answer, stride


def _has_moved(reading: StoredReading) -> bool:
    """A reading that brings its own place is not of its sensor's variable."""
    return bool(reading.override) and not orjson.loads(reading.override).keys().isdisjoint(PLACES)


def _verdicts(
    viewing: Viewing, sensor: Sensor, kept: list[StoredReading], rejected: Rejected, unseen: float
) -> list[str]:
    cycle_time = viewing.spec.clock.cycle_time
    unsettled = math.inf if unseen == math.inf else cycle_time(unseen)
    usual = "evaluated" if sensor.evaluate_only else "used"
    return [
        rejected.verdict(reading.time) or usual
        if (time := cycle_time(reading.time)) <= viewing.extent.newest and time < unsettled
        else "pending"
        for reading in kept
    ]
