"""`spekf` through the service: the hard inputs, the promise, and every kind of answer."""

import random

import numpy as np
import pytest

from assimilo_core import Assimilator, simulate
from tests.service.test_hard_inputs import assert_finite, codes
from tests.support.api import problem, unstamped
from tests.support.cases import LINE
from tests.support.processes import Server

RING = {
    "model": {"type": "rossby", "size": 15},
    "filter": {"type": "spekf"},
    "sensors": [
        {"id": "a", "variable": 0, "std": 0.2},
        {"id": "b", "position": {"x": 4.5}, "std": 0.2},
        {"id": "c", "weights": {"x8": 1, "x11": -1}, "std": 0.2, "bias": {"std": 0.3}},
    ],
}
MODE = {
    "model": {"type": "rossby", "mode": 5},
    "filter": {"type": "spekf"},
    "sensors": [{"id": name, "variable": name, "std": 0.06} for name in ("real", "imaginary")],
}


def finite_analyses(api, spec, records):
    experiment = api.create(spec)
    experiment.send(records)
    analyses = experiment.analyses()
    # Like `kalman`, it has no effective size.
    assert_finite([analyses, experiment.get("/diagnostics"), experiment.get("/ensemble")], "kalman")
    return analyses


@pytest.mark.long
def test_any_order_with_a_restart_and_an_export(tmp_path):
    generator = random.Random(0)
    times = sorted({round(generator.uniform(0, 20), 2) for _ in range(90)})
    records = [
        {"time": moment.record["time"], "sensor": sensor, "value": value}
        for moment in simulate(RING, times, seed=0)
        for sensor, value in zip("abc", moment.record["values"], strict=True)
        if generator.random() < 0.7
    ]
    later = [{"time": 21 + k / 4, "sensor": "b", "value": 0.1} for k in range(8)]
    expected = [(a.mean.tolist(), a.diagnostics) for a in Assimilator(RING).run(records + later)]
    generator.shuffle(records)
    with Server(tmp_path) as server:
        experiment = server.api.create(RING, id="waves")
        for first in (0, 60):
            experiment.send(records[first : first + 70], wait=60)
    with Server(tmp_path) as server:
        api, experiment = server.api, server.api.experiment("waves")
        experiment.send(records[120:], wait=60)
        api.put(f"{experiment.path}/retention", json={"cycles": 4})
        experiment.send(later[:4], wait=60)
        assert experiment.get()["dropped_cycles"] > 0
        export = api.get(f"{experiment.path}/export").content
        assert api.post("/v1/imports?id=copy", content=export).status_code == 201
        for each in (experiment, api.experiment("copy")):
            each.send(later[4:])
            found = [(a["mean"], a["diagnostics"]) for a in each.analyses()]
            assert len(found) >= 4
            assert found == expected[-len(found) :]


def test_the_defaults_are_shown_and_mean_the_same(api):
    created = api.create({"model": {"type": "rossby"}, "filter": {"type": "spekf"}}).get()
    spec = created["spec"]
    assert created["variables"][-2:] == ["x104", "damping"]
    assert (spec["model"]["size"], spec["model"]["switching"]) == (105, [3, 4, 5])
    assert spec["filter"] == {
        "type": "spekf",
        "damping_decay": 0.3,
        "damping_noise": 0.843,
        "forcing_decay": 0.15,
        "forcing_noise": 1,
    }
    assert api.create(spec).get()["spec"] == spec


def test_smoothing_sharpens_the_damping(api):
    truth, records = zip(*simulate(MODE, (np.arange(400) / 4).tolist(), seed=0), strict=True)
    experiment = api.create(MODE)
    experiment.send(list(records), wait=60)
    filtered, smoothed = experiment.get("/estimates"), experiment.get("/estimates", smoothed=True)
    before, after = (
        np.std(np.array([e["mean"] for e in answer["estimates"]]) - truth, axis=0)
        for answer in (filtered, smoothed)
    )
    assert (after < [0.95, 0.95, 0.85] * before).all()
    assert experiment.get("/estimates", smoothed=True, lag=0) == filtered
    members, last = np.array(experiment.get("/ensemble")["members"]), filtered["estimates"][-1]
    np.testing.assert_allclose(members.std(axis=0, ddof=1), last["std"])


def test_a_forecast_is_as_times_without_readings_and_stays_bounded(api):
    experiment, first = api.create(RING), {"time": 0, "values": [1, 2, 0]}
    experiment.send(first, wait=60)
    answer = api.post(f"{experiment.path}/forecasts", json={"times": [3, 100_000]}).json()
    near, far = answer["forecasts"]
    empty = [{"time": k / 4, "values": [None] * 3} for k in range(1, 13)]
    last = finite_analyses(api, RING, [first, *empty])[-1]
    assert last["diagnostics"]["log_likelihood"] == 0
    np.testing.assert_allclose([near["mean"], near["std"]], [last["mean"], last["std"]], atol=1e-9)
    assert (far["mean"][-1], far["std"][-1]) == pytest.approx((1.5, 1.09), abs=0.01)
    assert 1 < far["std"][0] < 5


def test_missing_readings_are_as_if_never_named(api):
    nulls = [{"time": 0, "values": [None] * 3}, {"time": 1, "values": [None, 0.5, None]}]
    named = [{"time": 0, "values": {}}, {"time": 1, "sensor": "b", "value": 0.5}]
    assert unstamped(api.run(RING, nulls)) == unstamped(api.run(RING, named))


def test_two_sensors_on_one_variable_both_count(api):
    sensors = [{"id": "p", "variable": 0, "std": 1}, {"id": "q", "variable": 0, "std": 0.5}]
    spec = MODE | {"sensors": sensors, "initial": {"mean": 0, "std": 1}}
    (analysis,) = api.run(spec, [{"time": 0, "values": [2, 0.5]}])
    assert (analysis["mean"][0], analysis["std"][0]) == pytest.approx((4 / 6, 6**-0.5))


@pytest.mark.parametrize("wild", [-5000, 1e100])
def test_a_far_reading_is_reported_and_forgotten(api, wild):
    records = [{"time": k / 4, "values": [wild if k == 3 else 0.1, 0]} for k in range(6)]
    analyses = finite_analyses(api, MODE, [*records, {"time": 2000, "values": [0.1, 0]}])
    assert "far_reading" in codes(analyses[3])
    assert all(-0.04 <= analysis["mean"][2] <= 2.27 for analysis in analyses)
    assert "far_reading" not in codes(analyses[-1])
    assert analyses[-1]["mean"][:2] == pytest.approx([0.1, 0], abs=0.05)


def test_zero_spread(api):
    spec = MODE | {"initial": {"mean": 2, "std": {"real": 0, "damping": 0}}}
    first, _ = finite_analyses(api, spec, [{"time": t, "values": [3, 2]} for t in (0, 1)])
    assert (first["mean"][0], first["std"][0]) == (2, 0)
    assert {"zero_spread", "singular_covariance"} <= set(codes(first))


@pytest.mark.parametrize("energy", [1e-100, 1e100])
@pytest.mark.parametrize("std", [1e-100, 1e100])
def test_extreme_but_accepted_numbers_give_finite_answers(api, energy, std):
    sensors = [sensor | {"std": std} for sensor in MODE["sensors"]]
    spec = MODE | {"model": MODE["model"] | {"energy": energy}, "sensors": sensors}
    values = [[1e100, -1e100], [1e-300, None], [-1e100] * 2, [0, 0]]
    records = [{"time": t, "values": v} for t, v in zip([-1, 0, 1e-9, 3], values, strict=True)]
    assert len(finite_analyses(api, spec, records)) == 4


def test_settings_that_overflow_fail_in_plain_words_and_a_fork_goes_on(api):
    experiment = api.create(MODE, filter={"type": "spekf", "damping_noise": 100})
    experiment.send([{"time": time, "values": [1, 0]} for time in (0, 50)])
    assert "cycle 2, at time 50.0: the forecast overflowed" in experiment.settled()["error"]
    fork = api.post(f"{experiment.path}/fork", json={"filter": {"damping_noise": 1}})
    assert len(api.experiment(fork.json()["id"]).analyses()) == 2


@pytest.mark.parametrize(
    ("changes", "detail"),
    [
        (LINE, "spekf cannot work with field: it needs a `rossby` model"),
        ({"model": {"type": "rossby", "damping": "mean"}}, "with a hidden damping"),
        ({"model": {"type": "rossby", "dt": 50}}, "it needs a `dt` below"),
        ({"model": {"type": "rossby", "size": 100}}, "model.size: must be odd"),
        ({"model": {"type": "rossby", "size": 7}}, "model.switching: has mode 5"),
        ({"model": {"type": "rossby", "size": 7, "mode": 1}}, "cannot go with `mode`"),
        ({"model": {"type": "rossby", "unstable_damping": -9}}, "must be above 0"),
        ({"model": MODE["model"], "sensors": RING["sensors"][1:2]}, "one mode has no positions"),
        ({"filter": {"type": "kalman"}}, '`damping` to "mean" or "input"'),
        ({"filter": {"type": "spekf", "members": 5}}, "filter.members: unknown key"),
        ({"filter": {"type": "spekf", "damping_decay": 0}}, "filter.damping_decay: "),
        ({"sensors": [{"id": "a", "expression": "x0^2", "std": 1}]}, "only linear sensors"),
    ],
)
def test_what_cannot_work_is_refused(api, changes, detail):
    assert detail in problem(api.post("/v1/experiments", json=RING | changes))


def test_too_many_switching_modes_are_refused_and_the_default_takes_an_ensemble(api):
    model = {"type": "rossby", "size": 121, "switching": list(range(1, 54))}
    refused = api.post("/v1/experiments", json={"model": model, "filter": {"type": "spekf"}})
    assert "the limit is 52" in problem(refused)
    assert api.create({"model": model}).get()["spec"]["filter"]["type"] == "eakf"
