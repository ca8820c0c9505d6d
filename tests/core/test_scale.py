"""Large states: what a cycle holds in memory, and that the filters still work."""

import tracemalloc

import numpy as np
import pytest

from assimilo_core import Assimilator, Frame
from assimilo_core.filters.parts.resampling import SCHEMES, resample
from assimilo_core.kernel_streams import for_kernels
from assimilo_core.models.base import runge_kutta
from assimilo_core.models.lorenz96 import tendency
from assimilo_core.randomness import Randomness
from tests.core.helpers import sensors_on

MEMBERS = 50
NEAR = {"localization": {"radius": 10}}
LETKF = {"type": "letkf", "inflation": {"multiplicative": 1.05}, **NEAR}
TUNED = {"inflation": {"self_tuning": True, "adaptive": True}}


def ring(size, every, method, **keys):
    return {
        "model": {"type": "lorenz96", "size": size, "dt": 0.05},
        "sensors": sensors_on(range(0, size, every), 0.3),
        "filter": {"members": MEMBERS, **method},
        "initial": {"time": 0},
        **keys,
    }


def peak_in_ensembles(size, method):
    """Over cycles that lack some sensors, or have an outlier."""
    assimilator, state = Assimilator(ring(size, 10, method, quality=True)), None
    generator = np.random.default_rng(0)
    tracemalloc.start()
    try:
        for cycle, (first, lacking) in enumerate([(2, 0), (1e3, 0), (2, 0), (2, 1)], 1):
            values = [first, *generator.normal(2, 1, size // 10 - lacking - 1).tolist()]
            read = dict(zip(assimilator.spec.sensor_ids, values, strict=False))
            state = assimilator.step(state, [Frame(0.05 * cycle, read)])[0]
        return tracemalloc.get_traced_memory()[1] / (8 * size * MEMBERS)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "method",
    [
        {"type": "clustered"},
        LETKF,
        pytest.param({"type": "clustered", **NEAR}, marks=pytest.mark.long),
        pytest.param({"type": "eakf", "rotate": True, **NEAR, **TUNED}, marks=pytest.mark.long),
    ],
)
def test_a_cycle_holds_the_state_before_it_the_new_one_and_no_third(method):
    # Compiling is not to count.
    peak_in_ensembles(200, method)
    assert 2 < peak_in_ensembles(40_000, method) < 3


@pytest.mark.parametrize("method", [{"type": "clustered"}, LETKF])
@pytest.mark.parametrize("size", [1000, pytest.param(30_000, marks=pytest.mark.long)])
def test_a_long_ring_is_tracked_along_its_whole_length(size, method):
    def advanced(state):
        return runge_kutta(lambda x: tendency(x, 8), state, 0.05)

    generator = np.random.default_rng(0)
    truth = generator.normal(2, 3, size)
    for _ in range(100):
        truth = advanced(truth)
    free = truth + generator.normal(0, 1, size)
    spec = ring(size, 2, method, initial={"time": 0, "mean": free, "std": 1})
    records = []
    for cycle in range(1, 41):
        truth, free = advanced(truth), advanced(free)
        records.append({"time": 0.05 * cycle, "values": generator.normal(truth[::2], 0.3)})
    *_, last = Assimilator(spec).run(records)
    by_tenth = np.sqrt(np.mean((last.mean - truth).reshape(10, -1) ** 2, axis=1))
    assert by_tenth.max() < 0.3
    assert np.sqrt(np.mean((free - truth) ** 2)) > 3


def test_a_stream_for_kernels_draws_what_the_stream_itself_would():
    weights = np.random.default_rng(0).dirichlet(np.ones(MEMBERS))
    for time in 0.0, 1.0, 0.0:
        plain, kept = (Randomness(3, time).stream("resampling") for _ in range(2))
        kept = for_kernels(kept)
        drawn = [resample(weights, SCHEMES["systematic"], each) for each in (plain, kept)]
        assert np.array_equal(*drawn)
        assert kept.random() == plain.random()
