"""One experiment on workers in separate network namespaces, with Redis over TCP."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.faults.hosts import HUB_ADDRESS, network_of
from tests.faults.ocean import SETTINGS, TOOK, TRIES, ocean, reading
from tests.faults.rig import holder
from tests.support.api import unstamped
from tests.support.processes import ASSIMILO, Process, Server, Worker, eventually, redis_binary

SPEC = ocean(256, 4, dt=3e-4)
INTERVAL = 0.0018
MOST_CYCLES = 40


class Cluster:
    def __init__(self, stack, folder):
        self.network, hosts = stack.enter_context(network_of(3))
        # The gateway stays outside, where the test can reach it. A socket's path must be short.
        socket = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "redis.sock"
        flags = ["--bind", HUB_ADDRESS, "--requirepass", "secret", "--unixsocket", socket]
        flags += ["--dir", folder, "--appendonly", "yes", "--save", ""]
        command = self.network.hub.inside(redis_binary("valkey"), *flags)
        redis = stack.enter_context(Process(command, folder / "redis.log"))
        redis.await_log("Ready to accept connections", 30)
        self.server = stack.enter_context(
            Server(folder, workers=0, redis_url=f"unix://:secret@{socket}")
        )
        self.hosts = {}
        for host in hosts:
            url, command = f"redis://:secret@{HUB_ADDRESS}", host.inside(*ASSIMILO)
            self.hosts[stack.enter_context(Worker(folder, url, command, **SETTINGS))] = host
        self.experiment = self.server.api.create(SPEC)
        self.records = []

    def helper_at_work(self, among):
        """Post one cycle after another, until one of these workers has a share in hand."""
        before = {worker: worker.log.count(TOOK) for worker in among}

        def found():
            if taker := next((w for w in among if w.log.count(TOOK) > before[w]), None):
                return taker
            if self.experiment.get()["status"] == "idle":
                assert len(self.records) < MOST_CYCLES
                self.records.append(reading(len(self.records) + 1, INTERVAL))
                self.experiment.send(self.records[-1])
            return None

        return eventually(found, 200, "a share to be taken")

    def finish(self):
        state = self.experiment.settled()
        assert (state["status"], state["cycles"]) == ("idle", len(self.records))

    def until_counted(self, name, fault):
        before = self.counted(name)
        for _ in range(TRIES):
            outcome = fault()
            if self.counted(name) > before:
                return outcome
        raise AssertionError(f"{fault.__name__} never raised the count of {name}")

    def counted(self, name):
        return self.server.api.metric(f"assimilo_{name}_total")


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path)


def last_analysis(experiment):
    cycles = experiment.settled()["cycles"]
    [found] = unstamped(experiment.get("/analyses", after=cycles - 1)["analyses"])
    return found


def test_the_ocean_at_256_squared_survives_cut_links_and_a_killed_host(cluster):
    workers, client = list(cluster.hosts), cluster.server.redis()

    def cut_off_a_helper():
        helper = cluster.helper_at_work(workers)
        with cluster.network.cut_off(cluster.hosts[helper]):
            cluster.finish()
        return helper

    def cut_off_the_holder():
        cluster.helper_at_work(workers)
        if leader := next((w for w in workers if holder(client, cluster.experiment, w)), None):
            with cluster.network.cut_off(cluster.hosts[leader]):
                cluster.finish()

    helper = cluster.until_counted("spread_late_shares", cut_off_a_helper)
    # With its link back, it helps again.
    cluster.helper_at_work([helper])
    cluster.finish()

    cluster.until_counted("takeovers", cut_off_the_holder)

    victim = cluster.helper_at_work(workers)
    victim.kill()
    cluster.finish()
    assert not [worker.log for worker in workers if "Traceback" in worker.log]

    spread, forecasts = last_analysis(cluster.experiment), cluster.counted("spread_forecasts")
    next(worker for worker in workers if worker is not victim).stop()
    alone = cluster.server.api.create(SPEC)
    alone.send(cluster.records)
    # A mere `==` would have pytest spell out 600,000 numbers.
    assert bool(last_analysis(alone) == spread)
    assert cluster.counted("spread_forecasts") == forecasts
