"""Tuning from Python and from the command line."""

import asyncio
import json
import signal

import pytest

from assimilo import AsyncClient, NotFoundError, StillWorkingError, TuningFailedError
from tests.client.terminal import Terminal
from tests.support.cases import LINE, NILE
from tests.support.processes import ASSIMILO, Process, clean_environment
from tests.support.tuning import fed, field_records, nile_from, nile_records

SLOW = LINE | {"filter": {"type": "enkf"}}


@pytest.fixture(scope="module")
def nile(api):
    return fed(api, nile_from(1469.1, 1), nile_records()).id


def test_both_clients_tune_and_fork(client, server, nile):
    experiment, seen = client.experiment(nile), []
    assert experiment.tunable()["sensors[*].std"] == 1
    tuning = experiment.tune("sensors[*].std", progress=lambda *done: seen.append(done))
    assert tuning.best.values["sensors[*].std"] == pytest.approx(15099**0.5, rel=0.01)
    assert seen[-1] == (tuning.tried, tuning.tried)
    assert tuning.to_dataframe()["score"].max() == tuning.best.score
    assert experiment.fork(tuning.patch).info.spec == tuning.spec
    assert experiment.list_tunings()[0].id == tuning.id
    assert experiment.tuning(tuning.id) == tuning
    with pytest.raises(NotFoundError):
        experiment.tuning("..")

    async def briefly():
        async with AsyncClient(server.url, "") as other:
            return await other.experiment(nile).tune("sensors[*].std", max_candidates=3)

    assert asyncio.run(briefly()).trials == tuning.trials[:3]


def test_waiting_ends_in_a_timeout_or_a_failure(client, api):
    experiment = client.experiment(fed(api, SLOW, field_records(LINE, 100)).id)
    started = experiment.start_tuning(["model.std", "model.mean"], score="held_out", held_out="a")
    with pytest.raises(StillWorkingError):
        experiment.wait_for_tuning(started.id, timeout=0)
    assert experiment.cancel_tuning(started.id).status == "cancelled"

    unstable = NILE | {"model": NILE["model"] | {"transition": [[1e90]]}}
    with pytest.raises(TuningFailedError, match="overflowed"):
        client.experiment(fed(api, unstable, nile_records()[-1:]).id).tune("sensors[*].std")


def test_the_command_lists_tunes_writes_and_forks(server, api, nile, tmp_path):
    def run(words, status=0):
        return Terminal(tmp_path)(f"tune {nile} {words}", status, url=server.url)

    assert "model.noise_covariance[0][0]" in run("").stdout
    told = run(f"sensors[volume].std=200: -o tuned.json --fork {nile}-tuned")
    assert told.stdout.splitlines()[2].split() == ["sensors[volume].std", "200", "200"]
    assert "lower bound" in told.stderr
    written = json.loads((tmp_path / "tuned.json").read_text())
    assert written == api.experiment(f"{nile}-tuned").get()["spec"]
    assert api.create(written).get()["spec"]["sensors"][0]["std"] == 200
    assert json.loads(run("initial.mean --max-candidates 2 --json").stdout)["tried"] == 2
    assert "--resume" in run(f"initial.mean --max-candidates 1 --fork {nile}", 1).stderr
    assert "PATH=MIN:MAX" in run("initial.mean=3", 1).stderr
    assert "two sensors" in run("initial.mean --folds 2", 1).stderr
    assert "no folder" in run("initial.mean -o absent/tuned.json", 1).stderr


@pytest.mark.long
def test_ctrl_c_cancels_and_the_best_so_far_can_be_had(server, api, tmp_path):
    experiment = fed(api, SLOW, field_records(LINE, 150))
    numbers = ["model.std", "model.mean", "model.length_scale", "model.time_scale"]
    command = [*ASSIMILO, "tune", experiment.id, *numbers, "--folds=3", "--url", server.url]
    with Process(command, tmp_path / "log", clean_environment()) as running:
        tuning = running.await_log(r"tuning (\w+);")[1]
        experiment.get(f"/tunings/{tuning}", wait=60, after=0)
        running.process.send_signal(signal.SIGINT)
        assert running.process.wait(60) == 130
    assert experiment.get(f"/tunings/{tuning}")["status"] == "cancelled"
    told = Terminal(tmp_path)(f"tune {experiment.id} --resume {tuning} -o best", url=server.url)
    assert "held-out RMSE" in told.stdout
    assert (tmp_path / "best").exists()
