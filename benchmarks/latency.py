"""One cycle, from its POST to the answer, against the least that the gateway can do."""

import time
from pathlib import Path

import numpy as np

from benchmarks.report import Row
from tests.support.cases import lorenz96_spec, lorenz96_twin, rmse
from tests.support.processes import Server

CYCLES, WARM_UP_CYCLES = 2000, 100
MOST_RATIO = 8
# Of the truth's own spread, which is about the error of a filter that has lost track.
MOST_ERROR_SHARE = 0.1


def measure(folder: Path) -> list[Row]:
    truth, records = lorenz96_twin(WARM_UP_CYCLES + CYCLES)
    probes, cycles, analyses = [], [], []
    with Server(folder) as server:
        experiment = server.api.create(lorenz96_spec(dt=0.001, type="clustered"))
        for record in records:
            started = time.perf_counter()
            probe = server.api.get("/healthz")
            probed = time.perf_counter()
            answer = experiment.post(record, wait=60)
            answered = time.perf_counter()
            assert probe.status_code == answer.status_code == 200, answer.text
            probes.append(probed - started)
            cycles.append(answered - probed)
            analyses.append(answer.json()["analysis"])
    assert [analysis["cycle"] for analysis in analyses] == list(range(1, len(records) + 1))
    (median, tail), (probe_median, probe_tail) = (
        1000 * np.percentile(seconds[WARM_UP_CYCLES:], [50, 99]) for seconds in (cycles, probes)
    )
    error, spread = rmse(analyses, truth, WARM_UP_CYCLES), truth.std()
    return [
        Row(
            "One `clustered` cycle, POST to answer, median",
            f"{median:.2f} ms",
            f"`GET /healthz` {probe_median:.2f} ms",
            f"{median / probe_median:.1f}",
            f"at most {MOST_RATIO}",
            median <= MOST_RATIO * probe_median,
        ),
        Row(
            "Its 99th percentile",
            f"{tail:.2f} ms",
            f"`GET /healthz` {probe_tail:.2f} ms",
            f"{tail / probe_tail:.1f}",
        ),
        Row(
            "RMSE of those cycles",
            f"{error:.3f}",
            f"climatology {spread:.2f}",
            f"{error / spread:.2f}",
            f"under {MOST_ERROR_SHARE}",
            error < MOST_ERROR_SHARE * spread,
        ),
    ]
