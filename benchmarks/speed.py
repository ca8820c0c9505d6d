"""Lee and Majda's Lorenz-96 under `eakf`, against DAPPER; and the worker's memory."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks import case
from benchmarks.race import Race
from benchmarks.report import Row, progress
from benchmarks.resident import resident_bytes
from tests.support.cases import lorenz96_twin
from tests.support.processes import Server

CYCLES, WARM_UP_CYCLES, SPIN_UP_CYCLES = 500, 10, 100
LEAST_SPEEDUP, MOST_MEGABYTES = 40, 400


def measure(folder: Path) -> list[Row]:
    own = race()
    progress("speed: compiling the kernels afresh")
    with ThreadPoolExecutor(1) as thread:
        starting = thread.submit(Server, folder / "server", cache_dir=folder / "kernels")
        # Sampled, as a worker that has compiled starts afresh, and its peak with it.
        peak_compiling = 0.0
        while not wait([starting], 0.05).done:
            peak_compiling = max(peak_compiling, _worker_peak())
    with starting.result() as server:
        return [
            *own.run(server, folder),
            _memory_row("Worker's peak memory", _worker_peak()),
            _memory_row("The same, while a first start compiles", peak_compiling),
        ]


def race() -> Race:
    states, later = lorenz96_twin(CYCLES + 1)
    records = [{**record, "time": record["time"] - case.INTERVAL} for record in later[1:]]
    # From the climatology, DAPPER's filter often never finds the truth.
    spec = case.spec(dt=0.001) | {"initial": {"time": 0, "mean": states[0].tolist(), "std": 0.5}}
    title = "Time per cycle, `eakf` with 40 variables"
    return Race(title, spec, records, states[1:], WARM_UP_CYCLES, SPIN_UP_CYCLES, LEAST_SPEEDUP)


def _worker_peak() -> float:
    """The most resident memory that the worker has had, in MB; 0 while there is none."""
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if "worker" in child.cmdline():
                return resident_bytes(child.pid) / 1e6
    return 0.0


def _memory_row(what: str, megabytes: float) -> Row:
    goal = f"under {MOST_MEGABYTES} MB"
    return Row(what, f"{megabytes:.0f} MB", goal=goal, met=megabytes < MOST_MEGABYTES)
