"""Run the benchmarks, print the table of docs/performance.md, and fail if a goal is missed."""

import argparse
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.report import Row, machine, table

# Each is a module here, with a function `measure`.
BENCHMARKS = (
    "speed",
    "letkf",
    "kernel",
    "bootstrap",
    "molene",
    "equations",
    "latency",
    "late",
    "large",
    "grid",
    "crowd",
    "workers",
    "spread",
    "start",
    "memory",
    "ingest",
    "thinning",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {min(unknown)}; there are {', '.join(BENCHMARKS)}")
    # Not in /tmp, which may be in memory, where waiting for the disk would cost nothing.
    scratch = Path(__file__).parents[1] / ".tools"
    scratch.mkdir(exist_ok=True)
    rows: list[Row] = []
    for name in names:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            rows += import_module(f"benchmarks.{name}").measure(Path(folder))
    print(f"\n{table(rows)}\n\n{machine()}")
    if missed := [row.what for row in rows if not row.met]:
        sys.exit("\nGoals missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
