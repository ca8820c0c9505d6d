"""Turns at an experiment against a real Redis: warm states, and finding a cycle at fault."""

import threading
import time
from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace

import pytest

from assimilo_core import Assimilator
from assimilo_store.formats import encode_analysis
from assimilo_store.leases import MOST_ATTEMPTS
from assimilo_worker import turn
from assimilo_worker.turn import Turn
from assimilo_worker.watchdog import Watchdog
from tests.support.cases import line_records


class LostError(Exception):
    pass


class DiesComputing(Watchdog):
    """Ends a turn as a crash would, once the experiment is loaded and a cycle begins."""

    loaded = False

    @contextmanager
    def watching(self, experiment):
        if self.loaded:
            raise LostError
        self.loaded = True
        yield


def one_slice(bench, worker=None, warm=None, watchdog=None):
    stopping = threading.Event()
    stopping.set()
    lease = (worker or bench.a).claim(bench.token)
    warm = Turn(lease, warm, stopping, watchdog or Watchdog(300)).run()
    lease.release()
    return warm


def catch_up(bench, worker=None, warm=None):
    while bench.experiment.status == "working":
        warm = one_slice(bench, worker, warm)
    return warm


def crash(bench, times):
    for _ in range(times):
        with pytest.raises(LostError):
            one_slice(bench, watchdog=DiesComputing(300))
        bench.lose_worker()


def assert_analyses_of(bench, records):
    expected = [encode_analysis(analysis) for analysis in Assimilator(bench.spec).run(records)]
    assert [entry.encoded for entry in bench.analyses()] == expected


def test_warm_states_are_dropped_if_another_worker_came_between(bench):
    bench.create()
    records = line_records(range(1, 21))
    bench.append(records[:10])
    warm = catch_up(bench)
    records[4] = line_records([5], seed=1)[0]
    bench.append(records[4:5])
    catch_up(bench, bench.b)
    bench.append(records[10:])
    catch_up(bench, warm=warm)
    assert_analyses_of(bench, records)


@pytest.mark.parametrize(
    ("members", "room", "cycles"),
    [(100, 1 << 30, 4), (30_000, 1 << 30, 13), (100_000, 1 << 30, 17), (100_000, 0, 16)],
)
def test_a_larger_state_has_longer_slices(bench, monkeypatch, members, room, cycles):
    clock = SimpleNamespace(**vars(time) | {"perf_counter": count(0, 0.03).__next__})
    monkeypatch.setattr(turn, "time", clock)
    monkeypatch.setattr(turn, "UNWRITTEN_BYTES", room)
    bench.create(filter={"type": "bootstrap", "members": members})
    bench.append(line_records(range(1, 21)))
    one_slice(bench)
    assert len(bench.analyses()) == cycles


def test_a_cycle_at_fault_is_named_also_after_a_rewind(bench):
    bench.create()
    records = line_records(range(1, 41))
    bench.append(records)
    catch_up(bench)
    bench.append(line_records([32.5]))
    crash(bench, MOST_ATTEMPTS)
    one_slice(bench)
    assert bench.experiment.error.startswith("cycle 33, at time 32.5: it crashed or hung")
    assert bench.experiment.backlog == 0
    assert_analyses_of(bench, records[:32])
    bench.withdraw(32.5)
    catch_up(bench)
    assert_analyses_of(bench, records)


def test_any_reading_of_the_window_at_fault_can_revive_it(bench):
    bench.create(window=1)
    records = line_records([0.9, 1.1])
    bench.append(records)
    crash(bench, MOST_ATTEMPTS)
    one_slice(bench)
    assert bench.experiment.status == "failed"
    bench.withdraw(1.1)
    catch_up(bench)
    assert_analyses_of(bench, records[:1])


def test_a_withdrawal_during_the_last_try_spares_the_next_cycle(bench):
    bench.create()
    records = line_records([1, 2])
    bench.append(records)
    crash(bench, MOST_ATTEMPTS)
    bench.withdraw(1)
    catch_up(bench)
    assert_analyses_of(bench, records[1:])


def test_cycles_go_one_by_one_after_a_loss_across_turns_until_caught_up(bench):
    bench.create()
    bench.append(line_records(range(1, 6)))
    crash(bench, 1)
    for cycle in range(1, 6):
        one_slice(bench)
        assert bench.experiment.cycles == cycle
    bench.append(line_records([6]))
    lease = bench.a.claim(bench.token)
    assert (lease.attempts, lease.careful) == (0, 0)
