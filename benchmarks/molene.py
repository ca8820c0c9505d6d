"""A month of Brittany's temperatures under `kalman`, from the CSV file, against filterpy."""

import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.peers import run_peer
from benchmarks.report import Row, progress
from tests.support.api import Api, Experiment
from tests.support.cases import SHARED, Molene
from tests.support.processes import Server

FILE = SHARED / "molene" / "temperature.csv"
REPEATS = 7
# In kelvin. Both filters are exact.
MOST_DIFFERENCE = 1e-9
# The file has stations that are withheld, or have no coordinates.
COLUMNS = {"sensor_column": "station", "value_column": "temp_K", "on_error": "skip"}


def measure(folder: Path) -> list[Row]:
    if not FILE.exists():
        reason = "skipped: the public sample data is not at ../shared/data/molene"
        progress(f"molene: {reason}")
        return [Row("Molene under `kalman`", reason)]
    molene = Molene()
    spec = molene.spec | {"filter": {"type": "kalman"}}
    task = {"spec": spec, "file": str(FILE.resolve())}
    ours, theirs, theirs_scored = [], [], []
    with Server(folder) as server:
        _run(server.api, spec)
        for _ in range(REPEATS):
            peer, scored = run_peer("filterpy", task, folder)
            seconds, experiment = _run(server.api, spec)
            ours.append(1000 * seconds)
            theirs.append(1000 * peer["seconds"])
            theirs_scored.append(1000 * scored["seconds"])
            progress(f"molene: {ours[-1]:.0f} ms, and pandas with filterpy {theirs[-1]:.0f} ms")
        analyses = experiment.analyses()
    difference = max(
        np.abs(np.array([analysis[key] for analysis in analyses]) - peer[f"{key}s"]).max()
        for key in ("mean", "std")
    )
    peers_analyses = [a | {"mean": mean} for a, mean in zip(analyses, peer["means"], strict=True)]
    speedup = median(theirs) / median(ours)
    return [
        Row(
            "Molene under `kalman`, CSV file to stored",
            f"{median(ours):.0f} ms",
            f"pandas and filterpy {median(theirs):.0f} ms",
            f"{speedup:.2f} times as fast",
            "faster",
            speedup > 1,
        ),
        Row(
            "The same, if filterpy too finds the log-likelihood",
            f"{median(ours):.0f} ms",
            f"pandas and filterpy {median(theirs_scored):.0f} ms",
            f"{median(theirs_scored) / median(ours):.2f} times as fast",
        ),
        Row(
            "That log-likelihood",
            f"{analyses[-1]['diagnostics']['total_log_likelihood']:.3f}",
            f"filterpy {scored['log_likelihood']:.3f}",
        ),
        Row(
            "RMSE at the withheld stations",
            f"{molene.rmse(analyses):.3f} K",
            f"filterpy {molene.rmse(peers_analyses):.3f} K",
            f"means and stds within {difference:.0e} K",
            f"within {MOST_DIFFERENCE:.0e} K",
            bool(difference < MOST_DIFFERENCE),
        ),
    ]


def _run(api: Api, spec: dict[str, Any]) -> tuple[float, Experiment]:
    """Seconds from nothing to the answer that says that the last analysis is stored."""
    started = time.perf_counter()
    experiment = api.create(spec)
    response = experiment.post(FILE.read_bytes(), {"Content-Type": "text/csv"}, wait=60, **COLUMNS)
    seconds = time.perf_counter() - started
    assert response.status_code == 200, response.text
    return seconds, experiment
