"""Experiments of the sizes at which the dashboard has to stay smooth."""

import numpy as np

from assimilo_core import simulate
from tests.support.cases import NILE

CYCLES, VARIABLES, WIDE_CYCLES = 100_000, 10_000, 300
SPIKES = list(range(777, CYCLES, 9973))


def long_history(api):
    """A random walk, whose sensor is out of range at the times `SPIKES`."""
    generator = np.random.default_rng(1)
    values = np.cumsum(generator.normal(0, 38, CYCLES)) + generator.normal(0, 123, CYCLES)
    values[SPIKES] = 1e6
    sensors = [NILE["sensors"][0] | {"max": 1e5}]
    experiment = api.create(NILE, sensors=sensors, initial=NILE["initial"] | {"time": 0})
    experiment.send([{"time": t, "values": [value]} for t, value in enumerate(values.tolist())])
    assert experiment.settled(600)["cycles"] == CYCLES
    return experiment


def wide_state(api):
    """Lorenz-96, with a sensor on every tenth variable."""
    spec = {
        "model": {"type": "lorenz96", "size": VARIABLES, "dt": 0.05},
        "filter": {"type": "eakf", "members": 10, "localization": {"radius": 4}},
        "sensors": [{"id": f"s{i}", "variable": i, "std": 0.5} for i in range(0, VARIABLES, 10)],
        "initial": {"time": 0},
    }
    times = [round(0.05 * cycle, 2) for cycle in range(1, WIDE_CYCLES + 1)]
    experiment = api.create(spec)
    experiment.send([moment.record for moment in simulate(spec, times, seed=1)])
    assert experiment.settled(600)["cycles"] == WIDE_CYCLES
    return experiment
