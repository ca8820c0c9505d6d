import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from assimilo_core import InputError
from assimilo_core.geometry import Position
from assimilo_core.models.field import RandomField
from assimilo_core.models.lorenz96 import Lorenz96
from assimilo_core.randomness import Randomness
from tests.core.helpers import field, haversine, run

PLANE = {"x": {"start": 0, "stop": 4, "count": 3}, "y": {"start": 3, "stop": 0, "count": 2}}
PLACE = st.tuples(st.floats(-90, 90), st.floats(-360, 360))


@given(PLACE, PLACE)
def test_correlation_on_the_earth_follows_the_haversine(here, there):
    points = [{"lat": lat, "lon": lon} for lat, lon in (here, there)]
    model = RandomField(**field(points=points, length_scale=5000))
    distance = -5000 * np.log(model.correlation[0, 1])
    assert distance == pytest.approx(haversine(*here, *there), abs=1e-3)


def test_grid_variables_run_along_x_first():
    model = RandomField(**field(grid=PLANE))
    assert model.names == ["y0_x0", "y0_x1", "y0_x2", "y1_x0", "y1_x1", "y1_x2"]
    distances = np.array([0, 2, 4, 3, 13**0.5, 5])
    np.testing.assert_allclose(model.correlation[0], np.exp(-distances / 2))


def test_one_reading_spreads_and_fades_as_the_closed_form_says():
    spec = {
        "model": field(grid=PLANE, mean=10, std=2),
        "sensors": [{"id": "a", "variable": 0, "std": 1}],
    }
    records = [{"time": 0, "values": [15]}, *({"time": t, "values": [None]} for t in (0.4, 1.5))]
    for analysis in run(spec, records):
        correlation = np.exp(-np.array([0, 2, 4, 3, 13**0.5, 5]) / 2 - analysis.time / 3)
        np.testing.assert_allclose(analysis.mean, 10 + 0.8 * 5 * correlation)
        np.testing.assert_allclose(analysis.std**2, 4 * (1 - 0.8 * correlation**2))


def test_members_relax_to_the_stationary_covariance():
    model = RandomField(**field(grid=PLANE, mean=10, std=2))
    members = model.advance(np.full((6, 100_000), 13.0), 0, 3, Randomness(0, 3))
    np.testing.assert_allclose(members.mean(axis=1), 10 + 3 / np.e, atol=0.03)
    expected = 4 * (1 - np.e**-2) * model.correlation
    np.testing.assert_allclose(np.cov(members), expected, atol=0.07)


@given(st.floats(0, 4), st.floats(0, 3))
def test_grid_interpolation_is_exact_for_a_bilinear_surface(x, y):
    def surface(x, y):
        return 1 + 2 * x - 3 * y + x * y

    nodes = surface(np.array([0, 2, 4, 0, 2, 4]), np.array([3, 3, 3, 0, 0, 0]))
    variables, weights, _ = RandomField(**field(grid=PLANE)).interpolate(Position(x=x, y=y))
    assert weights @ nodes[variables] == pytest.approx(surface(x, y), abs=1e-9)


def test_a_grid_across_the_date_line_takes_either_longitude():
    grid = {"lat": PLANE["y"], "lon": {"start": 170, "stop": 190, "count": 3}}
    variables, weights, _ = RandomField(**field(grid=grid)).interpolate(Position(lat=3, lon=-172))
    assert np.bincount(variables, weights, 6) == pytest.approx([0, 0.2, 0.8, 0, 0, 0])


@pytest.mark.parametrize(
    "layout",
    [{"points": [{"x": 0}, {"x": 2}]}, {"grid": {"x": {"start": 0, "stop": 2, "count": 2}}}],
)
def test_interpolation_owns_up_to_what_it_misses(layout):
    model = RandomField(**field(**layout, std=3))
    _, weights, variance = model.interpolate(Position(x=1))
    assert weights == pytest.approx([0.5, 0.5])
    assert variance == pytest.approx(9 * (1.5 + 0.5 * np.exp(-1) - 2 * np.exp(-0.5)))
    assert model.interpolate(Position(x=2)).variance == 0


def test_kriging_weights_are_the_best_that_sum_to_one():
    places = np.random.default_rng(0).uniform(0, 4, (6, 2))
    model = RandomField(**field(points=[{"x": x, "y": y} for x, y in places[:5]]))
    joint = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 2)
    simple, level = np.linalg.solve(joint[:5, :5], np.c_[joint[:5, 5], np.ones(5)]).T
    variables, weights, _ = model.interpolate(Position(x=places[5, 0], y=places[5, 1]))
    expected = simple + level * (1 - simple.sum()) / level.sum()
    np.testing.assert_allclose(weights, expected[variables])


def test_a_ring_interpolates_across_its_seam():
    variables, weights, _ = Lorenz96().interpolate(Position(x=-0.25))
    assert (variables.tolist(), weights.tolist()) == ([39, 0], [0.25, 0.75])


@pytest.mark.parametrize(
    ("model", "position", "cause"),
    [
        (RandomField(**field(grid=PLANE)), {"x": 4.1, "y": 0}, "off the grid"),
        (RandomField(**field(grid=PLANE)), {"lat": 1, "lon": 1}, "`x` and `y`"),
        (RandomField.example(), {"x": 1, "y": 1}, "`x` alone"),
        (Lorenz96(), {"x": 1, "y": 1}, "`x` alone"),
    ],
)
def test_a_position_outside_the_model_is_refused(model, position, cause):
    with pytest.raises(InputError, match=cause):
        model.interpolate(Position(**position))
