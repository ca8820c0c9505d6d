"""How long a gateway waits for Redis, and what survives a broken connection."""

import asyncio

import pytest

from assimilo_core import Frame
from assimilo_store import connection
from assimilo_store.errors import StoreError, UnavailableError
from assimilo_store.experiments import Draft
from assimilo_store.gateway import Store
from assimilo_store.inspection import inspect_server
from tests.support.cases import line_records


def test_only_a_large_write_may_take_longer_than_the_timeout(bench, monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT", 0.2)
    store = Store(bench.url)

    def stage_while_redis_is_busy(readings):
        frame = Frame(1.0, {f"{number:01000}": 0.0 for number in range(readings)})
        bench.client.client_pause(1500, all=False)
        bench.run(store.experiments.stage(Draft.new(), [frame]))

    stage_while_redis_is_busy(2000)
    with pytest.raises(UnavailableError):
        stage_while_redis_is_busy(1)
    bench.client.client_unpause()
    bench.run(store.close())


def test_scripts_run_at_once_after_redis_has_forgotten_them_and_hung_up(bench):
    bench.create()
    bench.append(line_records([1]))
    lease = bench.a.claim(bench.token)
    progress = bench.progress(lease)
    bench.client.script_flush()
    bench.client.client_kill_filter(_type="normal", skipme=True)
    bench.run(asyncio.sleep(0.05))
    assert not lease.commit(progress).has_work
    assert bench.experiment.cycles == 1
    assert bench.run(bench.store.results.state(bench.experiment))


def test_a_request_that_is_cancelled_leaves_no_reply_for_the_next(bench):
    bench.create()
    bench.client.client_pause(200)
    with pytest.raises(TimeoutError):
        bench.run(asyncio.wait_for(bench.store.live_workers(), 0.05))
    assert bench.experiment.id == "x"


@pytest.mark.parametrize("rest", [",", ",b:6379", " b:6379"])
def test_a_slip_in_a_list_of_urls_does_not_lead_to_another_database(redis, rest):
    with pytest.raises(StoreError, match="after its database"):
        inspect_server(f"{redis.url}/3{rest}")
