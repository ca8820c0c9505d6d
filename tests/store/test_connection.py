"""How long a gateway waits for Redis."""

import pytest

from assimilo_core import Frame
from assimilo_store import connection
from assimilo_store.errors import UnavailableError
from assimilo_store.experiments import Draft
from assimilo_store.gateway import Store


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
