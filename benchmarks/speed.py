"""Lee and Majda's Lorenz-96 under `eakf`, against DAPPER; and the worker's memory."""

import re
from pathlib import Path

from benchmarks import case
from benchmarks.race import Race
from benchmarks.report import Row, progress
from tests.support.cases import lorenz96_twin
from tests.support.processes import Server

CYCLES, WARM_UP_CYCLES, SPIN_UP_CYCLES = 500, 10, 100
LEAST_SPEEDUP, MOST_MEGABYTES = 40, 400


def measure(folder: Path) -> list[Row]:
    own = race()
    progress("speed: compiling the kernels afresh")
    with Server(folder / "first", cache_dir=folder / "kernels") as server:
        case.assimilate(server.api.create(own.spec), own.records)
        peak_compiling = _worker_peak(server)
    with Server(folder / "second", cache_dir=folder / "kernels") as server:
        return [
            *own.run(server, folder),
            _memory_row("Worker's peak memory", _worker_peak(server)),
            _memory_row("The same, if it compiled its kernels", peak_compiling),
        ]


def race() -> Race:
    states, later = lorenz96_twin(CYCLES + 1)
    records = [{**record, "time": record["time"] - case.INTERVAL} for record in later[1:]]
    # From the climatology, DAPPER's filter often never finds the truth.
    spec = case.spec(dt=0.001) | {"initial": {"time": 0, "mean": states[0].tolist(), "std": 0.5}}
    title = "Time per cycle, `eakf` with 40 variables"
    return Race(title, spec, records, states[1:], WARM_UP_CYCLES, SPIN_UP_CYCLES, LEAST_SPEEDUP)


def _worker_peak(server: Server) -> float:
    """The most resident memory that the worker has ever had, in MB."""
    (worker,) = server.children("worker")
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.pid}/status").read_text())
    return int(kibibytes) * 1024 / 1e6


def _memory_row(what: str, megabytes: float) -> Row:
    goal = f"under {MOST_MEGABYTES} MB"
    return Row(what, f"{megabytes:.0f} MB", goal=goal, met=megabytes < MOST_MEGABYTES)
