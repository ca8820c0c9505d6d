import numpy as np
import pytest

from assimilo_core import DivergenceError
from tests.core.helpers import codes, update

pytestmark = pytest.mark.parametrize("method", ["eakf", "bootstrap", "clustered"])


def forecast(method, wild, **keys):
    members = np.random.default_rng(0).normal(2, 3, (40, 10))
    members[:, wild] *= 1e9
    spec = {"model": {"type": "lorenz96"}, "filter": {"type": method, "members": 10, **keys}}
    return update(spec, members, {}, time=0.2)


def test_one_member_is_redrawn_and_the_rest_are_untouched(method):
    (belief, analysis), (healthy, _) = forecast(method, [3]), forecast(method, [])
    others = np.delete(belief.members, 3, 1)
    np.testing.assert_array_equal(others, np.delete(healthy.members, 3, 1))
    assert 0 < np.abs(others - belief.members[:, [3]]).mean(axis=0).min() < 1
    assert analysis.diagnostics["members_replaced"] == 1
    assert codes(analysis) == ["members_replaced"]
    assert belief.is_sound(40)


def test_all_members(method):
    with pytest.raises(DivergenceError, match="all 10 members overflowed"):
        forecast(method, slice(None))


def test_replacement_can_be_switched_off(method):
    with pytest.raises(DivergenceError, match="1 of 10 members overflowed"):
        forecast(method, [3], replace_failed_members=False)
