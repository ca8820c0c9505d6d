"""What is tuned for large ensembles, against the plain way."""

import numpy as np
import pytest
from scipy.stats import norm

from assimilo_core.filters.parts.likelihood import MANY_WEIGHTS, reweigh, reweighed
from assimilo_core.filters.parts.overflow import SAMPLE
from assimilo_core.formulas.lowering import LANES
from assimilo_core.models.equations import Equations
from assimilo_core.normals import fill_normal
from assimilo_core.pcg import move_on, words_of
from assimilo_core.responses import IMPOSSIBLE, Response
from assimilo_core.sensors import Placement
from tests.core.helpers import run


def test_normal_draws_are_numpys():
    ours, numpys, draws = np.random.default_rng(0), np.random.default_rng(0), np.empty(200_000)
    words = words_of(ours)
    for part in np.split(draws, [0, 1, *range(3, 3000, 3)]):
        fill_normal(words, part, len(part))
    move_on(ours, words)
    assert np.abs(draws).max() > 3.7, "the tail was never reached"
    np.testing.assert_allclose(draws, numpys.standard_normal(len(draws)), rtol=1e-15)
    assert ours.random() == numpys.random()


def test_a_generator_of_another_kind_gives_fresh_noise_each_time():
    model = Equations(variables=["x"], updates={"x": "0"}, noise={"x": "x"})
    generator, members = np.random.Generator(np.random.MT19937(0)), np.ones((1, 4000))
    noises = [model.drift(members, 0.0, 1, 1.0, np.empty(0), generator)[0] for _ in range(2)]
    np.testing.assert_allclose(np.cov(noises), np.eye(2), atol=0.1)


@pytest.mark.parametrize("spread", [0, 1, 400, 1e200])
def test_many_weights_change_as_few_do(spread):
    generator = np.random.default_rng(0)
    logs = spread * generator.normal(size=MANY_WEIGHTS + 3)
    weights = generator.random(len(logs))
    weights[logs.argmax()] = 0
    tuned, log_sum = reweighed(weights, logs)
    assert log_sum == pytest.approx(reweigh(weights, logs), rel=1e-13)
    np.testing.assert_allclose(tuned, weights, rtol=1e-13, atol=1e-320)


@pytest.mark.parametrize("count", [3, 16, 1003])
def test_a_forced_noisy_map_steps_as_in_numpy(count):
    model = Equations(
        variables=["x", "y"],
        updates={"x": "x/2 + cos(t) + atan2(t, 2)", "y": "y/3 + exp(-t) + sin(x)"},
        noise={"x": "exp(t/4) * abs(x)", "y": "abs(y)"},
        bounds={"y": {"min": 0}},
    )
    members = np.random.default_rng(1).random((2, count))
    ours, plain = np.random.default_rng(0), np.random.default_rng(0)
    advanced = model.drift(members, 1.0, 3, 1.0, np.empty(0), ours)
    for first in range(0, count, LANES):
        x, y = block = members[:, first : first + LANES]
        for t in (1, 2, 3):
            noise = plain.standard_normal(block.shape) * np.abs([np.exp(t / 4) * x, y])
            block[:] = x / 2 + np.cos(t) + np.arctan2(t, 2), y / 3 + np.exp(-t) + np.sin(x)
            block += noise
            np.maximum(y, 0, out=y)
    np.testing.assert_allclose(advanced, members, rtol=1e-10, atol=1e-12)
    assert ours.random() == plain.random()


@pytest.mark.parametrize("std", [0.5, "0.5 + 0*x"])
def test_a_nonlinear_reading_has_the_normal_density(std):
    model = Equations(variables=["x"], updates={"x": "x"})
    response = Response.of(Placement(expression="x^2", std=std), model)
    members = np.array([[-2.0, 0.5, 3]])
    logs = response.log_densities(response.predict(members, np.zeros(1)), 1.5)
    np.testing.assert_allclose(logs, norm.logpdf(1.5, members[0] ** 2, 0.5))
    members[0, 0] = np.nan
    assert response.log_densities(response.predict(members, np.zeros(1)), 1.5)[0] == IMPOSSIBLE


def test_copies_at_a_bound_are_counted_among_many_members():
    model = {"type": "equations", "variables": ["x"], "updates": {"x": "0"}, "noise": {"x": 1}}
    spec = {
        "model": model | {"bounds": {"x": {"min": 0}}},
        "filter": {"type": "bootstrap", "members": 4 * SAMPLE},
        "initial": {"time": 0, "mean": 1, "std": 1},
    }
    (warning,) = run(spec, [{"time": 1, "values": {}}])[0].diagnostics["warnings"]
    assert int(warning["message"].split()[0]) == pytest.approx(2 * SAMPLE, rel=0.05)
