"""The warm cache's budget."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from assimilo_core import Assimilator, State
from assimilo_core.beliefs import Ensemble
from assimilo_store.spec import StoredSpec
from assimilo_worker.warm import Loaded, Warm, WarmCache
from tests.support.cases import LINE

BUDGET = 4 << 20
SPEC = StoredSpec.model_validate(LINE)
LOADED = Loaded(1, SPEC, Assimilator(SPEC))
STEPS = st.lists(st.tuples(st.sampled_from("abcdef"), st.none() | st.integers(1, 6000)))


def warm(kilobytes):
    belief = Ensemble.equally_weighted(np.empty((128, kilobytes)))
    return Warm(LOADED, 1, [State(1, 0.0, 0.0, 0.0, belief)])


@given(STEPS)
def test_the_newest_entries_that_fit_are_kept(steps):
    cache, expected = WarmCache(BUDGET), {}
    for token, kilobytes in steps:
        held = expected.pop(token, None)
        if kilobytes is None:
            assert cache.take(token) is held
            continue
        cache.put(token, expected.setdefault(token, warm(kilobytes)))
        assert expected[token].size > kilobytes << 10
        while len(expected) > 1 and sum(entry.size for entry in expected.values()) > BUDGET:
            del expected[next(iter(expected))]
    assert all(cache.take(token) is expected.get(token) for token in "abcdef")
