"""What the newest analysis believes of one variable."""

import math
from typing import Any

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_service.routes.analyses import no_analysis_yet
from assimilo_service.thinning.readings import readings_of
from assimilo_service.thinning.series import MOST_SENSORS, ROWS
from assimilo_service.thinning.siting import converted
from assimilo_service.thinning.strides import spread_over
from assimilo_service.thinning.viewing import Viewing
from assimilo_store.excerpts import Excerpt, Members

MOST_READINGS = 20
FEWEST_BINS, MOST_BINS = 8, 80
# A histogram leaves out this much weight at each end, so that a stray member cannot squash it.
TAIL = 1e-4


async def distribution(viewing: Viewing, variable: int, most_members: int) -> dict[str, Any]:
    truth = viewing.siting.truths.get(variable)
    members, excerpt = await _newest(viewing, variable, [truth.id] if truth else [])
    cycle = await viewing.narrowed(excerpt.time, excerpt.time)
    readings, _ = await readings_of(
        cycle, viewing.siting.on(variable)[:MOST_SENSORS], MOST_READINGS
    )
    answer = {
        "name": viewing.spec.model.names[variable],
        "index": variable,
        "cycle": excerpt.cycle,
        "time": viewing.spec.clock.show(excerpt.time),
        **dict(zip(ROWS, excerpt.summary[:, 0].tolist(), strict=True)),
        "truth": converted(truth, float(excerpt.read[0])) if truth else None,
        "readings": [own for own in readings.values() if own["time"]],
        "ensemble": None,
    }
    if (values := members.values) is not None and (weights := members.weights) is not None:
        answer["ensemble"] = await viewing.gateway.compute(
            8 * len(values), lambda: _ensemble(values, weights, most_members)
        )
    return answer


async def _newest(viewing: Viewing, variable: int, sensors: list[str]) -> tuple[Members, Excerpt]:
    excerpts, experiment = viewing.gateway.store.excerpts, viewing.experiment
    # A replay may come between the two reads.
    for _ in range(5):
        if members := await excerpts.members(experiment, variable):
            found = await excerpts.of_cycles(
                experiment, [members.cycle], [variable], sensors=sensors
            )
            if found and found[0].time == members.time:
                return members, found[0]
    raise no_analysis_yet()


def _ensemble(values: Floats, weights: Floats, most: int) -> dict[str, Any]:
    order = np.argsort(values, kind="stable")
    values, weights = values[order], weights[order]
    ends = np.searchsorted(np.cumsum(weights), [TAIL, 1 - TAIL]).clip(max=len(values) - 1)
    low, high = values[ends].tolist()
    size = 1 / float(weights @ weights)
    bins = min(max(round(1.5 * math.sqrt(size)), FEWEST_BINS), MOST_BINS)
    if (high - low) <= 1e-9 * abs(high):
        margin = 1e-3 * abs(high) or 0.5
        low, high, bins = low - margin, high + margin, FEWEST_BINS + 1
    shares, edges = np.histogram(values, np.linspace(low, high, bins + 1), weights=weights)
    shown = spread_over(range(len(values)), most)
    return {
        "size": len(values),
        "effective_size": size,
        "edges": edges,
        "shares": shares,
        "members": values[shown],
        "weights": weights[shown],
    }
