"""The short way through a Kalman cycle, against the general one."""

import numpy as np
import pytest

from assimilo_core import Assimilator, DivergenceError, Frame
from assimilo_core.filters.kalman import condition, is_singular
from assimilo_core.frames import by_cycle
from assimilo_store.formats import encode_analysis, encode_state
from tests.core.helpers import LINEAR, codes, field, sensors_on, still, textbook_update

KALMAN = {"filter": {"type": "kalman"}}
FIELD = {
    "model": field(points=[{"x": x} for x in range(11)]),
    "sensors": [*sensors_on([9, 0, 4]), {"id": "between", "position": {"x": 2.5}, "std": 0.5}],
}


def both_ways(spec, records):
    """The analyses, which must agree to the bit, and how many of them went the short way."""
    short, full = Assimilator(spec | KALMAN), Assimilator(spec | KALMAN)
    general, in_full = [], short.step_in_full
    short.step_in_full = lambda *given: general.append(given) or in_full(*given)
    state, analyses = None, []
    for frames in by_cycle(short.frames(records), short.spec.clock):
        found = short.step(state, frames)
        state, analysis = full.step_in_full(state, frames)
        assert encode_state(found[0]) == encode_state(state)
        assert encode_analysis(found[1]) == encode_analysis(analysis)
        analyses.append(analysis)
    return analyses, len(analyses) - len(general)


def readings(spec, count=60):
    random = np.random.default_rng(0)
    values = random.normal(size=(count, len(spec["sensors"]))).round(1).astype(object)
    values[random.random(values.shape) < 0.2] = None
    return [{"time": time, "values": list(row)} for time, row in enumerate(values)]


@pytest.mark.parametrize("spec", [LINEAR, FIELD])
def test_uneventful_cycles_go_the_short_way_to_the_same_bits(spec):
    assert both_ways(spec, readings(spec))[1] > 50


def test_eventful_cycles_keep_their_warnings_and_their_own_places():
    records = readings(FIELD)
    records[10]["values"][0] = 100
    records[20]["values"] = [None] * 4
    records[40:50] = [{"time": time, "values": [5 * (-1) ** time] * 4} for time in range(40, 50)]
    records.append({"time": 30, "sensor": "visitor", "variable": 6, "std": 1, "value": 0.5})
    analyses, short = both_ways(FIELD, records)
    assert {"far_reading", "lost_track"} <= {code for each in analyses for code in codes(each)}
    assert "visitor" in analyses[30].sensors
    assert 30 < short < 50


@pytest.mark.parametrize(
    "keys",
    [{"scale": 2}, {"offset": 1}, {"max": 0.5}, {"evaluate_only": True}, {"bias": {"std": 1}}],
)
def test_what_a_sensor_asks_for_is_done(keys):
    spec = FIELD | {"sensors": [FIELD["sensors"][0] | keys, *FIELD["sensors"][1:]]}
    both_ways(spec, readings(spec))


@pytest.mark.parametrize("keys", [{"quality": True}, {"window": 2}])
def test_what_a_spec_asks_for_is_done(keys):
    both_ways(FIELD | keys, readings(FIELD))


def test_a_certain_forecast_is_warned_of():
    spec = {"model": still(2), "sensors": sensors_on([0]), "initial": {"mean": 0, "std": [1, 0]}}
    analyses, _ = both_ways(spec, [{"time": time, "values": [1]} for time in range(3)])
    assert "singular_covariance" in codes(analyses[-1])


def test_an_overflow_is_an_error():
    model = {"type": "linear", "transition": [[10]], "noise_covariance": [[1]]}
    spec = {"model": model, "sensors": sensors_on([0]), "initial": {"mean": 0, "std": 1}}
    assimilator = Assimilator(spec | KALMAN)
    state, _ = assimilator.step(None, [Frame(0.0, {"s0": 1.0})])
    with pytest.raises(DivergenceError, match="forecast overflowed"):
        assimilator.step(state, [Frame(1000.0, {"s0": 1.0})])


@pytest.mark.parametrize("size", [2, 3, 4, 5, 8, 9, 16, 43])
def test_the_kernels_suit_every_size(size):
    random = np.random.default_rng(size)
    root, mean, row = (random.normal(size=shape) for shape in [(size, 2 * size), size, size])
    covariance, one = root @ root.T, np.ones(1)
    assert not is_singular(covariance)
    covariance_with_a_copy = covariance[np.ix_(*[[*range(size), 0]] * 2)]
    assert is_singular(covariance_with_a_copy)
    expected = textbook_update(mean, covariance, row[None], one, one)
    condition(mean, covariance, np.array([0, size]), np.arange(size), row, one, one)
    np.testing.assert_allclose(mean, expected[0], atol=1e-10)
    np.testing.assert_allclose(covariance, expected[1], atol=1e-10)
