"""One experiment with the ocean at 256², on two workers and on one."""

import io
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import numpy as np

from assimilo_core.arrays import Floats
from benchmarks.case import Record, assimilate
from benchmarks.report import Row, progress
from tests.support.api import Experiment
from tests.support.processes import Server, eventually

MEMBERS, INTERVAL, CYCLES, SENSORS_A_SIDE = 16, 0.008, 3, 4
PLACES = 2 * np.pi * (np.arange(SENSORS_A_SIDE) + 0.5) / SENSORS_A_SIDE
SPEC = {
    "model": {"type": "qg_two_layer", "size": 256},
    "filter": {"type": "eakf", "members": MEMBERS, "localization": {"radius": 2.1}},
    "sensors": [
        {"id": f"{x:.1f} {y:.1f}", "position": {"x": x, "y": y}, "std": 0.28}
        for x in PLACES.tolist()
        for y in PLACES.tolist()
    ],
    "initial": {"time": 0},
}


def measure(folder: Path) -> list[Row]:
    progress("spread: the ocean at 256², on one worker and on two")
    with ExitStack() as stack:
        servers = [stack.enter_context(Server(folder / str(n), workers=n)) for n in (1, 2)]
        eventually(lambda: servers[1].api.metric("assimilo_workers") == 2)
        experiments = [server.api.create(SPEC) for server in servers]
        # The first cycle, which is not timed, draws the prior and makes no forecast.
        seconds = [[assimilate(each, [record]) for each in experiments] for record in _records()]
        one, two = map(median, zip(*seconds[1:], strict=True))
        difference = np.abs(_members(experiments[0]) - _members(experiments[1])).max()
        helped = servers[1].api.metric("assimilo_spread_members_total")
    return [
        Row(
            f"A cycle of the ocean at 256², {MEMBERS} members, on two workers",
            f"{two:.2f} s",
            f"one worker {one:.2f} s",
            f"{one / two:.2f} times as fast",
        ),
        Row("Members that the second worker advanced", f"{helped:.0f} of {MEMBERS * CYCLES}"),
        Row(
            "Largest difference between their ensembles",
            f"{difference:g}",
            goal="0",
            met=bool(difference == 0),
        ),
    ]


def _records() -> list[Record]:
    """Of a steady pattern of eddies."""
    values = (2 * np.outer(np.sin(PLACES), np.cos(PLACES))).ravel().tolist()
    return [{"time": round(cycle * INTERVAL, 6), "values": values} for cycle in range(CYCLES + 1)]


def _members(experiment: Experiment) -> Floats:
    path, headers = f"{experiment.path}/ensemble", {"Accept": "application/x-npy"}
    response = experiment.api.get(path, headers=headers).raise_for_status()
    return np.asarray(np.load(io.BytesIO(response.content)))
