"""One cycle, from its POST to the answer, against the least that the gateway can do."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np

from benchmarks.report import Row
from tests.support.cases import lorenz96_spec, lorenz96_twin, rmse
from tests.support.processes import Server

CYCLES, WARM_UP_CYCLES = 2000, 100
MOST_RATIO = 8
# Of the truth's own spread, which is about the error of a filter that has lost track.
MOST_ERROR_SHARE = 0.1

Send = Callable[[str, str, bytes | None], bytes]
"""Takes the method, the path and the body, and returns the answer's body."""


def measure(folder: Path) -> list[Row]:
    with (
        Server(folder) as server,
        closing(HTTPConnection(server.url.partition("//")[2])) as connection,
    ):

        def by_httpx(method: str, path: str, body: bytes | None) -> bytes:
            return bytes(server.api.request(method, path, content=body).content)

        def by_http_client(method: str, path: str, body: bytes | None) -> bytes:
            connection.request(method, path, body)
            return connection.getresponse().read()

        # A client's own time is on both sides of the ratio, so a lean one makes it larger.
        return _rows(server, "httpx", by_httpx) + _rows(server, "http.client", by_http_client)


def _rows(server: Server, client: str, send: Send) -> list[Row]:
    truth, records = lorenz96_twin(WARM_UP_CYCLES + CYCLES)
    experiment = server.api.create(lorenz96_spec(dt=0.001, type="clustered"))
    probes, cycles, analyses = [], [], []
    for body in [json.dumps(record).encode() for record in records]:
        started = time.perf_counter()
        probe = send("GET", "/healthz", None)
        probed = time.perf_counter()
        answer = send("POST", f"{experiment.path}/observations?wait=60", body)
        answered = time.perf_counter()
        assert json.loads(probe)["status"] == "alive"
        probes.append(probed - started)
        cycles.append(answered - probed)
        analyses.append(json.loads(answer)["analysis"])
    assert [analysis["cycle"] for analysis in analyses] == list(range(1, len(records) + 1))
    (median, tail), (probe_median, probe_tail) = (
        1000 * np.percentile(seconds[WARM_UP_CYCLES:], [50, 99]) for seconds in (cycles, probes)
    )
    error, spread = rmse(analyses, truth, WARM_UP_CYCLES), truth.std()
    return [
        Row(
            f"One `clustered` cycle by {client}, POST to answer, median",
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
