"""From the command to a server that is ready, with the kernels cached and without."""

import time
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import median

from benchmarks.report import Row, progress
from tests.support.processes import Server, log_lines

REPEATS = 3


def measure(folder: Path) -> list[Row]:
    progress("start: compiling the kernels afresh")
    first, told = _start(folder / "first", folder / "kernels")
    later = [_start(folder / f"later-{number}", folder / "kernels") for number in range(REPEATS)]
    silence = max(after - before for before, after in pairwise([0, *told, first]))
    return [
        Row("Start to ready, kernels cached", f"{median(seconds for seconds, _ in later):.1f} s"),
        Row(
            "The first start",
            f"{first:.0f} s",
            f"{len(told)} lines of progress, at most {silence:.0f} s apart",
            goal="shows progress",
            met=len(told) > 1,
        ),
    ]


def _start(folder: Path, cache: Path) -> tuple[float, list[float]]:
    """The seconds until `/readyz` says yes, and until each line of progress."""
    started = time.time()
    with Server(folder, cache_dir=cache) as server:
        seconds = time.time() - started
        told = [line["time"] for line in log_lines(server) if "compiling" in line["message"]]
    return seconds, [datetime.fromisoformat(moment).timestamp() - started for moment in told]
