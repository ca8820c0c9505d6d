"""Leases, fenced commits and the sweep."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from assimilo_store import keys
from assimilo_store.errors import FencedError, NewerFormatError, UnavailableError
from assimilo_store.experiments import About, Draft
from assimilo_store.leases import LAST_ATTEMPT
from tests.store.bench import DUE, WORKERS
from tests.support.cases import line_records

QUEUE = f"rq:queue:{keys.SHARED_QUEUE}"


@pytest.fixture
def lease(bench):
    bench.create()
    bench.append(line_records([1, 2, 3]))
    return bench.a.claim(bench.token)


def test_a_commit_writes_results_and_progress_together(bench, lease):
    assert bench.b.claim(bench.token) is None
    assert not lease.commit(bench.progress(lease)).has_work
    lease.release()
    assert [entry.time for entry in bench.analyses()] == [1, 2, 3]
    assert (bench.experiment.status, bench.experiment.backlog) == ("idle", 0)
    assert bench.b.claim(bench.token) is None
    assert all(bench.client.ttl(name) == -1 for name in bench.contents())


@pytest.mark.parametrize("end", ["swept", "claimed by another", "claimed again", "released"])
def test_a_commit_after_its_lease_changes_nothing(bench, lease, end):
    progress = bench.progress(lease)
    if end == "released":
        lease.release()
    else:
        assert bench.lose_worker() == ["x"]
    if end.startswith("claimed"):
        assert (bench.a if end == "claimed again" else bench.b).claim(bench.token)
    before = bench.contents()
    with pytest.raises(FencedError):
        lease.commit(progress)
    with pytest.raises(FencedError):
        lease.look(0, -math.inf, 10)
    lease.release()
    assert bench.contents() == before


def test_a_commit_that_is_repeated_keeps_its_snapshot(bench, lease):
    progress = bench.progress(lease)
    lease.commit(progress)
    lease.release()
    with pytest.raises(FencedError):
        lease.commit(progress)
    assert bench.run(bench.store.results.state(bench.experiment))


def test_a_commit_after_deletion_leaves_no_key(bench, lease):
    progress = bench.progress(lease)
    bench.run(bench.store.experiments.delete(bench.token))
    with pytest.raises(FencedError):
        lease.commit(progress)
    lease.release()
    assert bench.contents() == {}


def test_a_reading_that_comes_before_the_release_still_wakes_a_worker(bench, lease):
    lease.commit(bench.progress(lease))
    bench.append(line_records([4]))
    assert bench.client.llen(QUEUE) == 0
    lease.release()
    assert bench.client.llen(QUEUE) == 1


def another(bench, name):
    """The token of a second experiment, with a job that waits."""
    draft = Draft.new()
    experiment, _ = bench.run(bench.store.experiments.publish(draft, name, bench.spec, About()))
    bench.append(line_records([1]), experiment)
    return draft.token


def test_moving_on_takes_the_jobs_in_order_and_leaves_none_behind(bench, lease):
    tokens = [another(bench, "y"), another(bench, "z"), bench.token]
    for token in tokens:
        earlier, lease = lease, lease.move_on()
        assert lease.token == token
        assert earlier.move_on() is None
        lease.commit(bench.progress(lease))
    assert lease.move_on() is None
    assert not bench.client.keys("rq:*")
    assert not bench.client.exists(DUE)


def test_lingering_ends_with_news_or_with_another_job(bench, lease):
    lease.commit(bench.progress(lease))
    assert lease.next_news(1, 3.0, 100, 0.01) is None
    assert lease.linger(1, 0.01) is False
    with ThreadPoolExecutor(1) as pool:
        lingering = pool.submit(lease.next_news, 1, 3.0, 100, 4)
        bench.append(line_records([4]))
        assert [frame.time for frame in lingering.result().frames] == [4]
        assert lease.linger(1, 1) is True
        lingering = pool.submit(lease.next_news, 2, 4.0, 100, 4)
        another(bench, "y")
        assert lingering.result(3) is None


def test_a_warm_worker_gets_no_job_ahead_of_those_that_wait(bench, lease):
    bench.a.heartbeat(lease)
    lease.commit(bench.progress(lease))
    lease.release()
    waiting = another(bench, "y")
    bench.append(line_records([4]))
    assert bench.client.lrange(QUEUE, 0, 0)[0].decode().startswith(waiting)
    assert bench.client.llen(QUEUE) == 2


def test_a_move_whose_answer_was_lost_is_not_a_lost_worker(bench, lease):
    token = another(bench, "y")
    lease.move_on()
    bench.a.disclaim()
    assert bench.b.claim(token).attempts == 0


def test_a_lease_is_taken_over_however_many_jobs_are_overdue(bench, lease):
    bench.b.heartbeat(None)
    bench.client.zadd(DUE, {f"waiting-{n}": 1 for n in range(1000)} | {bench.token: 2})
    assert bench.b.heartbeat(None) == ["x"]


def test_a_claim_whose_answer_was_lost_is_not_a_lost_worker(bench, lease):
    bench.b.disclaim(bench.token)
    assert bench.b.claim(bench.token) is None
    bench.a.disclaim(bench.token)
    assert bench.b.claim(bench.token).attempts == 0


def test_a_commit_that_fills_redis_gives_the_room_back(bench):
    bench.create(filter={"type": "bootstrap", "members": 400_000})
    bench.append(line_records([1]))
    lease = bench.a.claim(bench.token)
    progress = bench.progress(lease)
    bench.client.config_set("maxmemory", bench.client.info()["used_memory"] + (8 << 20))
    with pytest.raises(UnavailableError, match="full"):
        lease.commit(progress)
    lease.release()
    assert not bench.client.keys("*snapshot:*")
    assert (bench.experiment.status, bench.analyses()) == ("working", [])


def test_a_release_frees_what_a_refused_commit_staged(bench, lease):
    progress = bench.progress(lease)
    bench.client.set(f"{keys.PREFIX}format", keys.FORMAT + 1)
    with pytest.raises(NewerFormatError):
        lease.commit(progress)
    bench.client.set(f"{keys.PREFIX}format", keys.FORMAT)
    assert bench.client.keys("*snapshot:*")
    lease.release()
    assert not bench.client.keys("*snapshot:*")


def test_after_an_outage_a_holder_has_time_to_renew(bench, lease):
    # As Redis finds things after a minute away.
    past = time.time() * 1000 - 60_000
    bench.client.zadd(WORKERS, {"a": past, "b": past})
    bench.client.zadd(DUE, {bench.token: past})
    assert bench.b.heartbeat(None) == []
    bench.a.heartbeat(lease)
    assert lease.commit(bench.progress(lease))


def test_the_sweep_gives_up_on_an_experiment_that_no_worker_survives_loading(bench, lease):
    for attempt in range(1, LAST_ATTEMPT):
        bench.lose_worker()
        assert bench.a.claim(bench.token).attempts == attempt
    bench.lose_worker()
    assert bench.experiment.error.startswith("cycle 1, or loading the state before it, crashed")
    bench.append(line_records([4]))
    assert bench.a.claim(bench.token) is None
    bench.withdraw(1)
    assert bench.a.claim(bench.token).attempts == 0


def test_the_sweep_outlives_an_evicted_experiment(bench, lease):
    bench.client.delete(keys.key(bench.token, "meta"))
    assert bench.lose_worker() == []
    assert not bench.client.exists(DUE)


def test_a_newer_store_is_refused_by_name_and_left_alone(bench, lease):
    bench.client.set(f"{keys.PREFIX}format", keys.FORMAT + 1)
    before = bench.contents()
    for attempt in (lease.release, lambda: bench.experiment, lambda: bench.b.heartbeat(None)):
        with pytest.raises(NewerFormatError, match=f"Redis is in format {keys.FORMAT + 1}"):
            attempt()
    assert bench.contents() == before
