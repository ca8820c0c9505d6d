"""Several gateways and workers on one Redis, and the RQ jobs that pass between them."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from rq import Queue
from rq import Worker as RQWorker
from rq.job import Job
from rq.serializers import JSONSerializer

from assimilo_store import keys
from tests.support.api import unstamped
from tests.support.cases import LINE, line_records
from tests.support.processes import ExternalRedis, Server, Worker, eventually

RECORDS = line_records(range(1, 81))


@pytest.fixture
def redis(tmp_path):
    with ExternalRedis(tmp_path / "redis") as running:
        yield running


def test_two_servers_share_one_redis(tmp_path, redis):
    with (
        Server(tmp_path / "a", redis_url=redis.url) as first,
        Server(tmp_path / "b", redis_url=redis.url) as second,
        ThreadPoolExecutor(4) as pool,
    ):
        eventually(lambda: second.api.metric("assimilo_workers") == 2, 60)
        here = first.api.create(LINE)
        there = second.api.experiment(here.id)
        with there.stream() as stream:
            polled = pool.submit(there.get, "/analyses", wait=60)
            analysis = here.send(RECORDS[0], wait=60)["analysis"]
            assert polled.result()["analyses"] == [analysis]
            assert json.loads(stream.recv(60))["analysis"] == analysis

        # Each reading goes to both gateways at once, and is new to only one of them.
        sends = [pool.submit(side.send, record) for record in RECORDS for side in (here, there)]
        assert sum(sent.result()["accepted"] for sent in sends) == 3 * (len(RECORDS) - 1)
        assert unstamped(there.analyses()) == unstamped(first.api.run(LINE, RECORDS))
        assert second.api.delete(there.path).status_code == 204
        assert here.post(RECORDS[0]).status_code == 404


def test_jobs_are_real_may_be_lost_or_doubled_and_leave_nothing(tmp_path, redis):
    client, beat = redis.client(), tmp_path / "beat"
    queue = Queue(keys.SHARED_QUEUE, client, serializer=JSONSerializer)

    def rq_keys():
        return {name.decode() for name in client.keys("rq:*")}

    with Server(tmp_path, workers=0, redis_url=redis.url) as server:
        lost, hollow, doubled = experiments = [server.api.create(LINE) for _ in range(3)]
        for experiment in experiments:
            experiment.send(RECORDS[:40])
            experiment.send(RECORDS[40:60])
        tokens = [client.hget(keys.EXPERIMENTS, each.id).decode() for each in experiments]
        jobs = [Job.fetch(name, client, serializer=JSONSerializer) for name in queue.job_ids]
        assert [(job.func_name, *job.args) for job in jobs] == [("attend", t) for t in tokens]
        assert all(job.is_queued and job.origin == queue.name for job in queue.jobs)

        queue.remove(jobs[0])
        client.delete(jobs[1].key)
        queue.push_job_id(jobs[2].id)
        for token in (tokens[2], tokens[2], "of no experiment"):
            queue.enqueue("attend", token)

        with Worker(tmp_path, redis.url) as killed:
            results = [unstamped(each.analyses()) for each in (lost, hollow, doubled)]
            assert results == [unstamped(server.api.run(LINE, RECORDS[:60]))] * 3
            assert server.api.metric("assimilo_cycle_seconds_count") == 4 * 60
            assert [worker.pid for worker in RQWorker.all(client)] == [killed.process.pid]
            killed.kill()
        with Worker(tmp_path, redis.url, heartbeat_file=beat):
            for record in RECORDS[60:]:
                for experiment in experiments:
                    assert experiment.post(record, wait=60).status_code == 200
            eventually(lambda: client.scard("rq:workers") == 1, what="the sweep")
            touched = beat.stat().st_mtime_ns
            eventually(lambda: beat.stat().st_mtime_ns > touched, what="a heartbeat")
            eventually(lambda: not client.exists(f"{keys.PREFIX}due"), what="the last release")

        # The real `Queue` made the first. The two workers' notes expire.
        notes = rq_keys() - {"rq:queues"}
        assert len(notes) == 2
        assert all(name.startswith("rq:worker:") and client.ttl(name) > 0 for name in notes)
