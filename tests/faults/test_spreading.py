"""One forecast on several workers: the same numbers, whatever becomes of them."""

from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import pytest

from assimilo_core import Assimilator
from tests.faults.ocean import SETTINGS, TOOK, TRIES, next_to_take_a_share, ocean, outcome, reading
from tests.faults.rig import SLOW, holder, slow_records
from tests.support.api import unstamped
from tests.support.processes import ExternalRedis, Server, Worker, eventually, frozen

# It draws noise. Each share is one member, and takes about a tenth of a second.
SPEC = ocean(144, 5, solver="superparameterized", dt=1e-4)
RECORDS = [reading(cycle, 0.002) for cycle in (1, 2)]


class Rig(NamedTuple):
    server: Server
    workers: list[Worker]
    expected: list
    stack: ExitStack

    def grow_to(self, count, **settings):
        while len(self.workers) < count:
            worker = Worker(self.server.folder, self.server.redis_url, **SETTINGS, **settings)
            self.workers.append(self.stack.enter_context(worker))

    def counted(self, name):
        return self.server.api.metric(f"assimilo_spread_{name}_total")


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """With what one worker alone makes of the records."""
    with ExitStack() as stack:
        server = stack.enter_context(Server(tmp_path_factory.mktemp("spreading"), workers=0))
        rig = Rig(server, [], [], stack)
        rig.grow_to(1)
        experiment = server.api.create(SPEC)
        experiment.send(RECORDS)
        rig.expected.extend(outcome(experiment))
        assert rig.counted("forecasts") == 0
        yield rig
        assert not [worker.log for worker in rig.workers if "Traceback" in worker.log]


@pytest.mark.parametrize("count", [2, 3])
def test_more_workers_give_the_same_numbers_and_leave_nothing_behind(rig, count):
    rig.grow_to(count)
    before, experiment = rig.counted("members"), rig.server.api.create(SPEC)
    experiment.send(RECORDS)
    assert outcome(experiment) == rig.expected
    assert rig.counted("members") > before
    client = rig.server.redis()
    eventually(lambda: len(client.pubsub_channels("assimilo:mailbox:*")) == len(rig.workers))


@pytest.mark.parametrize("fault", ["frozen", "killed"])
def test_the_holder_makes_up_for_a_lost_helper(rig, fault):
    late = rig.counted("late_shares")
    for _ in range(TRIES):
        rig.grow_to(3)
        experiment = rig.server.api.create(SPEC)
        victim = next_to_take_a_share(rig.workers, partial(experiment.send, RECORDS))
        with frozen(victim.process):
            if fault == "killed":
                victim.kill()
                rig.workers.remove(victim)
            assert outcome(experiment) == rig.expected
        if rig.counted("late_shares") > late:
            return
    pytest.fail("no share was ever late")


@pytest.mark.long
def test_a_helper_takes_over_from_a_lost_holder(rig):
    rig.grow_to(2)
    experiment = rig.server.api.create(SPEC)
    next_to_take_a_share(rig.workers, lambda: experiment.send(RECORDS))
    victim = next(w for w in rig.workers if holder(rig.server.redis(), experiment, w))
    victim.kill()
    rig.workers.remove(victim)
    assert experiment.get()["cycles"] < len(RECORDS)
    assert outcome(experiment) == rig.expected


@pytest.mark.long
def test_a_worker_with_an_experiment_of_its_own_does_not_help(tmp_path):
    with Server(tmp_path, workers=2, **SETTINGS) as server:
        eventually(lambda: server.api.metric("assimilo_workers") == 2)
        busy, experiment = server.api.create(SLOW), server.api.create(SPEC)
        busy.send(slow_records(5000))
        eventually(lambda: busy.get()["cycles"])
        experiment.send(RECORDS)
        experiment.settled()
        assert busy.get()["status"] == "working"
        assert server.api.metric("assimilo_spread_members_total") == 0


@pytest.mark.long
@pytest.mark.parametrize("settings", [{"spread": "false"}, {"spread_seconds": 60}], ids=str)
def test_it_can_be_turned_off(tmp_path, settings):
    with Server(tmp_path, workers=2, **SETTINGS | settings) as server:
        eventually(lambda: server.api.metric("assimilo_workers") == 2)
        server.api.run(SPEC, RECORDS)
        assert TOOK not in server.log


def test_inputs_and_biased_sensors_are_no_obstacle(rig):
    model = {
        "type": "equations",
        "variables": ["x", "y"],
        "inputs": ["push"],
        "derivatives": {"x": "y", "y": "push * cos(t) - sin(x)"},
        "dt": 1e-4,
    }
    spec = {
        "model": model,
        "filter": {"type": "eakf", "members": 400},
        "sensors": [{"id": "a", "variable": "x", "std": 0.5, "bias": {"std": 0.1, "drift": 0.1}}],
        "initial": {"time": 0, "mean": 0, "std": 1},
    }
    records = [{"time": at / 2, "sensor": "push", "value": at} for at in (0, 1)]
    records += [{"time": at, "sensor": "a", "value": 0.3} for at in (1, 2)]
    rig.grow_to(2)
    before, found = rig.counted("members"), rig.server.api.run(spec, records)
    assert rig.counted("members") > before
    assert found[-1]["mean"] == list(Assimilator(spec).run(records))[-1].summary[0].tolist()


@pytest.mark.long
def test_a_helper_gives_its_share_back_for_work_of_its_own(tmp_path):
    with Server(tmp_path, workers=2, **SETTINGS) as server:
        eventually(lambda: server.api.metric("assimilo_workers") == 2)
        other, experiment = server.api.create(SLOW), server.api.create(SPEC)
        records = slow_records(5000)
        next_to_take_a_share([server], lambda: experiment.send(reading(1, 0.04)))
        other.send(records)
        server.await_log("gave the share back", 60)
        assert experiment.settled()["cycles"] == 1


@pytest.mark.long
def test_it_goes_on_after_a_restart_of_redis_and_does_without_channels_that_are_barred(tmp_path):
    with (
        ExternalRedis(tmp_path / "redis") as redis,
        Server(tmp_path, workers=2, redis_url=redis.url, **SETTINGS) as server,
    ):
        eventually(lambda: server.api.metric("assimilo_workers") == 2)
        experiment = server.api.create(SPEC)
        next_to_take_a_share([server], lambda: experiment.send(RECORDS))
        redis.restart()
        client = redis.client()
        eventually(lambda: len(client.pubsub_channels("assimilo:pool:*")) == 1)
        eventually(lambda: server.api.answers("/readyz"))
        expected = outcome(experiment)

        client.execute_command("ACL SETUSER default resetchannels &assimilo:events*")
        server.await_log("cannot help with others' forecasts", 30)
        assert unstamped(server.api.run(SPEC, RECORDS)) == expected
        assert "Traceback" not in server.log


PLUGIN = """
import time
from typing import Literal

from assimilo_core import Model


class Slow(Model):
    type: Literal["slow"] = "slow"
    separable: bool

    @property
    def dimension(self):
        return 2

    @property
    def member_block(self):
        return 1

    def advance(self, members, start, interval, randomness):
        time.sleep(0.05 * members.shape[1])
        if self.separable:
            members += randomness.noise("kicks", members.shape)
            return members
        return members + randomness.stream("kicks").standard_normal(members.shape)
"""


@pytest.mark.long
@pytest.mark.parametrize("separable", [True, False])
def test_a_plugin_takes_part_if_its_noise_allows(tmp_path, monkeypatch, separable):
    (tmp_path / "slow_model.py").write_text(PLUGIN)
    (about := tmp_path / "slow_model-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: slow-model\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[assimilo.models]\nslow = slow_model:Slow\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    spec = {
        "model": {"type": "slow", "separable": separable},
        "filter": {"type": "bootstrap", "members": 20},
        "sensors": [{"id": "a", "variable": 0, "std": 1}],
        "initial": {"time": 0, "mean": 0, "std": 1},
    }
    records = [{"time": at, "values": [0.5]} for at in (1, 2)]
    with Server(tmp_path, workers=1) as server:
        alone = unstamped(server.api.run(spec, records))
        with Worker(tmp_path, server.redis_url):
            assert unstamped(server.api.run(spec, records)) == alone
        assert bool(server.api.metric("assimilo_spread_members_total")) == separable
