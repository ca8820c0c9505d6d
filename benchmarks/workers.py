"""Two workers against one, on many experiments that each get a batch."""

import json
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.report import Row, progress
from benchmarks.traffic import Traffic, post_all
from tests.support.api import unstamped
from tests.support.cases import lorenz96_spec, lorenz96_twin
from tests.support.processes import Server, eventually

EXPERIMENTS, CYCLES, CLIENTS, REPEATS = 64, 100, 8, 3
LEAST_SPEEDUP = 1.7
SPEC = lorenz96_spec(dt=0.001, type="clustered")


def measure(folder: Path) -> list[Row]:
    body = json.dumps(lorenz96_twin(CYCLES)[1]).encode()
    runs: dict[int, list[Traffic]] = {1: [], 2: []}
    with Server(folder / "one", workers=1) as one, Server(folder / "two", workers=2) as two:
        eventually(lambda: two.api.metric("assimilo_workers") == 2, 60, "the second worker")
        for server in (one, two):
            _run(server, body, CLIENTS)
        for _ in range(REPEATS):
            for count, server in ((1, one), (2, two)):
                runs[count].append(_run(server, body, EXPERIMENTS))
                progress(f"workers: {runs[count][-1].seconds:.2f} s with {count}")
    alone, together = (
        EXPERIMENTS * CYCLES / median(run.seconds for run in runs[count]) for count in (1, 2)
    )
    first, *others = (_last_analyses(run) for run in runs[1] + runs[2])
    same = sum(all(other[n] == first[n] for other in others) for n in range(EXPERIMENTS))
    return [
        Row(
            f"Two workers, {EXPERIMENTS} experiments with {CYCLES} cycles each",
            f"{together:,.0f} cycles a second",
            f"one worker {alone:,.0f}",
            f"{together / alone:.2f} times as fast",
            f"at least {LEAST_SPEEDUP}",
            together >= LEAST_SPEEDUP * alone,
        ),
        Row(
            "Share of the server's CPU that went to its workers",
            f"{_workers_share(runs[2]):.0%}",
            f"one worker {_workers_share(runs[1]):.0%}",
        ),
        Row(
            "Experiments that end the same in every run, bit for bit",
            f"{same} of {EXPERIMENTS}",
            goal="all",
            met=same == EXPERIMENTS,
        ),
    ]


def _run(server: Server, body: bytes, experiments: int) -> Traffic:
    posts = [(server.api.create(SPEC, seed=seed), body) for seed in range(experiments)]
    return post_all(server, posts, CLIENTS)


def _last_analyses(run: Traffic) -> list[dict[str, Any]]:
    analyses = [json.loads(answer)["analysis"] for answer in run.answers]
    assert all(analysis["cycle"] == CYCLES for analysis in analyses)
    return list(unstamped(analyses))


def _workers_share(runs: list[Traffic]) -> float:
    return median(run.cpu_seconds["worker"] / sum(run.cpu_seconds.values()) for run in runs)
