"""The warm cache's budget, and the measure of what it holds."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assimilo_core import Assimilator, State
from assimilo_core.beliefs import Ensemble
from assimilo_store.spec import StoredSpec
from assimilo_worker.footprint import footprint
from assimilo_worker.warm import Loaded, Warm, WarmCache
from tests.support.api import unstamped
from tests.support.cases import LINE, lorenz96_spec, lorenz96_twin
from tests.support.processes import Server

BUDGET = 4 << 20
SPEC = StoredSpec.model_validate(LINE)
LOADED = Loaded(1, SPEC, Assimilator(SPEC))
SIZES = st.tuples(st.integers(1, 2000), st.integers(0, 4))
STEPS = st.lists(st.tuples(st.sampled_from("abcdef"), st.none() | SIZES), max_size=20)


def warm(kilobytes, states=1, loaded=LOADED):
    beliefs = [Ensemble.equally_weighted(np.empty((kilobytes, 128))) for _ in range(states)]
    return Warm(loaded, 1, [State(n, 0.0, 0.0, 0.0, belief) for n, belief in enumerate(beliefs)], 1)


@pytest.fixture
def quick_collections():
    gc.freeze()
    yield
    gc.unfreeze()


def test_only_the_newest_entries_stay_and_within_the_budget(quick_collections):
    @settings(deadline=None)
    @given(STEPS)
    def check(steps):
        cache, given = WarmCache(BUDGET), {}
        for token, size in steps:
            given.pop(token, None)
            if size is None:
                cache.take(token)
            else:
                cache.put(token, given.setdefault(token, warm(*size)))
        kept = {token: entry for token in given if (entry := cache.take(token))}
        assert list(kept) == list(given)[len(given) - len(kept) :]
        for token, entry in kept.items():
            assert entry.states[-1:] == given[token].states[-1:]
        held = sum(state.belief.members.nbytes for entry in kept.values() for state in entry.states)
        assert held <= BUDGET or len(kept) == 1
        if steps and steps[-1][1]:
            assert kept[steps[-1][0]] is given[steps[-1][0]]

    check()


def test_states_for_rewinds_go_before_experiments_do():
    cache = WarmCache(BUDGET)
    for token in "abcdef":
        cache.put(token, warm(100, states=10))
    assert [len(cache.take(token).states) for token in "abcdef"] == [1, 1, 1, 10, 10, 10]


def test_what_is_evicted_is_freed_although_it_refers_to_itself(quick_collections):
    cache, assimilators = WarmCache(BUDGET), []
    gc.disable()
    try:
        for token in "abcdef":
            loaded = Loaded(1, SPEC, Assimilator(SPEC))
            loaded.assimilator.itself = loaded.assimilator
            assimilators.append(weakref.ref(loaded.assimilator))
            cache.put(token, warm(1000, loaded=loaded))
    finally:
        gc.enable()
    assert [bool(each()) for each in assimilators] == [False] * 3 + [True] * 3


@pytest.mark.parametrize("size", [40, 4000])
def test_the_size_follows_what_an_experiment_allocates(size):
    sensors = [{"id": f"s{i}", "variable": i, "std": 1} for i in range(0, size, 2)]
    written = lorenz96_spec(type="eakf", members=10, localization={"radius": 24})
    written |= {"model": {"type": "lorenz96", "size": size}, "sensors": sensors}
    text = StoredSpec.model_validate(written).model_dump_json()
    # Each lacks another sensor, and so has a network of its own.
    records = [
        {"time": 0.1 * (k + 1), "values": {s["id"]: 1.0 for s in sensors[k:]}} for k in range(6)
    ]

    def load():
        spec = StoredSpec.read(text)
        loaded = Loaded(1, spec, Assimilator(spec))
        assert loaded.size
        list(loaded.assimilator.run(records))
        loaded.worked(1000)
        return loaded

    load()
    tracemalloc.start()
    loaded = load()
    gc.collect()
    allocated = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.8 * allocated < loaded.size < 1.5 * allocated


def test_views_of_one_array_count_it_once():
    whole = np.zeros((1000, 1000))
    assert whole.nbytes < footprint(list(whole)) < 1.1 * whole.nbytes


def test_evicted_experiments_give_the_same_numbers(tmp_path, api):
    records = lorenz96_twin(20)[1]
    late = records[:12] + records[13:] + records[12:13]
    specs = [lorenz96_spec(type=kind) for kind in ("clustered", "eakf", "bootstrap")]
    with Server(tmp_path, warm_bytes=1) as server:
        experiments = [server.api.create(spec) for spec in specs]
        for record in late:
            for experiment in experiments:
                experiment.send(record, wait=60)
        for spec, experiment in zip(specs, experiments, strict=True):
            assert unstamped(experiment.analyses()) == unstamped(api.run(spec, records))
