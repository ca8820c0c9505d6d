"""Large uploads: their speed, the gateway's memory, and what other requests notice."""

import gzip
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import Row, progress
from benchmarks.resident import resident_bytes
from benchmarks.uploads import Shape, load_plainly
from tests.support.api import Api
from tests.support.cases import LINE
from tests.support.processes import Server

READINGS, FEW, MANY = 1_000_000, 250_000, 2_000_000
LEAST_RATE, MOST_MEMORY_RATIO, MOST_WAIT = 100_000, 1.1, 0.25
PROBE_PAUSE = 0.05
SHAPES = (
    Shape("One sensor, CSV", "wide", 1),
    Shape("The same, newest first, gzipped", "wide", 1, "newest", "gzip"),
    Shape("Wide CSV, 50 sensors, in a form", "wide", 50, sent="form"),
    Shape("Long CSV, 50 sensors", "long", 50),
    Shape("The same, sorted by sensor", "long", 50, "sensor"),
    Shape("NDJSON, 50 sensors", "ndjson", 50),
    Shape("NDJSON, one sensor", "ndjson", 1),
    Shape("JSON list, 50 sensors", "json", 50),
    Shape("JSON list, one sensor", "json", 1),
)


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    waits: list[float]
    """Of the small posts during the upload."""
    idle_waits: list[float]
    gateway_seconds: float
    redis_seconds: float
    """Of processor time, which a busy machine changes less."""


def measure(folder: Path) -> list[Row]:
    rows, runs = [], []
    for shape in SHAPES:
        runs.append(run := upload(folder, shape, READINGS))
        rate, peer = READINGS / run.seconds, READINGS / _peer_seconds(folder, shape)
        progress(f"ingest: {rate:,.0f} a second, and the plain loader {peer:,.0f}")
        rows.append(
            Row(
                shape.title,
                f"{rate:,.0f} a second",
                f"plain loader {peer:,.0f}",
                f"{rate / peer:.1f} times as fast",
                f"at least {LEAST_RATE:,}",
                rate >= LEAST_RATE,
            )
        )
    few, many = (upload(folder, SHAPES[0], size).peak_bytes for size in (FEW, MANY))
    waits = np.concatenate([run.waits for run in runs])
    idle = np.concatenate([run.idle_waits for run in runs])
    slow = np.quantile(waits, 0.99)
    return [
        *rows,
        Row(
            f"Gateway's peak memory, {MANY:,} readings",
            f"{many / 1e6:.0f} MB",
            f"{runs[0].peak_bytes / 1e6:.0f} MB for {READINGS:,}, {few / 1e6:.0f} MB for {FEW:,}",
            f"{many / few:.2f}",
            f"at most {MOST_MEMORY_RATIO}",
            many / few <= MOST_MEMORY_RATIO,
        ),
        Row("The most for any shape", f"{max(run.peak_bytes for run in runs) / 1e6:.0f} MB"),
        Row(
            "A small post during an upload, median",
            f"{np.median(waits) * 1e3:.1f} ms",
            f"{np.median(idle) * 1e3:.1f} ms when idle",
        ),
        Row(
            "Its 99th percentile",
            f"{slow * 1e3:.0f} ms",
            f"{waits.max() * 1e3:.0f} ms at worst",
            goal=f"under {MOST_WAIT * 1e3:.0f} ms",
            met=bool(slow < MOST_WAIT),
        ),
    ]


def upload(folder: Path, shape: Shape, readings: int) -> Run:
    """On a new server, so that the peak of memory is this upload's."""
    path = folder / "readings"
    shape.write(path, readings)
    body = gzip.compress(path.read_bytes(), 1) if shape.sent == "gzip" else path.read_bytes()
    how = {"files": {"file": ("readings.csv", body)}} if shape.sent == "form" else {"content": body}
    with Server(folder / "server", workers=0) as server, ThreadPoolExecutor(1) as pool:
        target, bystander = server.api.create(shape.spec()), server.api.create(LINE)
        processes, times = [*server.children("gateway"), *server.children("valkey")], count()

        def probe() -> float:
            time.sleep(PROBE_PAUSE)
            start = time.perf_counter()
            bystander.send({"time": next(times), "values": [1, 2, 3]})
            return time.perf_counter() - start

        def post() -> float:
            with Api(server.url) as api:
                start = time.perf_counter()
                response = api.post(f"{target.path}/observations", **how)
                assert response.json().get("accepted") == readings, response.text
                return time.perf_counter() - start

        idle, waits = [probe() for _ in range(10)], []
        before = [sum(process.cpu_times()[:2]) for process in processes]
        posting = pool.submit(post)
        while not posting.done():
            waits.append(probe())
        used = np.subtract([sum(process.cpu_times()[:2]) for process in processes], before)
        peak = resident_bytes(processes[0].pid)
        run = Run(posting.result(), peak, waits, idle, *used)
    shutil.rmtree(folder / "server")
    progress(
        f"ingest: {shape.title}, {readings:,}: {run.seconds:.1f} s; processor time "
        f"{run.gateway_seconds:.1f} s in the gateway and {run.redis_seconds:.1f} s in Redis; "
        f"{run.peak_bytes / 1e6:.0f} MB; others waited up to {max(waits) * 1e3:.0f} ms"
    )
    return run


def _peer_seconds(folder: Path, shape: Shape) -> float:
    """For the file of the last upload."""
    with Server(folder / "peer", workers=0) as server, server.redis() as redis:
        start = time.perf_counter()
        assert load_plainly(shape, folder / "readings", redis) == READINGS
        seconds = time.perf_counter() - start
    shutil.rmtree(folder / "peer")
    return seconds
