import numpy as np
import pytest

from assimilo_core import ExperimentSpec
from assimilo_core.batch import MOST_HINTS, Batch, BatchTooLargeError, Tally
from assimilo_core.records import add_record
from tests.core.helpers import run, table
from tests.support.cases import LINE

SPEC = ExperimentSpec.parse(LINE)


def filled(records, **limits):
    batch = Batch(**limits)
    for index, record in enumerate(records):
        with batch.record(index):
            add_record(batch, record, SPEC)
    return batch


def reading(value=1.0, **keys):
    return {"time": 1, "sensor": "a", "value": value, **keys}


def test_every_form_of_record_merges_by_time():
    batch = filled(
        [
            {"time": 2, "values": np.array([1, 2, 3])},
            {"time": 0.1 + 0.2, "values": {"b": 5}},
            reading(4, time=0.3),
        ]
    )
    assert [(frame.time, frame.values) for frame in batch.frames()] == [
        (0.3, {"a": 4, "b": 5}),
        (2, {"a": 1, "b": 2, "d": 3}),
    ]


def test_the_last_value_wins_and_null_replaces_nothing():
    batch = filled([reading(1, std=2), reading(2), reading(2), reading(None)])
    (frame,) = batch.frames()
    assert (frame.values, frame.overrides) == ({"a": 2}, {})
    assert batch.tally() == Tally(missing=1, repeated=1, superseded=1)


@pytest.mark.parametrize(
    ("record", "field"),
    [
        (reading(True), "value"),
        (reading(float("nan")), "value"),
        (reading(10**400), "value"),
        (reading(std=0), "std"),
        (reading(variable="z"), "variable"),
        (reading(sensor="rover", std=1), "sensor"),
        (reading(sensor="rover", variable=1), "sensor"),
        (reading(time=None), "time"),
        ({"time": 1, "values": [1, 2]}, "values"),
        ({"time": 1, "values": {"a": 1, "z": 2}}, "values"),
        ({"time": 1, "values": [1, 2, 3], "std": 1}, "std"),
        ([], ""),
    ],
)
def test_a_bad_record_leaves_nothing_behind(record, field):
    batch = filled([reading(time=0), record])
    assert [rejection[:2] for rejection in batch.rejections] == [(1, field)]
    assert list(batch.times) == [0]


def test_a_refused_time_takes_all_its_records():
    batch = filled([reading(), reading(time=2), reading(sensor="b")])
    batch.refuse_times({1.0: "no"})
    assert batch.rejections == [(0, "time", "no"), (2, "time", "no")]
    assert list(batch.times) == [2]


def test_limits():
    batch = filled([{}] * 5, most_rejections=2)
    assert (batch.rejected, len(batch.rejections)) == (5, 2)
    with pytest.raises(BatchTooLargeError):
        filled([{"time": 1, "values": [1, 2, 3]}, reading()], most_readings=3)


def test_only_the_first_mistakes_of_each_batch_pay_for_a_hint():
    for _ in range(2):
        rejections = filled([reading(sensor="aa")] * (MOST_HINTS + 5)).rejections
        hinted = ["did you mean 'a'" in rejection.cause for rejection in rejections]
        assert hinted == [True] * MOST_HINTS + [False] * 5


@pytest.mark.parametrize("sensor", ["a", "rover"])
@pytest.mark.parametrize("place", [{"variable": 2}, {"position": {"x": 2.5, "y": 0}}])
def test_a_reading_with_its_own_place_acts_as_a_sensor_there(sensor, place):
    declared = run(LINE, [reading()], sensors=[{"id": "a", "std": 0.2, **place}])
    roving = run(LINE, [reading(sensor=sensor, std=0.2, **place)])
    np.testing.assert_array_equal(table(roving), table(declared))
