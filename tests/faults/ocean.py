"""An ocean whose forecasts are worth spreading, for the tests of that."""

import numpy as np

from tests.support.api import unstamped
from tests.support.processes import eventually

SETTINGS = {"log_level": "debug", "spread_seconds": 0}
TOOK = "took a share"
# On a busy machine, a fault can come only after the share that it was meant for.
TRIES = 5


def ocean(size, members, **model):
    sensors = [
        {"id": f"s{at}", "position": {"x": at + 0.5, "y": 2.0 * at % 6}, "std": 0.3}
        for at in range(4)
    ]
    return {
        "model": {"type": "qg_two_layer", "size": size, **model},
        "filter": {"type": "eakf", "members": members, "localization": {"radius": 2}},
        "sensors": sensors,
        "initial": {"time": 0},
    }


def reading(cycle, interval):
    values = np.random.default_rng(cycle).normal(size=4)
    return {"time": round(cycle * interval, 9), "values": values.tolist()}


def outcome(experiment):
    """The analyses hold each variable's mean, std and quantiles, to the last bit."""
    return unstamped(experiment.analyses())


def next_to_take_a_share(workers, provoke):
    """The first of `workers` to log that after `provoke` is called."""

    def taken():
        return [worker.log.count(TOOK) for worker in workers]

    before = taken()
    provoke()
    return eventually(
        lambda: next(
            (w for w, now, then in zip(workers, taken(), before, strict=True) if now > then), None
        ),
        120,
        "a share to be taken",
    )
