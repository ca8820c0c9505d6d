"""Where to measure next, through the running service."""

import json

import numpy as np
import pytest

from tests.support.api import problem
from tests.support.cases import LINE, NILE, UNSTABLE, line_records, lorenz96_spec, lorenz96_twin


def ask(experiment, **request):
    return experiment.api.post(f"{experiment.path}/placement", json=request)


def advice(experiment, **request):
    response = ask(experiment, **request)
    assert response.status_code == 200, response.text
    return response.json()


def variance(analysis):
    return np.square(analysis["std"]).sum()


def test_the_fall_and_the_worth_are_those_of_sending_and_withholding_readings(api):
    records = line_records(range(1, 21))
    experiment = api.create(LINE)
    before = variance(experiment.send(records, wait=60)["analysis"])
    found = advice(experiment, std=0.2, count=2)
    assert (found["from"], found["time"], found["target_time"]) == (20, 20, 20)
    assert (found["exact"], found["best"]["optimal"], found["warnings"]) == (True, True, [])
    assert found["variance"] == pytest.approx(before)
    assert found["ranking"][0]["id"] == "c"

    withheld = records[-1] | {"values": [*records[-1]["values"][:2], None]}
    rise = variance(api.run(LINE, [*records[:-1], withheld])[-1]) - before
    assert found["sensors"][0] == {"id": "d", "variable": "d", "worth": pytest.approx(rise)}

    added = [
        {"time": 20, "sensor": f"new {c['id']}", "value": 1, "variable": c["variable"], "std": 0.2}
        for c in found["best"]["candidates"]
    ]
    after = variance(experiment.send(added, wait=60)["analysis"])
    assert found["best"]["fall"] == pytest.approx(before - after)
    assert len(advice(experiment)["sensors"]) == 5


def test_a_reading_that_was_not_used_has_no_worth(api):
    first, second, third = LINE["sensors"]
    sensors = [first | {"max": 5}, second | {"evaluate_only": True}, third]
    experiment = api.create(LINE, sensors=sensors)
    experiment.send({"time": 1, "values": [9, 0, 0]}, wait=60)
    assert [sensor["id"] for sensor in advice(experiment)["sensors"]] == ["d"]
    assert [sensor["id"] for sensor in advice(experiment, lead=1)["sensors"]] == ["a", "d"]


def test_it_repeats_itself_and_changes_nothing(api):
    experiment = api.create(lorenz96_spec(10))
    experiment.send(lorenz96_twin(5, 10)[1], wait=60)
    before = experiment.settled(), experiment.get("/ensemble")
    for request in ({}, {"time": 1.2, "target_time": 1.4, "count": 5}):
        assert advice(experiment, **request) == advice(experiment, **request)
    assert advice(experiment, lead=0.2, target_lead=0.2, count=5) == advice(experiment, **request)
    assert (experiment.get(), experiment.get("/ensemble")) == before


def test_a_network_can_be_planned_with_dates_before_any_reading(api):
    experiment = api.create(LINE, sensors=[], time_unit="1h", window=1)
    assert "no analysis yet" in problem(ask(experiment, std=1))
    assert "std: is needed" in problem(ask(experiment, time="2030-01-01"))
    assert "last date" in problem(ask(experiment, std=1, time="2030-01-01", target_lead=1e99))
    places = [{"position": {"x": 1.5, "y": 0}}, {"id": "<far>", "variable": "a"}]
    found = advice(experiment, std=1, time="2030-01-01T00:10", candidates=places)
    assert found["time"] == "2030-01-01T00:00:00Z"
    assert {(each["id"], json.dumps(each["position"])) for each in found["ranking"]} == {
        ("candidates[0]", '{"x": 1.5, "y": 0.0}'),
        ("<far>", "null"),
    }
    assert [warning["code"] for warning in found["warnings"]] == ["no_worth"]


def test_a_target_follows_its_readings_to_their_window(api):
    experiment = api.create(LINE, window=1, initial={"time": 0})
    found = advice(experiment, time=0.7, target_time=0.7)
    assert (found["time"], found["target_time"]) == (1, 1)
    assert "target_time: is before" in problem(ask(experiment, time=0.7, target_time=0.6))


def test_candidates_on_one_variable_are_told_apart(api):
    candidates = [{"variable": "a", "std": 1}, {"variable": 0, "std": 2}, {"variable": "b"}]
    candidates += [{"id": "b", "variable": "d"}, {"variable": "c"}]
    ranking = advice(api.create(LINE), time=0, candidates=candidates)["ranking"]
    ids = {each["index"]: each["id"] for each in ranking}
    assert ids == {index: f"candidates[{index}]" for index in range(3)} | {3: "b", 4: "c"}


@pytest.fixture(scope="module")
def nile(api):
    experiment = api.create(NILE)
    experiment.send({"time": 1900, "values": [1000]}, wait=60)
    return experiment


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"time": 1899}, "time: is before 1900"),
        ({"time": 1902, "target_time": 1901}, "target_time: is before 1902"),
        ({"target_time": 1900.5}, "target_time: 1900.5 is not a whole number of the model's steps"),
        ({"time": 1e9}, "ASSIMILO_MAX_GAP_STEPS"),
        ({"time": 1901, "lead": 1}, "lead: cannot go with `time`"),
        ({"lead": 1, "target_lead": 0.5}, "target_lead: 1901.5 is not a whole number"),
        ({"count": 2}, "count: is more than the 1 candidates"),
        ({"count": 51}, "count: "),
        ({"candidates": []}, "candidates: has 0 entries"),
        ({"candidates": [{"std": 1}]}, "candidates[0]: needs one of"),
        ({"candidates": [{"variable": "x9"}]}, "candidates[0].variable: the model has no variable"),
        ({"candidates": [{"variable": 0, "std": 0}]}, "candidates[0].std"),
        ({"candidates": [{"expression": "x0**2"}]}, "kalman takes only linear sensors"),
        ({"candidates": [{"id": "a", "variable": 0}] * 2}, "names must differ"),
        ({"targets": ["x9"]}, "targets: the model has no variable"),
        ({"targets": {"x0": -1}}, "targets"),
        ({"time": 1901, "sensors": ["volum"]}, "volume"),
        ({"sensors": []}, "sensors: needs a `time` after"),
        ({"radius": 1}, "radius: kalman has no chance correlations"),
        ({"cuont": 1}, "count"),
    ],
)
def test_bad_requests_name_their_cause(nile, request_, cause):
    assert cause in problem(ask(nile, **request_))


def test_what_cannot_work_is_refused(api):
    floored = api.create(LINE, filter={"type": "projected_enkf", "rank": 1})
    assert "fork the experiment with `kalman`" in problem(ask(floored))
    assert "overflowed" in problem(ask(api.create(UNSTABLE), std=1, target_time=5))
    start = {"time": 0, "mean": 0, "std": 1}
    external = api.create({"model": {"type": "external", "size": 3}, "initial": start})
    assert len(advice(external, std=1)["ranking"]) == 3
    assert "run by its client" in problem(ask(external, std=1, time=1))
    large = api.create({"model": {"type": "lorenz96", "size": 50_001}})
    assert "the limit is 50000" in problem(ask(large, std=1))
