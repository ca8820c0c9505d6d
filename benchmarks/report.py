"""What the benchmarks print."""

import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    figure: str
    beside: str = ""
    ratio: str = ""
    goal: str = ""
    met: bool = True


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def table(rows: list[Row]) -> str:
    lines = ["| measure | figure | beside | ratio | goal |", "|---|---|---|---|---|"]
    for row in rows:
        goal = row.goal if row.met else f"{row.goal}: **missed**"
        lines.append(f"| {row.what} | {row.figure} | {row.beside} | {row.ratio} | {goal} |")
    return "\n".join(lines)


def machine() -> str:
    named = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    return (
        f"Measured on {named[1] if named else platform.machine()}, {os.cpu_count()} cores, "
        f"with Python {platform.python_version()}, NumPy {version('numpy')} "
        f"and numba {version('numba')}."
    )
