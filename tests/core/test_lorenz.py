import numpy as np
import pytest
from scipy.integrate import solve_ivp

from assimilo_core.models.base import equal_steps, runge_kutta
from assimilo_core.models.lorenz63 import Lorenz63
from assimilo_core.models.lorenz96 import Lorenz96, tendency


def ring(_, x):
    return [(x[(i + 1) % len(x)] - x[i - 2]) * x[i - 1] - x[i] + 6.5 for i in range(len(x))]


def butterfly(_, state):
    x, y, z = state
    return [9 * (y - x), 30 * x - x * z - y, x * y - 2.5 * z]


CASES = [
    (Lorenz96(size=7, forcing=6.5), ring),
    (Lorenz63(sigma=9, rho=30, beta=2.5), butterfly),
]


def error(model, slope, dt):
    start = np.random.default_rng(0).normal(2, 3, (model.dimension, 1))
    exact = solve_ivp(slope, (0, 0.5), start[:, 0], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return np.abs(model.replace(dt=dt).advance(start, 0, 0.5, None)[:, 0] - exact).max()


@pytest.mark.parametrize(("model", "slope"), CASES)
def test_converges_to_scipy_at_fourth_order(model, slope):
    coarse, fine = error(model, slope, 0.001), error(model, slope, 0.0005)
    assert fine < 1e-8
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.25)


@pytest.mark.parametrize("count", [1, 7, 8, 9, 50])
@pytest.mark.parametrize("model", [Lorenz96(size=4), Lorenz96(size=5), Lorenz96(), Lorenz63()])
def test_kernel_equals_its_plain_twin(model, count):
    start = expected = np.random.default_rng(count).normal(2, 3, (model.dimension, count))
    slope = getattr(model, "tendency", lambda state: tendency(state, 8))
    for _ in range(11):
        expected = runge_kutta(slope, expected, 0.105 / 11)
    np.testing.assert_allclose(model.advance(start, 0, 0.105, None), expected, atol=1e-12)


@pytest.mark.parametrize("steps", [1, 5, 6, 23])
@pytest.mark.parametrize(("size", "count"), [(240, 3), (241, 57), (361, 2), (457, 5), (1000, 113)])
def test_a_ring_cut_into_arcs_equals_its_plain_twin(size, count, steps):
    start = expected = np.random.default_rng(size).normal(2, 3, (size, count))
    for _ in range(steps):
        # So long a step that even the furthest variable it looks at counts.
        expected = runge_kutta(lambda state: tendency(state, 8), expected, 0.08)
    advanced = Lorenz96(size=size, dt=0.08).advance(start, 0, 0.08 * steps, None)
    np.testing.assert_allclose(advanced, expected, atol=1e-10 if steps > 6 else 1e-12, rtol=0)


def test_seams_change_no_bit():
    short = np.random.default_rng(0).normal(2, 3, (40, 5))
    expected = np.tile(Lorenz96().advance(short, 0, 2, None), (25, 1))
    advanced = Lorenz96(size=1000).advance(np.tile(short, (25, 1)), 0, 2, None)
    np.testing.assert_array_equal(advanced, expected)


@pytest.mark.parametrize("size", [40, 500])
def test_a_member_is_the_same_in_any_company(size):
    start, model = np.random.default_rng(0).normal(2, 3, (size, 70)), Lorenz96(size=size)
    together = model.advance(start, 0, 1, None)
    for some in (slice(0, 1), slice(69, 70), slice(3, 14), slice(None, None, -1)):
        np.testing.assert_array_equal(model.advance(start[:, some], 0, 1, None), together[:, some])


def test_a_member_that_overflows_leaves_its_neighbours_alone():
    start = np.random.default_rng(0).normal(2, 3, (40, 11))
    expected = Lorenz96().advance(start, 0, 0.2, None)
    start[:, 5] *= 1e50
    advanced = Lorenz96().advance(start, 0, 0.2, None)
    assert not np.isfinite(advanced[:, 5]).any()
    np.testing.assert_array_equal(np.delete(advanced, 5, 1), np.delete(expected, 5, 1))


@pytest.mark.parametrize(("interval", "steps"), [(0.1 + 0.2, 3), (0.301, 4), (1e-9, 1)])
def test_equal_steps(interval, steps):
    assert equal_steps(interval, 0.1) == (steps, interval / steps)


def test_climatologies_are_the_known_ones():
    assert Lorenz96().climatology() == pytest.approx((2.34, 3.64), abs=0.05)
    mean, std = Lorenz63().climatology()
    assert mean == pytest.approx([0, 0, 23.55], abs=0.2)
    assert std == pytest.approx([7.92, 9.01, 8.62], abs=0.2)
