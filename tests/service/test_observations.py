"""Posting readings as JSON and NDJSON, and reading them back."""

import gzip
import json
from datetime import UTC, datetime

import pytest

from tests.support.api import problem, unstamped
from tests.support.cases import LINE, NILE, line_records

MIXED = [
    {"time": 0.2, "sensor": "a", "value": 1.3},
    {"time": 0.2, "sensor": "rover", "value": 0.7, "variable": 2, "std": 0.4},
    {"time": 0.4, "values": [1.1, None, 0.2]},
    {"time": 0.6, "values": {"a": 1.0}},
]
LINES = "".join(json.dumps(record) + "\n" for record in MIXED)


def test_the_receipt_counts_each_kind(api):
    experiment = api.create(LINE)
    response = experiment.post(MIXED)
    assert response.status_code == 202
    assert response.json() == {"accepted": 5, "missing": 1, "duplicate": 0, "rejected": []}
    assert experiment.send(MIXED) == {"accepted": 0, "missing": 1, "duplicate": 5, "rejected": []}
    receipt = experiment.send({"time": 0.4, "values": [None, 3, 0.25]})
    assert (receipt["accepted"], receipt["corrected"], receipt["missing"]) == (2, 1, 1)


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (LINES, {"Content-Type": "application/x-ndjson"}),
        ("\n" + LINES.replace("\n", "\r\n\r\n"), {"Content-Type": "application/json"}),
        (LINES, {}),
        (json.dumps(MIXED).encode("utf-16"), {"Content-Type": "application/x-www-form-urlencoded"}),
        (gzip.compress(LINES.encode(), mtime=0), {"Content-Encoding": "gzip"}),
        (b"".join(gzip.compress(line, mtime=0) for line in LINES.encode().splitlines(True)), {}),
    ],
    ids=["ndjson", "mislabelled", "unlabelled", "utf-16", "gzip", "gzip members"],
)
def test_every_way_of_writing_a_batch_gives_the_same(api, body, headers):
    experiment = api.create(LINE)
    experiment.send(body, headers)
    assert experiment.analyses() == api.run(LINE, MIXED)


def test_wait_answers_with_the_latest_analysis(api):
    experiment = api.create(LINE)
    for _ in range(2):  # The second time, all are duplicates.
        response = experiment.post(MIXED, wait=30)
        assert response.status_code == 200
        assert response.json()["analysis"] == experiment.get("/analyses/latest")
        assert response.json()["analysis"]["time"] == 0.6


def test_a_wait_that_runs_out_is_202(api):
    experiment = api.create({"model": {"type": "lorenz96", "size": 400}, "initial": {"time": 0}})
    response = experiment.post({"time": 300, "values": []}, wait=0.001)
    assert (response.status_code, response.json()["status"]) == (202, "working")
    assert "analysis" not in response.json()


@pytest.mark.parametrize(
    ("record", "field", "cause"),
    [
        ('{"time": 1, "sensor": "aa", "value": 1}', "sensor", "did you mean 'a'"),
        ('{"time": 1, "sensor": "new", "value": 1, "std": 1}', "sensor", "must bring"),
        ('{"time": 1, "sensor": 7, "value": 1}', "sensor", "must be text"),
        ('{"time": 1, "sensor": "\\ud800", "value": 1}', "sensor", "printable"),
        ('{"time": 1, "sensor": "a", "value": "1"}', "value", "must be a number"),
        ('{"time": 1, "sensor": "a", "value": true}', "value", "must be a number"),
        ('{"time": 1, "sensor": "a", "value": NaN}', "value", "finite"),
        ('{"time": 1, "sensor": "a", "value": 1e999}', "value", "finite"),
        ('{"time": 1, "sensor": "a"}', "value", "missing"),
        ('{"time": 1, "sensor": "a", "valeu": 1}', "valeu", "did you mean 'value'"),
        ('{"time": 1, "sensor": "a", "value": 1, "std": 0}', "std", "greater than 0"),
        ('{"time": 1, "sensor": "a", "value": 1, "variable": 9}', "variable", "0 to 3"),
        ('{"time": 1, "values": [1, 2]}', "values", "2 entries for 3 sensors"),
        ('{"time": 1, "values": {"z": 1}}', "values", "'z' is not declared"),
        ('{"time": 1, "values": [1, 2, "x"]}', "values.d", "must be a number"),
        ('{"time": "2024-01-01", "values": {}}', "time", "time_unit"),
        ('{"time": null, "values": {}}', "time", "must be a number"),
        ('{"values": {}}', "time", "missing"),
        ("3", "", "must be an object"),
    ],
)
def test_one_bad_record_refuses_the_batch_unless_skipped(api, record, field, cause):
    experiment = api.create(LINE)
    body = f"[{json.dumps(MIXED[0])}, {record}, {json.dumps(MIXED[3])}]"
    detail = problem(experiment.post(body))
    assert detail.startswith(f"record 1: {field}")
    assert cause in detail
    assert experiment.get("/observations")["observations"] == []

    receipt = experiment.send(body, on_error="skip")
    assert receipt["accepted"] == 2
    assert [(found["record"], found["field"]) for found in receipt["rejected"]] == [(1, field)]


def test_a_broken_line_of_ndjson_is_named(api):
    experiment = api.create(LINE)
    body = LINES + '{"time": 0.8, "val'
    assert problem(experiment.post(body)).startswith("line 5: not valid JSON")
    assert experiment.send(body, on_error="skip")["accepted"] == 5


def test_bodies_that_cannot_be_read(api):
    experiment = api.create(LINE)
    assert "empty" in problem(experiment.post(" \n"))
    assert "cut short" in problem(experiment.post(gzip.compress(LINES.encode())[:-9]))
    assert "text/csv" in problem(experiment.post("<a/>", {"Content-Type": "text/xml"}), 415)
    assert "gzip" in problem(experiment.post(LINES, {"Content-Encoding": "br"}), 415)
    assert "did you mean 'wait'" in problem(experiment.post(MIXED, wiat=1))
    assert problem(experiment.post(MIXED, wait="nan")).startswith("wait: ")
    assert experiment.get("/observations")["observations"] == []


def test_a_time_off_a_stepwise_models_steps_is_refused(api):
    experiment = api.create(NILE, initial={"mean": 0, "std": 1})
    experiment.send({"time": 0.5, "values": [1]})
    assert "whole number of the model's steps" in problem(
        experiment.post({"time": 2, "values": [1]})
    )
    experiment.send({"time": -1.5, "values": [1]})


def test_times_that_differ_by_rounding_are_one(api):
    experiment = api.create(LINE)
    experiment.send({"time": 0.1 + 0.2, "values": {"a": 1}})
    assert experiment.send({"time": 0.3, "values": {"a": 1, "b": 2}})["duplicate"] == 1
    assert [analysis["time"] for analysis in experiment.analyses()] == [0.3]


def test_dates_are_answered_in_utc(api):
    records = [
        {"time": time, "values": {"a": 1}}
        for time in ("2024-07-01 14:00", "2024-07-01T12:30:00.25Z", "2024-07-01T09:00:00-04:00")
    ]
    analyses = api.run(LINE, records, time_unit="1h", timezone="Europe/Paris")
    assert [analysis["time"][11:] for analysis in analyses] == [
        "12:00:00Z",
        "12:30:00.250000Z",
        "13:00:00Z",
    ]


def test_a_sensor_id_is_any_printable_text(api):
    names = ["a:b/c {x}", "=1+1", '"<b>\\', "温度 °C 🌡", " a ", "time", "0"]
    sensors = [{"id": name, "variable": 0, "std": 1} for name in names]
    experiment = api.create(LINE, sensors=sensors)
    experiment.send({"time": 1, "values": list(range(len(names)))}, wait=30)
    for value, name in enumerate(names):
        stored = experiment.get("/observations", sensor=name)["observations"]
        assert stored == [{"time": 1, "sensor": name, "value": value}]
    assert [found["id"] for found in experiment.get("/diagnostics")["sensors"]] == names


def test_what_is_read_back_can_be_posted_again(api):
    absent = {"time": 0.8, "sensor": "rover", "value": None, "variable": 0, "std": 1}
    records = [*MIXED, {"time": 0.7, "values": {}}, absent, *line_records(range(1, 30))]
    original, copy, after = api.create(LINE), api.create(LINE), {}
    original.send(records)
    while True:
        page = original.get("/observations", limit=10, **after)
        copy.send(page["observations"])
        if page["next"] is None:
            break
        after = {"after": page["next"]}
    assert unstamped(copy.analyses()) == unstamped(original.analyses())
    assert original.get("/observations", start=0.2, end=0.4, sensor=["rover", "b"]) == {
        "observations": [MIXED[1], {"time": 0.4, "sensor": "b", "value": None}],
        "next": None,
    }


def test_a_time_with_no_sensor_outlives_a_withdrawal_however_it_was_batched(api):
    experiment = api.create(LINE)
    experiment.send([{"time": 1, "values": {"a": 1}}, {"time": 1, "values": {}}])
    api.delete(f"{experiment.path}/observations?sensor=a")
    assert [analysis["diagnostics"]["readings"] for analysis in experiment.analyses()] == [0]


def test_a_repeated_idempotency_key_changes_nothing(api):
    experiment, key = api.create(LINE), {"Idempotency-Key": "first try"}
    receipt = experiment.send({"time": 1, "values": {"a": 1}}, key)
    experiment.send({"time": 1, "values": {"a": 2}})
    assert experiment.send({"time": 1, "values": {"a": 1}}, key) == receipt
    assert "another body" in problem(experiment.post({"time": 2, "values": {"a": 3}}, key))
    assert experiment.get("/observations")["observations"] == [
        {"time": 1, "sensor": "a", "value": 2}
    ]


def test_a_repeated_withdrawal_spares_what_came_since(api):
    experiment, key = api.create(LINE), {"Idempotency-Key": "k"}
    path = f"{experiment.path}/observations"
    experiment.send({"time": 1, "values": {"a": 1}}, key)
    for value in (2, 3):
        assert api.delete(f"{path}?sensor=a", headers=key).json() == {"withdrawn": 1}
        assert experiment.send({"time": value, "values": {"a": value}})["accepted"] == 1
    problem(api.delete(f"{path}?sensor=b", headers=key))
    assert [found["value"] for found in experiment.get("/observations")["observations"]] == [2, 3]


def test_a_value_after_a_placed_null_is_new_and_has_its_own_place(api):
    null = {"time": 1, "sensor": "a", "value": None, "variable": 3}
    value = {"time": 1, "sensor": "a", "value": 1}
    for batches in ([[null, value]], [[null], [value]]):
        experiment = api.create(LINE)
        assert "corrected" not in [experiment.send(batch) for batch in batches][-1]
        assert experiment.get("/observations")["observations"] == [value]


def test_todays_reading_is_believed_after_any_silence(api):
    experiment = api.create(LINE, time_unit="1h")
    experiment.send({"time": "2000-01-01T00:00:05Z", "values": {"a": 1}})
    assert "withdraw" in problem(experiment.post({"time": "2020-01-01", "values": {"b": 1}}))
    experiment.send({"time": datetime.now(UTC).isoformat(), "values": {"b": 1}})


def test_a_refused_request_does_not_use_up_its_key(api):
    experiment, key = api.create(LINE), {"Idempotency-Key": "k"}
    problem(experiment.post({"time": 1, "values": {"z": 1}}, key))
    assert experiment.send({"time": 1, "values": {"a": 1}}, key)["accepted"] == 1
