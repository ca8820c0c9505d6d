"""What any version stored opens whole in this one."""

import gzip
import json
import shutil
import subprocess

import numpy as np
import pytest

from assimilo_store.keys import FORMAT
from tests.store.sample import (
    KEYED,
    LARGE,
    RIVER,
    SAMPLES,
    SWITCHING,
    TUNING,
    WAVES,
    large_records,
    put_unchanged,
    river_records,
    switching_records,
    wave_records,
)
from tests.support.api import problem
from tests.support.cases import LINE, line_records, lorenz96_twin
from tests.support.processes import ASSIMILO, Server, clean_environment


@pytest.fixture(scope="module", params=range(1, FORMAT + 1))
def sample(request):
    return SAMPLES / f"format-{request.param}"


@pytest.fixture
def opened(sample, tmp_path):
    shutil.copytree(sample / "data", tmp_path / "data")
    with Server(tmp_path) as server:
        yield server.api


def within(now, then):
    """`now` without the keys that later versions have added."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: within(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(within, now, then))
    return now


def means(analyses):
    return [value for analysis in analyses for value in analysis["mean"]]


def test_it_gives_the_answers_that_it_gave_and_goes_on(opened, sample):
    assert_the_same_answers(opened, sample)
    assert_it_can_be_charted(opened)
    assert_it_goes_on(opened, sample)


def assert_the_same_answers(opened, sample):
    answers = json.loads(gzip.decompress((sample / "answers.json.gz").read_bytes()))
    assert len(answers) >= 35
    for path, answer in answers.items():
        found = within(opened.get(path).json(), answer)
        if path.endswith("/ensemble") and answer["cycle"] and len(answer["members"]) == 200:
            # A Gaussian's members are drawn anew, with this processor's rounding.
            assert sum(found.pop("members"), []) == pytest.approx(sum(answer.pop("members"), []))  # noqa: RUF017
        assert found == answer, path


def assert_it_can_be_charted(opened):
    for name in ("kalman", "eakf", "bootstrap", "clustered"):
        experiment = opened.experiment(name)
        full = [analysis["mean"][0] for analysis in experiment.analyses()]
        assert experiment.get("/series")["variables"][0]["mean"] == full
        assert experiment.get("/distribution")["mean"] == full[-1]


def assert_it_goes_on(opened, sample):
    waiting = opened.experiment("waiting").analyses()
    assert means(waiting) == means(opened.run(LINE, line_records(range(5))))

    for name in ("kalman", "eakf", "bootstrap", "clustered"):
        experiment = opened.experiment(name)
        before = experiment.analyses()
        assert experiment.send(*KEYED)["accepted"] == 1
        experiment.send(line_records([34.5, 50]))
        after = experiment.analyses()
        assert (after[:32], len(after)) == (before[:32], len(before) + 2)
    kalman = opened.experiment("kalman")
    afresh = opened.run(kalman.get()["spec"], kalman.get("/observations")["observations"])
    assert means(kalman.analyses()) == pytest.approx(means(afresh))

    export = (sample / "dated.ndjson").read_bytes()
    assert opened.post("/v1/imports?id=imported", content=export).status_code == 201
    imported, dated = (opened.experiment(name).analyses() for name in ("imported", "dated"))
    assert means(imported) == pytest.approx(means(dated))
    assert len(imported) == 3

    if sample.name != "format-1":
        river, external = opened.experiment("river"), opened.experiment("external")
        river.send(river_records([20]))
        afresh = opened.run(RIVER, river_records(range(1, 21)))
        assert means(river.analyses()) == pytest.approx(means(afresh))
        put_unchanged(external)
        assert len(external.analyses()) == 3

    if sample.name not in ("format-1", "format-2"):
        for name, spec, records in (
            ("tuning", TUNING, lorenz96_twin(4)[1]),
            ("waves", WAVES, wave_records(range(6))),
            ("switching", SWITCHING, switching_records(range(6))),
        ):
            experiment = opened.experiment(name)
            # This processor's truth may differ from that of the one that wrote the sample.
            experiment.send(records[-1])
            afresh = opened.run(spec, experiment.get("/observations")["observations"])
            assert len(afresh) == len(records)
            assert means(experiment.analyses()) == pytest.approx(means(afresh), rel=1e-5)

    if sample.name not in ("format-1", "format-2", "format-3"):
        large = opened.experiment("large")
        large.send(large_records([2]))
        afresh = opened.run(LARGE, large_records(range(3)))
        np.testing.assert_allclose(means(large.analyses()), means(afresh), rtol=1e-6)


def test_a_newer_format_is_refused_by_name(tmp_path):
    with Server(tmp_path, workers=0) as server, server.redis() as client:
        experiment = server.api.create(LINE)
        client.set("assimilo:format", FORMAT + 1)
        assert f"format {FORMAT + 1}" in problem(experiment.post(line_records([1])), 503)
    refused = subprocess.run(
        [*ASSIMILO, "serve", "--port=0"],
        env=clean_environment(data_dir=server.data_dir),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert refused.returncode == 1
    assert f"is in format {FORMAT + 1}" in refused.stderr
