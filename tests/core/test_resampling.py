import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from assimilo_core.filters.parts.resampling import SCHEMES, plain_resample, resample

pytestmark = pytest.mark.parametrize("scheme", SCHEMES)
WEIGHTS = st.lists(st.just(0.0) | st.floats(0, 1), min_size=2, max_size=40).filter(any)


def test_frequencies_are_the_weights(scheme):
    weights, generator = np.array([0.1, 0.15, 0.3, 0.45]), np.random.default_rng(0)
    parents = np.ravel([resample(weights, SCHEMES[scheme], generator) for _ in range(20_000)])
    # Four standard errors of independent draws, which every scheme beats.
    np.testing.assert_allclose(np.bincount(parents) / len(parents), weights, atol=0.007)


@given(WEIGHTS, st.integers(0, 999))
def test_survivors_keep_their_slots_and_the_weightless_die(scheme, weights, seed):
    weights = np.array(weights) / sum(weights)
    parents = resample(weights, SCHEMES[scheme], np.random.default_rng(seed))
    assert (parents[parents] == parents).all()
    assert (weights[parents] > 0).all()
    excess = np.bincount(parents, minlength=len(weights)) - weights * len(weights)
    assert excess.min() >= {"residual": -1, "systematic": -1, "stratified": -2}[scheme]
    assert excess.max() <= {"residual": len(weights), "systematic": 1, "stratified": 2}[scheme]


@pytest.mark.parametrize("unevenness", [0.1, 1, 30])
@pytest.mark.parametrize("count", [2, 7, 5000])
def test_it_equals_its_plain_twin(scheme, count, unevenness):
    for seed in range(10):
        weights = np.exp(unevenness * np.random.default_rng(seed).normal(size=count))
        tuned, plain = (
            each(weights / weights.sum(), SCHEMES[scheme], np.random.default_rng(seed))
            for each in (resample, plain_resample)
        )
        np.testing.assert_array_equal(tuned, plain)


@pytest.mark.parametrize("count", [2, 49, 1000])
def test_equal_weights_change_nothing(scheme, count):
    parents = resample(np.full(count, 1 / count), SCHEMES[scheme], np.random.default_rng(0))
    assert parents.tolist() == list(range(count))
