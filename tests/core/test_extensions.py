"""Filters, models and geometries that users have written against earlier releases."""

from typing import Literal

import numpy as np
import pytest

from assimilo_core import Assimilator, Frame, Randomness
from assimilo_core.cycle import Cycle
from assimilo_core.filters.eakf import Eakf
from assimilo_core.filters.parts.inflation import Inflation
from assimilo_core.filters.parts.rescue import widen_around_misses
from assimilo_core.geometry import Neighbourhood, Ring
from assimilo_core.models.lorenz96 import Lorenz96
from assimilo_core.shares import Move
from assimilo_core.sparse import SparseRows
from assimilo_worker.spreading.pace import may_be_costly

SPEC = {
    "model": {"type": "lorenz96", "size": 8},
    "sensors": [{"id": "a", "variable": 0, "std": 1}],
    "filter": {"type": "eakf", "members": 10},
    "initial": {"time": 0},
}
FRAMES = [Frame(0.05, {"a": 30.0})]


@pytest.fixture
def cycle():
    return Assimilator(SPEC).update(None, FRAMES)[1]


def test_a_filter_finds_the_forecast_as_it_was_after_overwriting_its_members(cycle):
    seen = []

    class Looking(Eakf):
        def update(self, ensemble, cycle):
            result = super().update(ensemble, cycle)
            seen.append(cycle.forecast.members.copy())
            return result

    Assimilator({**SPEC, "filter": Looking(members=10)}).step(None, FRAMES)
    np.testing.assert_array_equal(seen, [cycle.forecast.members])


def test_widening_and_layering_give_copies(cycle):
    forecast, before = cycle.forecast, cycle.forecast.members.copy()
    widened, ceilings = Inflation().widen(forecast, np.array([4.0]), None, cycle)
    forecast.layered(1).members[:] = 0
    np.testing.assert_array_equal(forecast.members, before)
    np.testing.assert_allclose(widened.members.std(axis=1), 2 * before.std(axis=1))
    assert ceilings.shape == (8,)


def test_the_caller_says_what_counts_as_a_miss(cycle):
    forecast, before = cycle.forecast, cycle.forecast.members.copy()
    tapers = SparseRows.stack([(np.arange(8), np.ones(8))])
    widen_around_misses(forecast, tapers, cycle, miss=1e6)
    np.testing.assert_array_equal(forecast.members, before)
    widen_around_misses(forecast, tapers, cycle, miss=0.1)
    assert not np.array_equal(forecast.members, before)


class Keeping(Lorenz96):
    type: Literal["keeping"] = "keeping"

    def advance(self, members, start, interval, randomness):
        KEPT.append(members)
        return members


KEPT = []


def test_a_model_may_keep_the_array_that_it_was_given_and_returns(cycle):
    own = Cycle(Keeping(size=8), cycle.prior, 0, 1, cycle.network, cycle.values, cycle.randomness)
    assert not np.shares_memory(own.advance(cycle.forecast.members), KEPT.pop())


def test_a_model_with_its_own_advance_does_not_inherit_the_promise_to_be_cut():
    def is_cut(model):
        return may_be_costly(Move(model, 0, 1e5, Randomness(0, 0.0)), np.zeros((8, 1000)))

    assert is_cut(Lorenz96(size=8))
    assert not is_cut(Keeping(size=8))


class Downstream(Ring):
    def within(self, sites, radius):
        variables, distances = super().within(sites, radius)
        return Neighbourhood(variables[variables >= 3], distances[variables >= 3])


class Stretched(Ring):
    def distances(self, sites, others):
        return 2 * super().distances(sites, others)


@pytest.mark.parametrize(
    ("kind", "variables", "distances"),
    [(Downstream, [3, 4], [0, 1]), (Stretched, [2, 3, 4], [2, 0, 2])],
)
def test_a_geometry_may_measure_in_its_own_way(kind, variables, distances):
    geometry = kind(8)
    sites = geometry.points[[3]]
    for near in (geometry.around(sites, 1.5), *geometry.within_each(np.arange(2), sites, 1.5)):
        assert (near.columns.tolist(), near.values.tolist()) == (variables, distances)
