import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from assimilo_core.beliefs import QUANTILES, Ensemble, Gaussian
from assimilo_core.quantiles import MANY_MEMBERS, plain_quantiles


def summary(values, weights):
    weights = np.array([weights], float) / np.sum(weights)
    return Ensemble(np.array([values], float), weights, np.zeros(1, np.int64)).summary()[:, 0]


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=60))
def test_equal_weights_give_numpys_figures(values):
    quantiles = np.quantile(values, QUANTILES, method="hazen")
    expected = [np.mean(values), np.std(values, ddof=1), *quantiles]
    np.testing.assert_allclose(summary(values, np.ones(len(values))), expected, atol=1e-6)


def test_weighted_quantiles_by_hand():
    # The members stand at levels 0.1, 0.35 and 0.75; the weightless one is ignored.
    found = summary([4, 1, 1e9, 2], [0.5, 0.2, 0, 0.3])
    assert found[0] == pytest.approx(2.8)
    assert found[2:] == pytest.approx([1, 2.75, 4])


def test_weights_that_trace_a_normal_give_its_figures():
    values = np.random.default_rng(0).permutation(np.linspace(-20, 20, 20_001))
    expected = [1, 2, *norm.ppf(QUANTILES, 1, 2)]
    np.testing.assert_allclose(summary(values, norm.pdf(values, 1, 2)), expected, atol=1e-3)


def test_each_variable_takes_the_weights_of_its_cluster():
    weights = np.array([[0.25, 0.75], [1.0, 0.0]])
    ensemble = Ensemble(np.tile([0.0, 4], (3, 1)), weights, np.array([1, 0, 1]))
    assert ensemble.summary()[0].tolist() == [0, 3, 0]


SHAPES = {
    "normal": lambda draws: draws,
    "two distant modes": lambda draws: draws + 1e4 * np.sign(draws),
    "heavy tails": lambda draws: 1 / draws**3,
    "narrow": lambda draws: 1e6 + 1e-3 * draws,
    "constant": lambda draws: 0 * draws + 3,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("unevenness", [0, 1, 30])
@pytest.mark.parametrize(("size", "count"), [(700, 50), (6, MANY_MEMBERS + 1)])
def test_quantiles_equal_their_plain_twin(size, count, unevenness, shape):
    generator = np.random.default_rng(0)
    members = SHAPES[shape](generator.normal(size=(size, count)))
    weights = np.exp(unevenness * generator.normal(size=(3, count)))
    weights /= weights.sum(axis=1, keepdims=True)
    clusters = np.arange(size) % 3
    expected = [
        plain_quantiles(values, weights[cluster], np.array(QUANTILES))
        for values, cluster in zip(members, clusters, strict=True)
    ]
    found = Ensemble(members, weights, clusters).summary()[2:].T
    np.testing.assert_allclose(found - members[:, :1], expected - members[:, :1], 1e-7, 1e-9)


def test_many_members_with_few_values_have_numpys_quantiles():
    values = np.random.default_rng(0).permutation(np.arange(20_000) // 1000)
    expected = np.quantile(values, QUANTILES, method="hazen")
    np.testing.assert_allclose(summary(values, np.ones(len(values)))[2:], expected, atol=1e-6)


@pytest.mark.parametrize("unevenness", [0, 1])
def test_a_summary_makes_no_copy_of_the_ensemble(unevenness):
    weights = 1 + unevenness * np.arange(50.0)[None]
    ensemble = Ensemble(np.ones((20_000, 50)), weights / weights.sum(), np.zeros(20_000, np.int64))
    ensemble.summary()
    tracemalloc.start()
    ensemble.summary()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < ensemble.members.nbytes / 4


def test_a_gaussian_has_normal_quantiles_and_draws_with_its_moments():
    gaussian = Gaussian(np.array([1.0, -2]), np.array([[4.0, 2], [2, 1]]))
    np.testing.assert_allclose(gaussian.summary()[2:, 0], norm.ppf(QUANTILES, 1, 2))
    members = gaussian.as_ensemble(0, 0.0).members
    np.testing.assert_allclose(members.mean(axis=1), gaussian.mean)
    np.testing.assert_allclose(np.cov(members), gaussian.covariance)
