"""Many clients at once, and what the server spends on them."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from http.client import HTTPConnection
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from tests.support.api import Experiment
from tests.support.processes import Server

ROLES = {"gateway": "gateway", "Redis": "valkey", "worker": "worker"}


class Traffic(NamedTuple):
    seconds: float
    waits: list[float]
    """From each POST to its answer."""
    answers: list[bytes]
    cpu_seconds: dict[str, float]
    """By role."""


def post_all(server: Server, posts: Sequence[tuple[Experiment, bytes]], clients: int) -> Traffic:
    """Each client takes the next post once its last, and the experiment's, is assimilated.

    They share the cores with the server, so they use `http.client`, which is cheaper than httpx.
    """
    own, opened = threading.local(), []

    def connect() -> None:
        own.connection = HTTPConnection(urlsplit(server.url).netloc, timeout=120)
        opened.append(own.connection)

    def post(
        experiment: Experiment, body: bytes, earlier: Future[Any] | None
    ) -> tuple[float, bytes]:
        if earlier:
            earlier.result()
        path, headers = (
            f"{experiment.path}/observations?wait=100",
            {"Content-Type": "application/json"},
        )
        started = time.perf_counter()
        own.connection.request("POST", path, body, headers)
        response = own.connection.getresponse()
        answer = response.read()
        assert response.status == 200, answer
        return time.perf_counter() - started, answer

    latest: dict[Experiment, Future[tuple[float, bytes]]] = {}
    futures = []
    before, started = cpu_seconds(server), time.perf_counter()
    with ThreadPoolExecutor(clients, initializer=connect) as pool:
        for experiment, body in posts:
            latest[experiment] = pool.submit(post, experiment, body, latest.get(experiment))
            futures.append(latest[experiment])
    seconds, spent = time.perf_counter() - started, cpu_seconds(server, since=before)
    for connection in opened:
        connection.close()
    waits, answers = zip(*(future.result() for future in futures), strict=True)
    return Traffic(seconds, list(waits), list(answers), spent)


def cpu_seconds(server: Server, since: dict[str, float] | None = None) -> dict[str, float]:
    return {
        role: sum(sum(child.cpu_times()[:2]) for child in server.children(word))
        - (since[role] if since else 0)
        for role, word in ROLES.items()
    }
