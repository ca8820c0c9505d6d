"""The ladder of snapshots."""

import math
import random

import numpy as np
import pytest

from assimilo_core import State
from assimilo_core.beliefs import Ensemble
from assimilo_worker import history as limits
from assimilo_worker.history import RECENT_STATES, SPACING, History, state_bytes

BELIEF = Ensemble.equally_weighted(np.zeros((1, 2)))
RETENTIONS = [1, 7, 100, 1000]


def state(cycle):
    return State(cycle, float(cycle), float(cycle), 0.0, BELIEF)


def commits(history, start, end, draw):
    """Advance in slices of random length, yielding the head and the cycles dropped."""
    head, dropped = start, 0
    while head < end:
        for cycle in range(head + 1, min(head + draw.choice([1, 1, 3, 40, 300]), end) + 1):
            history.add(state(head := cycle))
        history.mark(state(head))
        assert set(history.unwritten) <= set(history.stored)
        if horizon := history.horizon():
            dropped = horizon.cycle
        history.committed(dropped)
        yield head, dropped


@pytest.mark.parametrize("retained", [None, *RETENTIONS])
def test_a_backlog_writes_only_its_heads_and_the_snapshots_that_last(retained):
    def work_off(foresee):
        history, written = History((), [], 0, 1), set()
        history.retained = retained
        for cycle in range(1, 601):
            history.add(state(cycle))
            if cycle % 150 == 0:
                history.mark(state(cycle))
                if foresee:
                    history.skip_short_lived(600 - cycle)
                written |= {snapshot.cycle for snapshot in history.unwritten}
                history.committed(0)
        return {snapshot.cycle for snapshot in history.stored}, written

    (kept, written), (plainly_kept, plainly_written) = work_off(True), work_off(False)
    assert kept == plainly_kept
    assert written <= plainly_written
    if retained is None:
        assert written == kept | {150, 300, 450} != plainly_written


def rewound(history, cycle):
    """Where a worker with nothing in memory starts, for a change to `cycle`."""
    found = History((), list(history.stored), 0, 2).rewind(cycle, lambda s: state(s.cycle))
    return found.cycle if found else 0


def assert_overshoot_is_bounded(history, head, dropped, draw):
    for lateness in {int((head - dropped) ** draw.random()) for _ in range(20)}:
        needed = head - lateness
        start = rewound(history, needed + 1)
        assert dropped <= start <= needed
        assert needed - start < max(2 * lateness, SPACING)


@pytest.mark.parametrize("seed", range(3))
def test_the_count_is_logarithmic_and_a_rewind_costs_about_its_lateness(seed):
    history, draw = History((), [], 0, 1), random.Random(seed)
    for head, dropped in commits(history, 0, 20_000, draw):
        assert history.stored[-1].cycle == head
        assert len(history.stored) <= math.log2(head) + 1
        assert len(history.recent) <= RECENT_STATES
        assert_overshoot_is_bounded(history, head, dropped, draw)


@pytest.mark.parametrize("retained", RETENTIONS)
def test_retention_keeps_what_was_asked_and_little_more(retained):
    history, draw = History((), [], 0, 1), random.Random(retained)
    history.retained = retained
    for head, dropped in commits(history, 0, 10_000, draw):
        assert min(head, retained) <= head - dropped <= retained * 1.125
        assert len(history.stored) <= 18 + math.log2(retained)
        assert_overshoot_is_bounded(history, head, dropped, draw)


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_restores_the_ladder(seed):
    history, draw = History((), [], 0, 1), random.Random(seed)
    head = draw.randrange(1000, 5000)
    list(commits(history, 0, head, draw))
    ladder = [snapshot.cycle for snapshot in history.stored]
    for _ in range(10):
        start = history.rewind(head + 1 - int(head ** draw.random()), lambda s: state(s.cycle))
        list(commits(history, start.cycle if start else 0, head, draw))
        assert [snapshot.cycle for snapshot in history.stored] == ladder


def test_a_short_rewind_loads_nothing():
    history = History((), [], 0, 1)
    list(commits(history, 0, 1000, random.Random(0)))
    assert history.rewind(998, pytest.fail).cycle == 997


@pytest.mark.parametrize("room", [1, 5])
@pytest.mark.parametrize("retained", [None, *RETENTIONS])
def test_large_states_keep_to_the_budget_and_retention_goes_on(monkeypatch, retained, room):
    monkeypatch.setattr(limits, "RECENT_BYTES", 1)
    # A full collection for each of thousands of commits would take minutes.
    monkeypatch.setattr(limits, "give_back_memory", lambda: None)
    monkeypatch.setattr(limits, "STORED_BYTES", room * state_bytes(state(0)))
    history, dropped = History((), [], 0, 1), 0
    history.retained = retained
    for head in range(1, 5000):
        history.add(state(head))
        history.mark(state(head))
        dropped = horizon.cycle if (horizon := history.horizon()) else dropped
        history.committed(dropped)
        assert len(history.recent) == 1
        assert len(history.stored) <= max(room, 4 if retained else 2)
        assert rewound(history, head) == head - 1
        if retained:
            assert min(head, retained) <= head - dropped <= 2.125 * retained
