"""What a chart's data costs when the server thins it, beside fetching all that it is cut from."""

from pathlib import Path
from statistics import median
from time import perf_counter

from benchmarks.report import Row, progress
from tests.support import large
from tests.support.api import Experiment
from tests.support.processes import Server

REPEATS = 3


def measure(folder: Path) -> list[Row]:
    with Server(folder) as server:
        progress("thinning: filling two experiments")
        long, wide = large.long_history(server.api), large.wide_state(server.api)
        first, _ = _fetch(long, "/series")
        return [
            _row(f"One variable over {large.CYCLES:,} cycles", long, "/series", "/estimates"),
            Row("The first time, with the search for rejected readings", f"{1000 * first:.0f} ms"),
            _row(
                f"Space and time, {large.VARIABLES:,} variables by {large.WIDE_CYCLES} cycles",
                wide,
                "/field",
                "/estimates",
            ),
            _row("One of those variables' members", wide, "/distribution", "/ensemble"),
        ]


def _row(what: str, experiment: Experiment, thinned: str, whole: str) -> Row:
    figures = []
    for route in (thinned, whole):
        runs = [_fetch(experiment, route) for _ in range(REPEATS)]
        figures.append((median(seconds for seconds, _ in runs), runs[0][1]))
    own, peer = (f"{1000 * seconds:,.0f} ms, {size / 1000:,.0f} kB" for seconds, size in figures)
    ratio = figures[1][0] / figures[0][0]
    return Row(what, own, f"`{whole}` {peer}", f"{ratio:.1f} times as fast")


def _fetch(experiment: Experiment, route: str) -> tuple[float, int]:
    began = perf_counter()
    response = experiment.api.get(experiment.path + route).raise_for_status()
    return perf_counter() - began, len(response.content)
