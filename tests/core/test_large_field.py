import numpy as np
import pytest

from assimilo_core import ExperimentSpec, InputError
from assimilo_core.grid import Grid
from assimilo_core.models.field import RandomField
from assimilo_core.models.sparse_root import NEIGHBOURS, SparseRoot
from assimilo_core.randomness import Randomness
from tests.core.helpers import field, run

SIDE = 71


def axis(start, stop, count):
    return {"start": start, "stop": stop, "count": count}


LARGE = field(grid={"x": axis(0, SIDE - 1, SIDE), "y": axis(0, SIDE - 1, SIDE)}, length_scale=10)
PLANE = {"x": axis(0, 29, 30), "y": axis(0, 19, 20)}


@pytest.mark.parametrize(
    ("grid", "length_scale", "tolerance"),
    [
        (PLANE, 1e-90, 1e-9),
        (PLANE, 6, 0.03),
        (PLANE, 1000, 0.003),
        (PLANE, 1e90, 1e-8),
        ({"x": axis(0, 1, 30), "y": axis(0, 19, 20)}, 4, 0.03),
        # The poles and the seam have points that coincide.
        ({"lat": axis(-90, 90, 20), "lon": axis(0, 360, 30)}, 3000, 0.05),
        # Where every point has all the earlier ones for neighbours, nothing is left out.
        ({"lat": axis(0, 60, 4), "lon": axis(0, 170, NEIGHBOURS // 4)}, 3000, 1e-8),
    ],
)
def test_the_sparse_root_gives_the_exact_correlation(grid, length_scale, tolerance):
    geometry = Grid(**grid).geometry()
    root = SparseRoot.of(geometry, float(length_scale)).times(np.eye(len(geometry.points)))
    exact = np.exp(-geometry.distances(geometry.points, geometry.points) / length_scale)
    np.testing.assert_allclose(root @ root.T, exact, rtol=0, atol=tolerance)


def test_a_large_field_relaxes_to_its_covariance():
    model = RandomField(**LARGE | {"mean": 10, "std": 2})
    members = model.advance(np.full((SIDE**2, 200), 13.0), 0, 3, Randomness(0, 3))
    noise = (members - 10 - 3 / np.e) / (2 * np.sqrt(1 - np.e**-2))
    for rows in (0, 1, 10):
        products = noise[: SIDE * (SIDE - rows)] * noise[SIDE * rows :]
        assert products.mean() == pytest.approx(np.exp(-rows / 10), abs=0.04)
    assert model.cached_bytes() < 500 * SIDE**2


def test_the_default_filter_comes_near_the_exact_answer():
    generator = np.random.default_rng(0)
    nodes = generator.choice(SIDE**2, 400, replace=False).tolist()
    few = LARGE | {"grid": None, "points": [{"x": n % SIDE, "y": n // SIDE} for n in nodes]}
    model, truth, records = RandomField(**few), np.zeros((400, 1)), []
    for time in range(5):
        truth = model.advance(truth, 0, 1 if time else 1000, Randomness(1, time))
        records.append({"time": time, "values": generator.normal(truth[:60, 0], 0.3).tolist()})

    def last(model, variables):
        sensors = [{"id": f"s{n}", "variable": variables[n], "std": 0.3} for n in range(60)]
        return run({"model": model, "sensors": sensors}, records)[-1].summary[:2, variables]

    (mean, std), (exact_mean, exact_std) = last(LARGE, nodes), last(few, range(400))
    assert np.sqrt(np.mean((mean - exact_mean) ** 2)) < 0.35 * exact_std.mean()
    assert std.mean() == pytest.approx(exact_std.mean(), rel=0.1)


@pytest.mark.parametrize("method", ["kalman", "projected_enkf", "optimal_proposal", "nudged"])
def test_filters_that_need_the_dense_covariance_refuse(method):
    with pytest.raises(InputError, match=r"up to 5000 \w+, not 5041\. .* these can: .*eakf"):
        ExperimentSpec.parse({"model": LARGE, "filter": {"type": method}})
