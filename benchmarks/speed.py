"""A batch of 500 cycles through the whole service, against DAPPER in its own process."""

import re
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks import case
from benchmarks.peers import run_peer
from benchmarks.report import Row, progress
from tests.support.cases import lorenz96_twin, rmse
from tests.support.processes import Server

CYCLES, WARM_UP_CYCLES, REPEATS = 500, 10, 3
LEAST_SPEEDUP, MOST_MEGABYTES = 20, 400
# Speed counts only if the two filters do equally well.
MOST_ERROR_RATIO = 1.1


class Run(NamedTuple):
    milliseconds: float
    """Per cycle."""
    error: float


def measure(folder: Path) -> list[Row]:
    states, later = lorenz96_twin(CYCLES + 1)
    truth = states[1:]
    records = [{**record, "time": record["time"] - case.INTERVAL} for record in later[1:]]
    # From the climatology, DAPPER's filter often never finds the truth.
    spec = case.spec(dt=0.001) | {"initial": {"time": 0, "mean": states[0].tolist(), "std": 0.5}}
    progress("speed: compiling the kernels afresh")
    with Server(folder / "first", cache_dir=folder / "kernels") as server:
        case.assimilate(server.api.create(spec), records)
        peak_compiling = _worker_peak(server)
    ours, theirs = [], []
    with Server(folder / "second", cache_dir=folder / "kernels") as server:
        case.assimilate(server.api.create(spec), records[:WARM_UP_CYCLES])
        for seed in range(REPEATS):
            experiment = server.api.create(spec, seed=seed)
            seconds = case.assimilate(experiment, records)
            ours.append(Run(1000 * seconds / CYCLES, rmse(experiment.analyses(), truth)))
            seconds, means = _run_dapper(folder, experiment.get()["spec"], records)
            theirs.append(Run(1000 * seconds / CYCLES, rmse([{"mean": m} for m in means], truth)))
            progress(f"speed: {ours[-1][0]:.2f} ms a cycle, and DAPPER {theirs[-1][0]:.1f} ms")
        peak = _worker_peak(server)
    our, their = (Run(*map(median, zip(*runs, strict=True))) for runs in (ours, theirs))
    speedup, error_ratio = their.milliseconds / our.milliseconds, our.error / their.error
    return [
        Row(
            "Time per cycle, POST to stored",
            f"{our.milliseconds:.2f} ms",
            f"DAPPER {their.milliseconds:.1f} ms",
            f"{speedup:.1f} times as fast",
            f"at least {LEAST_SPEEDUP}",
            speedup >= LEAST_SPEEDUP,
        ),
        Row(
            "RMSE of those runs",
            f"{our.error:.3f}",
            f"DAPPER {their.error:.3f}",
            f"{error_ratio:.2f}",
            f"within {MOST_ERROR_RATIO} times",
            max(error_ratio, 1 / error_ratio) <= MOST_ERROR_RATIO,
        ),
        _memory_row("Worker's peak memory", peak),
        _memory_row("The same, if it compiled its kernels", peak_compiling),
    ]


def _run_dapper(
    folder: Path, spec: dict[str, Any], records: list[case.Record]
) -> tuple[float, list[list[float]]]:
    # DAPPER reads this on import, and would otherwise make a folder in the user's home.
    (folder / "dpr_config.yaml").write_text('data_root: "$cwd"\nliveplotting: no\n')
    task = {"spec": spec, "records": records, "warm_up_cycles": WARM_UP_CYCLES}
    result = run_peer("dapper", task, folder)
    return result["seconds"], result["means"]


def _worker_peak(server: Server) -> float:
    """The most resident memory that the worker has ever had, in MB."""
    (worker,) = server.children("worker")
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.pid}/status").read_text())
    return int(kibibytes) * 1024 / 1e6


def _memory_row(what: str, megabytes: float) -> Row:
    goal = f"under {MOST_MEGABYTES} MB"
    return Row(what, f"{megabytes:.0f} MB", goal=goal, met=megabytes < MOST_MEGABYTES)
