"""`letkf` on Lorenz-96 with 1,000 variables, all read, against DAPPER's LETKF."""

from functools import partial
from pathlib import Path

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.models.base import runge_kutta
from assimilo_core.models.lorenz96 import tendency
from benchmarks.race import Race
from benchmarks.report import Row
from tests.support.processes import Server

SIZE, FORCING, STEP, ERROR = 1000, 8, 0.05, 1.0
METHOD = {
    "type": "letkf",
    "members": 20,
    "localization": {"radius": 21.84},
    "inflation": {"multiplicative": 1.04},
}
CYCLES, WARM_UP_CYCLES, SPIN_UP_CYCLES = 60, 3, 20
LEAST_SPEEDUP = 15
# One run of DAPPER takes half a minute.
PEER_REPEATS = 1


def measure(folder: Path) -> list[Row]:
    with Server(folder) as server:
        return race().run(server, folder)


def race() -> Race:
    generator = np.random.default_rng(0)
    start, truth = _truth(generator.standard_normal(SIZE))
    readings = generator.normal(truth, ERROR).tolist()
    spec = {
        "model": {"type": "lorenz96", "size": SIZE, "forcing": FORCING, "dt": STEP},
        "filter": METHOD,
        "sensors": [{"id": f"s{i}", "variable": i, "std": ERROR} for i in range(SIZE)],
        "initial": {"time": 0, "mean": start.tolist(), "std": 0.5},
    }
    records = [{"time": round(STEP * k, 6), "values": row} for k, row in enumerate(readings, 1)]
    title = "Time per cycle, `letkf` with 1,000 variables"
    return Race(
        title, spec, records, truth, WARM_UP_CYCLES, SPIN_UP_CYCLES, LEAST_SPEEDUP, PEER_REPEATS
    )


def _truth(state: Floats) -> tuple[Floats, Floats]:
    """A state on the attractor, and the (cycles, variables) that follow it."""
    states = []
    for _ in range(400 + CYCLES):
        state = runge_kutta(partial(tendency, forcing=FORCING), state, STEP)
        states.append(state)
    return states[-CYCLES - 1], np.array(states[-CYCLES:])
