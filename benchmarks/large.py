"""Lorenz-96 with up to a million variables, through the service and through a crash of it."""

import io
import json
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.models.lorenz96 import Lorenz96
from assimilo_core.randomness import Randomness
from benchmarks.report import Row, progress
from benchmarks.resident import resident_bytes
from tests.support.api import Experiment
from tests.support.processes import Server

SMALL, LARGE = 100_000, 1_000_000
MEMBERS, SENSOR_SPACING, SLICE = 50, 10, "50000:51000"
CYCLES, INTERVAL, SPIN_UP = 4, 0.05, 5.0
# Of the readings and of the prior, which is about the truth: a sensor in ten cannot find it.
STD = 0.5
FILTERS: dict[str, dict[str, Any]] = {
    "clustered": {},
    "letkf": {"localization": {"radius": 15}, "inflation": {"multiplicative": 1.05}},
}
MOST_ENSEMBLES, MOST_GROWTH = 4, 12


class Twin:
    def __init__(self, size: int) -> None:
        self.size, self.model = size, Lorenz96(size=size, dt=INTERVAL)
        generator = np.random.default_rng(1)
        truth = self._advance(8 + generator.standard_normal(size), SPIN_UP)
        self.prior_mean = generator.normal(truth, STD).round(3)
        self.bodies = []
        for cycle in range(1, CYCLES + 1):
            truth = self._advance(truth, INTERVAL)
            values = generator.normal(truth[::SENSOR_SPACING], STD).round(4).tolist()
            self.bodies.append(json.dumps({"time": round(cycle * INTERVAL, 6), "values": values}))
        self._truth = truth
        self.free_error = self.error(self._advance(self.prior_mean, CYCLES * INTERVAL))

    def spec(self, method: str) -> dict[str, Any]:
        observed = range(0, self.size, SENSOR_SPACING)
        return {
            "model": {"type": "lorenz96", "size": self.size, "dt": INTERVAL},
            "filter": {"type": method, "members": MEMBERS, **FILTERS[method]},
            "sensors": [{"id": f"s{index}", "variable": index, "std": STD} for index in observed],
            "initial": {"time": 0, "mean": self.prior_mean.tolist(), "std": STD},
        }

    def error(self, mean: Floats) -> float:
        """At the last cycle."""
        return float(np.sqrt(np.mean((mean - self._truth) ** 2)))

    def _advance(self, state: Floats, interval: float) -> Floats:
        return self.model.advance(state[:, None], 0, interval, Randomness(0, 0.0))[:, 0]


@dataclass
class Run:
    creation: float
    cycle: float
    longest_wait: float
    """Of another client of Redis, during the cycles."""
    peak: int
    stored: int
    error: float
    reading: dict[str, tuple[float, float]]
    """By route, the seconds for a slice and for the whole."""
    restart: float
    same: bool


def measure(folder: Path) -> list[Row]:
    twins, rows = [Twin(SMALL), Twin(LARGE)], []
    for method in FILTERS:
        small, large = (run(folder / "server", twin, method) for twin in twins)
        rows += _rows(method, twins[1], small, large)
    return rows + [
        Row(
            f"`{route}` as .npy, 1,000 of those variables",
            f"{part * 1000:.1f} ms",
            f"{whole * 1000:,.0f} ms for all",
            f"{part / whole:.3f}",
        )
        for route, (part, whole) in large.reading.items()
    ]


def _rows(method: str, twin: Twin, small: Run, large: Run) -> list[Row]:
    ensemble = 8 * MEMBERS * twin.size

    def bounded(what: str, figure: str, beside: str, ratio: float, most: int) -> Row:
        return Row(what, figure, beside, f"{ratio:.1f}", f"at most {most}", ratio <= most)

    return [
        bounded(
            f"`{method}`, {twin.size:,} variables: one cycle",
            f"{large.cycle:.1f} s, RMSE {large.error:.3f} ({twin.free_error:.3f} with no readings)",
            f"{small.cycle:.2f} s at {SMALL:,}, RMSE {small.error:.3f}",
            large.cycle / small.cycle,
            MOST_GROWTH,
        ),
        bounded(
            f"`{method}`: the worker's peak",
            _megabytes(large.peak),
            f"{_megabytes(ensemble)} in the ensemble",
            large.peak / ensemble,
            MOST_ENSEMBLES,
        ),
        bounded(
            f"`{method}`: that peak, against a tenth of the size",
            _megabytes(large.peak),
            f"{_megabytes(small.peak)} at {SMALL:,}",
            large.peak / small.peak,
            MOST_GROWTH,
        ),
        Row(
            f"`{method}`: from killing every process to the next analysis",
            f"{large.restart:.0f} s",
            f"{large.creation:.1f} s to create it",
            goal="the same numbers",
            met=small.same and large.same,
        ),
        Row(
            f"`{method}`: Redis's memory after {CYCLES} cycles",
            f"{_megabytes(large.stored)}; longest wait for it {large.longest_wait * 1000:.0f} ms",
            f"{_megabytes(small.stored)} at {SMALL:,}",
            f"{large.stored / small.stored:.1f}",
        ),
    ]


def run(folder: Path, twin: Twin, method: str) -> Run:
    progress(f"large: {method}, {twin.size:,} variables")
    with Server(folder) as server, server.redis() as redis:
        spec, started = twin.spec(method), time.perf_counter()
        experiment = server.api.create(spec, id="large")
        creation = time.perf_counter() - started
        with _pinging(server) as waits:
            # The first cycle also loads the spec and draws the prior.
            cycle = median([_assimilate(experiment, body) for body in twin.bodies][1:])
        stored = redis.info("memory")["used_memory"]
        routes = "/analyses/latest", "/ensemble"
        reading = {
            route: (
                median(_fetch(experiment, route, variable=SLICE)[1] for _ in range(5)),
                _fetch(experiment, route)[1],
            )
            for route in routes
        }
        summary, members = (_fetch(experiment, route)[0] for route in routes)
        # The last cycle is taken back and posted again, to be made from a snapshot this time.
        last = round(CYCLES * INTERVAL, 6)
        withdrawal = server.api.delete(f"{experiment.path}/observations?start={last}&wait=110")
        assert withdrawal.json()["analysis"]["cycle"] == CYCLES - 1
        experiment.send(twin.bodies[-1])
        peak, killed = _peak(server), time.perf_counter()
        for process in (server.process, *server.children()):
            process.kill()
    with Server(folder) as server:
        experiment = server.api.experiment("large")
        _assimilate(experiment, twin.bodies[-1])
        restart = time.perf_counter() - killed
        again = (_fetch(experiment, route)[0] for route in routes)
        same = all(map(np.array_equal, again, (summary, members)))
        peak = max(peak, _peak(server))
    shutil.rmtree(folder)
    error = twin.error(summary[0])
    return Run(creation, cycle, max(waits), peak, stored, error, reading, restart, same)


def _assimilate(experiment: Experiment, body: str) -> float:
    """Seconds from the POST to the answer that says that the analysis is stored."""
    started = time.perf_counter()
    response = experiment.post(body, {"Content-Type": "application/json"}, wait=110, variable=SLICE)
    assert response.status_code == 200, response.text
    return time.perf_counter() - started


def _fetch(experiment: Experiment, route: str, **query: str) -> tuple[Floats, float]:
    started, binary = time.perf_counter(), {"Accept": "application/x-npy"}
    response = experiment.api.get(experiment.path + route, params=query, headers=binary)
    assert response.status_code == 200, response.text
    return np.load(io.BytesIO(response.content)), time.perf_counter() - started


@contextmanager
def _pinging(server: Server) -> Iterator[list[float]]:
    waits: list[float] = []
    done = threading.Event()

    def ping() -> None:
        with server.redis() as redis:
            while not done.wait(0.02):
                started = time.perf_counter()
                redis.ping()
                waits.append(time.perf_counter() - started)

    thread = threading.Thread(target=ping)
    thread.start()
    try:
        yield waits
    finally:
        done.set()
        thread.join()


def _peak(server: Server) -> int:
    """The worker's largest resident size so far."""
    return resident_bytes(server.children("worker")[0].pid)


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"
