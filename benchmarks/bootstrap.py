"""`bootstrap` with 100,000 members on the growth model of Gordon et al., against `particles`."""

import math
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats
from benchmarks import case
from benchmarks.peers import run_peer
from benchmarks.report import Row, progress
from tests.support.processes import Server

MEMBERS, CYCLES, WARM_UP_CYCLES, REPEATS = 100_000, 300, 10, 5
LEAST_SPEEDUP = 3
# Speed counts only if the two filters do equally well.
MOST_ERROR_RATIO = 1.01

SPEC = {
    "model": {
        "type": "equations",
        "variables": ["x"],
        "updates": {"x": "0.5*x + 25*x/(1 + x^2) + 8*cos(1.2*t)"},
        "noise": {"x": math.sqrt(10)},
    },
    "sensors": [{"id": "y", "expression": "0.05*x^2", "std": 1}],
    "initial": {"time": 0, "mean": 0, "std": 2},
    # By default `particles` too resamples systematically, when half the members are left.
    "filter": {"type": "bootstrap", "members": MEMBERS, "jitter": 0},
}


class Run(NamedTuple):
    milliseconds: float
    """Per cycle."""
    error: float
    log_likelihood: float

    @classmethod
    def of(cls, truth: Floats, seconds: float, means: list[float], log_likelihood: float) -> "Run":
        return cls(1000 * seconds / CYCLES, np.sqrt(np.mean((truth - means) ** 2)), log_likelihood)


def measure(folder: Path) -> list[Row]:
    truth, readings = _twin()
    records = [{"time": time, "values": [value]} for time, value in enumerate(readings)]
    task = {"readings": readings, "members": MEMBERS, "warm_up_cycles": WARM_UP_CYCLES}
    ours, theirs = [], []
    with Server(folder) as server:
        case.assimilate(server.api.create(SPEC), records[:WARM_UP_CYCLES])
        for seed in range(REPEATS):
            experiment = server.api.create(SPEC, seed=seed)
            seconds, analyses = case.assimilate(experiment, records), experiment.analyses()
            means = [analysis["mean"][0] for analysis in analyses]
            total = analyses[-1]["diagnostics"]["total_log_likelihood"]
            ours.append(Run.of(truth, seconds, means, total))
            theirs.append(Run.of(truth, **run_peer("particles", task | {"seed": seed}, folder)))
            progress(f"bootstrap: {ours[-1][0]:.2f} ms a cycle, particles {theirs[-1][0]:.2f} ms")
    our, their = (Run(*map(median, zip(*runs, strict=True))) for runs in (ours, theirs))
    speedup, error_ratio = their.milliseconds / our.milliseconds, our.error / their.error
    return [
        Row(
            f"Time per cycle, `bootstrap` with {MEMBERS:,} members",
            f"{our.milliseconds:.2f} ms",
            f"particles {their.milliseconds:.2f} ms",
            f"{speedup:.1f} times as fast",
            f"at least {LEAST_SPEEDUP}",
            speedup >= LEAST_SPEEDUP,
        ),
        Row(
            "RMSE of those runs",
            f"{our.error:.3f}",
            f"particles {their.error:.3f}",
            f"{error_ratio:.3f}",
            f"within {MOST_ERROR_RATIO} times",
            max(error_ratio, 1 / error_ratio) <= MOST_ERROR_RATIO,
        ),
        Row(
            "Their log-likelihood",
            f"{our.log_likelihood:.1f}",
            f"particles {their.log_likelihood:.1f}",
        ),
    ]


def _twin() -> tuple[Floats, list[float]]:
    generator = np.random.default_rng(0)
    states = [generator.normal(0, 2)]
    for time in range(CYCLES - 1):
        x = states[-1]
        expected = 0.5 * x + 25 * x / (1 + x**2) + 8 * math.cos(1.2 * time)
        states.append(generator.normal(expected, math.sqrt(10)))
    truth = np.array(states)
    return truth, generator.normal(0.05 * truth**2, 1).tolist()
