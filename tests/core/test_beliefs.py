import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from assimilo_core.beliefs import QUANTILES, Ensemble, Gaussian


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


def test_a_gaussian_has_normal_quantiles_and_draws_with_its_moments():
    gaussian = Gaussian(np.array([1.0, -2]), np.array([[4.0, 2], [2, 1]]))
    np.testing.assert_allclose(gaussian.summary()[2:, 0], norm.ppf(QUANTILES, 1, 2))
    members = gaussian.as_ensemble(0, 0.0).members
    np.testing.assert_allclose(members.mean(axis=1), gaussian.mean)
    np.testing.assert_allclose(np.cov(members), gaussian.covariance)
