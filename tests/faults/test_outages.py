"""Redis away, frozen, full, out of disk, or set up to lose data."""

import resource
import subprocess
import time
from contextlib import suppress

import psutil
import pytest

from assimilo_store.inspection import inspect_server
from tests.faults.rig import SLOW, slow_records, stored_readings
from tests.support.api import problem, unstamped
from tests.support.cases import LINE, line_records
from tests.support.processes import (
    ExternalRedis,
    Server,
    eventually,
    frozen,
    log_lines,
    need_redis,
)
from tests.support.tiers import always

KINDS = ["valkey", "redis"]


def refused(response):
    assert int(response.headers["retry-after"]) > 0
    return problem(response, 503)


def roles(server):
    return {*server.children("gateway"), *server.children("worker")}


def assert_recovers(server, before, experiment, spec, acknowledged, unsent):
    """With the same gateway and workers, and nothing held against the experiment."""
    eventually(lambda: server.api.answers("/readyz"), 60)
    assert len(stored_readings(experiment)) >= sum(len(r["values"]) for r in acknowledged)
    experiment.send(unsent)
    whole = server.api.run(spec, acknowledged + unsent)
    assert unstamped(experiment.analyses()) == unstamped(whole)
    assert roles(server) == before
    assert server.api.metric("assimilo_takeovers_total") == 0
    assert "Traceback" not in server.log


@pytest.fixture
def pair(request, tmp_path):
    with (
        ExternalRedis(tmp_path / "redis", need_redis(request.param)) as redis,
        Server(tmp_path, workers=2, redis_url=redis.url) as server,
    ):
        eventually(lambda: server.api.metric("assimilo_workers") == 2, 60)
        # A sound Redis gets no warning.
        assert [line for line in log_lines(server) if line["role"] == "serve"] == []
        yield redis, server


@pytest.fixture
def busy(pair):
    """An experiment in mid backlog, the records that it has, and some more."""
    records = slow_records(100)
    experiment = pair[1].api.create(SLOW)
    experiment.send(records[:90])
    eventually(lambda: experiment.get()["cycles"])
    return experiment, records[:90], records[90:]


@pytest.mark.parametrize("pair", ["redis"], indirect=True)
def test_redis_away(pair, busy):
    (redis, server), (experiment, acknowledged, unsent) = pair, busy
    before = roles(server)
    redis.kill()
    assert "does not answer" in refused(experiment.post(unsent))
    refused(server.api.get("/readyz"))
    assert server.api.answers("/healthz")
    time.sleep(4.5)
    redis.restart()
    assert_recovers(server, before, experiment, SLOW, acknowledged, unsent)


@pytest.mark.long
@pytest.mark.parametrize("pair", ["valkey"], indirect=True)
def test_redis_frozen(pair, busy):
    (redis, server), (experiment, acknowledged, unsent) = pair, busy
    before = roles(server)
    with frozen(redis.process):
        assert "does not answer" in refused(experiment.post(unsent))
        assert server.api.answers("/healthz")
    assert_recovers(server, before, experiment, SLOW, acknowledged, unsent)


@pytest.mark.parametrize("pair", always(["valkey"], KINDS), indirect=True)
def test_redis_full(pair):
    redis, server = pair
    before, client, records = roles(server), redis.client(), slow_records(100)
    ballast, experiment = server.api.create(LINE), server.api.create(SLOW)
    ballast.send(line_records(range(1000)), wait=60)
    experiment.send(records[:90])
    eventually(lambda: experiment.get()["cycles"])
    client.config_set("maxmemory", 1)
    try:
        assert "Redis is full" in refused(experiment.post(records[90:]))
        refused(server.api.post("/v1/experiments", json=LINE))
        assert len(stored_readings(experiment)) == 90 * 20
        for route in ("/analyses", "/analyses/latest", "/ensemble", "/diagnostics"):
            assert ballast.get(route)
        assert server.api.answers("/metrics")
        # Time for the worker to be refused, and for the sweep to offer the job again.
        time.sleep(3)
        assert experiment.get()["status"] != "failed"
        withdrawal = server.api.delete(f"{ballast.path}/observations", params={"start": 900})
        assert withdrawal.json() == {"withdrawn": 300}
        held = client.dbsize()
        assert server.api.delete(ballast.path).status_code == 204
        assert client.dbsize() < held - 800
    finally:
        client.config_set("maxmemory", 0)
    assert_recovers(server, before, experiment, SLOW, records[:90], records[90:])


class Disk:
    """A small tmpfs, or where none can be mounted, a limit on the size of files."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        command = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder]
        self.mounted = subprocess.run(command, capture_output=True).returncode == 0

    def fill(self, writers):
        if not self.mounted:
            self._limit(writers, max(file.stat().st_size for file in self.folder.rglob("*.aof")))
            return
        with suppress(OSError), (self.folder / "ballast").open("wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(1 << 16))

    def free(self, writers):
        (self.folder / "ballast").unlink(missing_ok=True)
        self._limit(writers, resource.RLIM_INFINITY)

    def _limit(self, writers, size):
        for writer in writers if not self.mounted else ():
            with suppress(psutil.NoSuchProcess):
                writer.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.fixture
def disk(tmp_path):
    if not psutil.LINUX:
        pytest.skip("filling a disk safely takes Linux's tmpfs or prlimit")
    made = Disk(tmp_path / "data")
    yield made
    if made.mounted:
        subprocess.run(["umount", "--lazy", made.folder], check=True)


def send_until_refused(experiment, batches):
    """The records that were acknowledged, and those of the batch that was not."""
    acknowledged = []
    for batch in batches:
        if (response := experiment.post(batch)).status_code != 202:
            refused(response)
            return acknowledged, batch
        acknowledged += batch
        time.sleep(0.1)
    pytest.fail("nothing was refused")


BATCHES = [line_records(range(start, start + 100), start) for start in range(0, 3000, 100)]


@pytest.mark.long
def test_the_embedded_server_out_of_disk(tmp_path, disk):
    with Server(tmp_path) as server:
        before, experiment = roles(server), server.api.create(LINE)
        experiment.send(BATCHES[0], wait=60)
        disk.fill([server.process, *server.children("valkey")])
        acknowledged, unsent = send_until_refused(experiment, BATCHES[1:])
        eventually(lambda: server.log.count("valkey ended") >= 2, what="a restart that fails too")
        refused(experiment.post(unsent))
        disk.free([server.process])
        disk.free(server.children("valkey"))
        eventually(lambda: experiment.post(unsent).status_code == 202)
        assert_recovers(server, before, experiment, LINE, BATCHES[0] + acknowledged, unsent)


@pytest.mark.long
@pytest.mark.parametrize(("kind", "fsync"), [("redis", "always"), ("valkey", "everysec")])
def test_an_external_server_out_of_disk(tmp_path, disk, kind, fsync):
    with (
        ExternalRedis(disk.folder, need_redis(kind), appendfsync=fsync) as redis,
        Server(tmp_path, redis_url=redis.url) as server,
    ):
        before, experiment = roles(server), server.api.create(LINE)
        experiment.send(BATCHES[0], wait=60)
        disk.fill([redis.process])
        acknowledged, unsent = send_until_refused(experiment, BATCHES[1:])
        disk.free([redis.process])
        # With `always` it exits rather than break its word; otherwise it refuses writes.
        if fsync == "always" or not disk.mounted:
            redis.restart()
        eventually(lambda: experiment.post(unsent).status_code == 202)
        assert_recovers(server, before, experiment, LINE, BATCHES[0] + acknowledged, unsent)


def test_a_redis_that_may_lose_readings_gets_a_warning_at_start(tmp_path):
    careless = {"appendonly": "no", "maxmemory_policy": "allkeys-lru"}
    with (
        ExternalRedis(tmp_path / "redis", **careless) as redis,
        Server(tmp_path, workers=0, redis_url=redis.url) as server,
    ):
        evicts, forgets = (line for line in log_lines(server) if line["level"] == "warning")
    assert "maxmemory-policy is allkeys-lru" in evicts["message"]
    assert "appendonly" in forgets["message"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "value"),
    [("maxmemory-policy", "volatile-lru"), ("appendonly", "no"), ("appendfsync", "everysec")],
)
def test_each_unsound_setting_is_named(tmp_path, kind, name, value):
    with ExternalRedis(tmp_path / "redis", need_redis(kind)) as redis:
        assert inspect_server(redis.url) == []
        redis.client().config_set(name, value)
        (warning,) = inspect_server(redis.url)
    assert name in warning
