"""The experiment that every benchmark runs: Lee and Majda's Lorenz-96, with an EAKF."""

import json
import time
from collections.abc import Iterator
from itertools import count
from typing import Any

from assimilo_core import ExperimentSpec, simulate
from tests.support.api import Experiment
from tests.support.cases import lorenz96_spec

Record = dict[str, Any]

INTERVAL = 0.2


def spec(dt: float = 0.01) -> dict[str, Any]:
    settings = {"localization": {"radius": 24}, "inflation": {"multiplicative": 1.1}}
    return dict(lorenz96_spec(dt=dt, type="eakf", **settings))


def endless_records() -> Iterator[Record]:
    times = (round(INTERVAL * number, 6) for number in count(1))
    return (record for _, record in simulate(ExperimentSpec(**spec()), times, seed=1))


def assimilate(experiment: Experiment, records: list[Record], key: str | None = None) -> float:
    """Seconds from the POST to the answer that says that the last analysis is stored."""
    body = json.dumps(records)
    headers = {"Content-Type": "application/json"} | ({"Idempotency-Key": key} if key else {})
    started = time.perf_counter()
    response = experiment.post(body, headers, wait=60)
    seconds = time.perf_counter() - started
    assert response.status_code == 200, response.text
    assert response.json()["accepted"], response.text
    return seconds
