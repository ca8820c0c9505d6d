"""The store's two sides against a real Redis, driven by hand."""

import asyncio
import math

import pytest

from assimilo_core import Assimilator
from assimilo_core.batch import Batch
from assimilo_core.frames import by_cycle
from assimilo_core.records import add_record
from assimilo_store import keys
from assimilo_store.experiments import About, Draft
from assimilo_store.formats import Snapshot
from assimilo_store.gateway import Store
from assimilo_store.leases import Progress, WorkerStore
from assimilo_store.readings import Shipment
from assimilo_store.spec import StoredSpec
from tests.support.cases import LINE
from tests.support.processes import ExternalRedis, need_redis

DUE, WORKERS = f"{keys.PREFIX}due", f"{keys.PREFIX}workers"


class Bench:
    def __init__(self, redis, runner):
        self.url, self.client, self.run = redis.url, redis.client(), runner.run
        self.store = Store(redis.url)
        self.a, self.b = WorkerStore(redis.url, "a"), WorkerStore(redis.url, "b")

    def create(self, **changes):
        self.spec = StoredSpec.model_validate({**LINE, **changes}).completed()
        self.token = (draft := Draft.new()).token
        self.run(self.store.experiments.publish(draft, "x", self.spec, About()))

    @property
    def experiment(self):
        return self.run(self.store.experiments.get("x"))

    def append(self, records, experiment=None):
        batch = Batch()
        for index, record in enumerate(records):
            with batch.record(index):
                add_record(batch, record, self.spec)
        shipment = Shipment.of(batch, self.spec.clock)
        terms = {"most_backlog": 10**9, "awaited": True, "idempotency": None}
        experiment = experiment or self.experiment
        return self.run(self.store.readings.append(experiment, shipment, **terms))

    def withdraw(self, time):
        self.run(
            self.store.readings.withdraw(
                self.experiment, [], time, time, awaited=True, idempotency=None
            )
        )

    def analyses(self):
        return self.run(self.store.results.after(self.experiment, 0, 10**6))

    def progress(self, lease):
        """All the stored readings, assimilated from the prior and ready to commit."""
        news, state, analyses = lease.look(lease.seen, -math.inf, 10**6), None, []
        for frames in by_cycle(news.frames, self.spec.clock):
            state, analysis = Assimilator(self.spec).step(state, frames)
            analyses.append(analysis)
        head = Snapshot(state.cycle, state.time, state.through, str(lease.epoch))
        return Progress(news.position, None, state, analyses, True, [head], {head: state}, 0)

    def lose_worker(self):
        """Let the lease run out, and have `b` sweep."""
        self.b.heartbeat(None)
        self.client.zadd(DUE, {self.token: 0}, xx=True)
        return self.b.heartbeat(None)

    def contents(self):
        return {name: self.client.dump(name) for name in self.client.keys(f"*{self.token}*")}


@pytest.fixture(scope="module", params=["valkey", "redis"])
def redis(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench") / "redis"
    with ExternalRedis(folder, need_redis(request.param), appendonly="no") as running:
        yield running


@pytest.fixture
def bench(redis):
    redis.client().config_set("maxmemory", 0)
    redis.client().flushall()
    with asyncio.Runner() as runner:
        made = Bench(redis, runner)
        yield made
        made.run(made.store.close())
