"""Advice as the service gives it."""

from typing import Any

import numpy as np

from assimilo_core.placement.advice import Advice
from assimilo_core.spec import ExperimentSpec


def advice_view(advice: Advice, spec: ExperimentSpec) -> dict[str, Any]:
    names, show = spec.model.names, spec.clock.show

    def entry(index: int, fall: float) -> dict[str, Any]:
        candidate = advice.candidates[index]
        position = candidate.position
        return {
            "index": index,
            "id": candidate.id,
            "variable": names[advice.homes[index]],
            "position": position.model_dump(exclude_none=True) if position else None,
            "std": candidate.std,
            "fall": fall,
        }

    ranked, best = np.argsort(-advice.falls, kind="stable"), advice.best
    return {
        "from": show(advice.since),
        "time": show(advice.time),
        "target_time": show(advice.target_time),
        "variance": advice.variance,
        "exact": advice.exact,
        "ranking": list(map(entry, ranked.tolist(), advice.falls[ranked].tolist())),
        "best": {
            "candidates": list(map(entry, best.readings, best.falls)),
            "fall": sum(best.falls),
            "optimal": best.optimal,
        },
        "sensors": [
            {"id": sensor, "variable": names[home], "worth": worth}
            for sensor, home, worth in sorted(advice.worths, key=lambda each: -each[2])
        ],
        "warnings": [warning._asdict() for warning in advice.warnings],
    }
