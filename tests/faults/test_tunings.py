"""Tunings, when workers, gateways and Redis die, and when limits are reached."""

import pytest

from assimilo_core.tuning import tune
from assimilo_core.tuning.search import Stage
from assimilo_store.connection import Connection
from assimilo_store.leases import WorkerStore
from assimilo_store.tunings import MOST_LOSSES, Share
from tests.support.api import problem
from tests.support.cases import LINE
from tests.support.processes import ExternalRedis, Server, Worker, eventually
from tests.support.tuning import fed, field_records, finished, start

pytestmark = pytest.mark.long

SPEC = LINE | {"filter": {"type": "enkf"}}
RECORDS = field_records(LINE, 150)
NUMBERS = ["model.length_scale", "sensors[*].std"]


@pytest.fixture
def store(tmp_path):
    with ExternalRedis(tmp_path / "redis") as running:
        yield running


def test_a_job_outlives_its_gateway_its_worker_and_redis(store, tmp_path):
    options = {"score": "held_out", "max_candidates": 40}
    with Server(tmp_path, redis_url=store.url, workers=0) as gateway:
        experiment = fed(gateway.api, SPEC, RECORDS)
        tuning = start(experiment, NUMBERS, **options)
        assert experiment.get(f"/tunings/{tuning}")["status"] == "queued"
        experiment.send({"time": 0.5, "values": [9, 9, 9]})
        with Worker(tmp_path, store.url) as worker:
            experiment.get(f"/tunings/{tuning}", wait=60, after=2)
            worker.kill()
        gateway.children("gateway")[0].kill()
    with Server(tmp_path, redis_url=store.url, workers=1) as server:
        experiment = server.api.experiment(experiment.id)
        assert experiment.get(f"/tunings/{tuning}", wait=60, after=20)["status"] == "running"
        store.restart()
        eventually(lambda: server.api.answers(f"{experiment.path}/tunings"))
        answer = finished(experiment, tuning)
        assert "Traceback" not in server.log
    assert answer["trials"] == tune(SPEC, RECORDS, numbers=NUMBERS, **options)["trials"]


def test_the_limits_and_a_candidate_that_ends_its_workers(store, tmp_path):
    limits = {"max_tunings": 2, "max_tuning_readings": 400, "max_tuning_seconds": 3}
    with Server(tmp_path, redis_url=store.url, workers=0, **limits) as gateway:
        experiment = fed(gateway.api, SPEC, RECORDS)

        def post(**options):
            body = {"numbers": NUMBERS, **options}
            return gateway.api.post(f"{experiment.path}/tunings", json=body)

        assert "ASSIMILO_MAX_TUNING_READINGS" in problem(post())
        cursed = start(experiment, NUMBERS, end=9, max_candidates=1)
        connection = Connection(store.url)
        planning = Share.take(connection, "planner", 1)
        planning.plan(*planning.contents().problem().propose(Stage(), []))
        for number in range(MOST_LOSSES):
            heart = WorkerStore(store.url, f"doomed-{number}")
            heart.heartbeat(None)
            assert Share.take(connection, heart.name, 1).values == [2, 0.5]
            heart.sign_off()
        assert Share.take(connection, "planner", 1).values is None
        assert "ended its worker" in experiment.get(f"/tunings/{cursed}")["trials"][0]["error"]

        slow = start(experiment, [*NUMBERS, "model.std", "model.mean"], end=130, score="held_out")
        assert "ASSIMILO_MAX_TUNINGS" in problem(post(end=9), 429)
        with Worker(tmp_path, store.url):
            answer = finished(experiment, slow)
        assert (answer["status"], answer["reason"]) == ("done", "time_limit")
        assert answer["best"]
        with store.client() as client:
            assert not client.keys("*:readings") + client.keys("*tuning_draft*")
