"""A thousand live experiments and two hundred streams, and what one of each costs."""

import json
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from websockets.sync.client import ClientConnection

from assimilo_worker.settings import WorkerSettings
from benchmarks.report import Row, progress
from benchmarks.resident import resident_bytes
from benchmarks.traffic import ROLES, Traffic, cpu_seconds, post_all
from tests.support.api import Experiment, unstamped
from tests.support.cases import lorenz96_spec, lorenz96_twin
from tests.support.processes import Server

EXPERIMENTS, STREAMS, CLIENTS = 1000, 200, 16
ROUNDS, COST_ROUNDS, IDLE_SECONDS = 12, 6, 5
SPEC = lorenz96_spec(dt=0.001, type="clustered")
BUDGET = WorkerSettings.model_fields["warm_bytes"].default
STATE_BYTES = 8 * 40 * SPEC["filter"]["members"]


class Crowd:
    """Experiments that differ in their seeds, and the analyses that answered their posts."""

    def __init__(self, server: Server, count: int) -> None:
        self.experiments = [server.api.create(SPEC, seed=seed) for seed in range(count)]
        self.answered: defaultdict[Experiment, list[dict[str, Any]]] = defaultdict(list)
        self._server = server
        records = lorenz96_twin(1 + ROUNDS + COST_ROUNDS)[1]
        self._bodies = [json.dumps(record).encode() for record in records]

    def feed(self, rounds: int, chosen: slice = slice(None)) -> Traffic:
        """In each round, every chosen experiment gets one cycle, in a request of its own."""
        posts = [
            (experiment, self._bodies[len(self.answered[experiment]) + number])
            for number in range(rounds)
            for experiment in self.experiments[chosen]
        ]
        traffic = post_all(self._server, posts, CLIENTS)
        for (experiment, _), answer in zip(posts, traffic.answers, strict=True):
            self.answered[experiment].append(json.loads(answer)["analysis"])
        return traffic


def measure(folder: Path) -> list[Row]:
    with Server(folder / "warm", warm_bytes=BUDGET) as server, ExitStack() as stack:
        Crowd(server, 1).feed(1)
        empty, worker_before = _used_memory(server), _memory(server, "worker", "VmRSS")
        progress(f"crowd: creating {EXPERIMENTS} experiments")
        crowd = Crowd(server, EXPERIMENTS)
        crowd.feed(1)
        begun, gateway_before = _used_memory(server), _memory(server, "gateway", "VmRSS")
        followed = crowd.experiments[:STREAMS]
        streams = [stack.enter_context(each.stream(max_queue=None)) for each in followed]
        stream_bytes = (_memory(server, "gateway", "VmRSS") - gateway_before) / STREAMS
        progress(f"crowd: {ROUNDS} cycles for each")
        whole = crowd.feed(ROUNDS)
        cycle_bytes = (_used_memory(server) - begun) / len(whole.waits)
        peaks = {role: _memory(server, role, "VmHWM") for role in ROLES}
        growth = _memory(server, "worker", "VmRSS") - worker_before
        progress("crowd: the cost of a cycle, and of doing nothing")
        streamed = crowd.feed(COST_ROUNDS, slice(STREAMS))
        warm = crowd.feed(COST_ROUNDS, slice(STREAMS, 2 * STREAMS))
        idle = _idle_share(server)
        stored = [_same(each.analyses(), crowd.answered[each]) for each in crowd.experiments]
        told = [
            _same(_heard(stream, len(crowd.answered[each])), crowd.answered[each])
            for each, stream in zip(followed, streams, strict=True)
        ]
    with Server(folder / "cold", warm_bytes=1) as server:
        evicted = Crowd(server, STREAMS)
        evicted.feed(1)
        cold = evicted.feed(COST_ROUNDS)
    unchanged = [
        _same(evicted.answered[one], crowd.answered[other][: 1 + COST_ROUNDS])
        for one, other in zip(evicted.experiments, followed, strict=True)
    ]
    median, tail = 1000 * np.percentile(whole.waits, [50, 99])
    wanted = EXPERIMENTS * (1 + ROUNDS) * STATE_BYTES
    return [
        Row(
            f"{EXPERIMENTS:,} experiments, {STREAMS} streams, a cycle a POST",
            f"{len(whole.waits) / whole.seconds:,.0f} cycles a second",
        ),
        Row(
            f"POST to answer, {CLIENTS} at once, 99th percentile",
            f"{tail:.0f} ms",
            f"median {median:.0f} ms",
        ),
        _all_row("Experiments with every cycle stored", stored),
        _all_row("Streams told of every cycle, once and in order", told),
        _all_row("Experiments evicted after each cycle, with the same numbers", unchanged),
        Row("Peak memory", _by_role(peaks, "{:.0f} MB", 1e-6)),
        Row(
            f"The worker's growth, with {wanted / 1e6:.0f} MB of ensembles to keep",
            f"{growth / 1e6:.0f} MB",
            f"budget {BUDGET / 1e6:.0f} MB",
            f"{growth / BUDGET:.2f}",
            "at most 1",
            growth <= BUDGET,
        ),
        _cost_row("CPU for a cycle, warm", warm),
        _cost_row("The same, with a stream", streamed),
        _cost_row("The same, cold, with no stream", cold),
        Row("Share of a core when all is idle", _by_role(idle, "{:.1%}")),
        Row(
            "Redis memory for an experiment with one cycle",
            f"{(begun - empty) / EXPERIMENTS / 1000:.1f} kB",
            f"{cycle_bytes / 1000:.1f} kB for each further cycle",
        ),
        Row("Gateway memory for a stream", f"{stream_bytes / 1000:.0f} kB"),
    ]


def _heard(stream: ClientConnection, expected: int) -> list[dict[str, Any]]:
    """All that has come, and no more waiting than for what is `expected`."""
    messages: list[dict[str, Any]] = []
    with suppress(TimeoutError):
        while True:
            messages.append(json.loads(stream.recv(0.1 if len(messages) < expected else 0)))
    return [message.get("analysis", message) for message in messages]


def _same(found: Sequence[dict[str, Any]], answered: Sequence[dict[str, Any]]) -> bool:
    numbered = [analysis["cycle"] for analysis in answered] == list(range(1, len(answered) + 1))
    return numbered and bool(unstamped(found) == unstamped(answered))


def _idle_share(server: Server) -> dict[str, float]:
    time.sleep(2)  # Until the worker has stopped lingering.
    before = cpu_seconds(server)
    time.sleep(IDLE_SECONDS)
    return {role: spent / IDLE_SECONDS for role, spent in cpu_seconds(server, before).items()}


def _used_memory(server: Server) -> int:
    return int(server.redis().info("memory")["used_memory"])


def _memory(server: Server, role: str, kind: str) -> int:
    (process,) = server.children(ROLES[role])
    return resident_bytes(process.pid, kind)


def _by_role(figures: Mapping[str, float], shown: str, scale: float = 1) -> str:
    return ", ".join(f"{role} {shown.format(scale * each)}" for role, each in figures.items())


def _cost_row(what: str, traffic: Traffic) -> Row:
    return Row(what, _by_role(traffic.cpu_seconds, "{:.2f} ms", 1000 / len(traffic.waits)))


def _all_row(what: str, checks: Sequence[bool]) -> Row:
    return Row(what, f"{sum(checks):,} of {len(checks):,}", goal="all", met=all(checks))
