from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from assimilo_core import InputError
from assimilo_core.clock import Clock, canonical, seconds_in
from tests.core.helpers import run
from tests.support.cases import LINE

PARIS = Clock(3600, "Europe/Paris")


@pytest.mark.parametrize(
    ("text", "seconds"), [("1s", 1), ("10min", 600), ("1.5h", 5400), ("d", 86400), ("250ms", 0.25)]
)
def test_durations(text, seconds):
    assert seconds_in(text) == seconds


@pytest.mark.parametrize("text", ["", "0s", "-1h", "1m", "1 month", "1e3s"])
def test_not_durations(text):
    with pytest.raises(InputError, match="is not a duration"):
        seconds_in(text)


def test_rounding_makes_no_new_time():
    summed = np.full(10_000, 0.1).cumsum()
    assert [canonical(time) for time in summed.tolist()] == [k / 10 for k in range(1, 10_001)]
    assert canonical(0.1 + 0.2 - 0.3) == 0


@pytest.mark.parametrize(("time", "next_time"), [(1, 1 + 1e-9), (1.7e9, 1.7e9 + 1e-3), (0, 1e-12)])
def test_close_times_stay_apart(time, next_time):
    assert canonical(time) < canonical(next_time)


@given(st.floats(-1e100, 1e100) | st.floats(-1e3, 1e3))
def test_a_number_shown_reads_back_the_same(number):
    time = Clock().parse(number)
    assert Clock().parse(Clock().show(time)) == time


@given(st.datetimes(datetime(101, 1, 1), datetime(9898, 1, 1), timezones=st.just(UTC)))
def test_a_date_shown_reads_back_the_same(date):
    time = PARIS.parse(date.isoformat())
    assert time == pytest.approx(date.timestamp(), abs=1e-4, rel=0)
    assert PARIS.parse(PARIS.show(time)) == time


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("2024-01-15T12:00:00", "2024-01-15T11:00:00Z"),
        ("2024/07/15 12:00", "2024-07-15T10:00:00Z"),
        ("2024-07-15", "2024-07-14T22:00:00Z"),
        ("2024-07-15t12:00:00.25z", "2024-07-15T12:00:00.250000Z"),
        ("2024-10-27T02:30:00+01:00", "2024-10-27T01:30:00Z"),
    ],
)
def test_zones(written, shown):
    assert PARIS.show(PARIS.parse(written)) == shown


@pytest.mark.parametrize(
    ("clock", "written", "cause"),
    [
        (PARIS, "2024-03-31T02:30:00", "clock change"),
        (PARIS, "2024-10-27T02:30:00", "clock change"),
        (PARIS, "01/02/2024", "year first"),
        (PARIS, "0001-01-01", "outside the years"),
        (PARIS, "9899-12-31T23:00-02:00", "outside the years"),
        (PARIS, "9999-12-31T23:59:59", "outside the years"),
        (PARIS, 1700000000, "must be a date"),
        (Clock(), "2024-01-01", "only with `time_unit`"),
        (Clock(), "nan", "finite"),
        (Clock(), True, "must be a number"),
    ],
)
def test_refusals(clock, written, cause):
    with pytest.raises(InputError, match=cause):
        clock.parse(written)


def test_model_time_across_a_clock_change_is_time_elapsed():
    night = PARIS.parse("2024-03-31T00:00"), PARIS.parse("2024-03-31T06:00")
    assert PARIS.model_span(*night)[1] == 5


@pytest.mark.parametrize(
    ("time", "cycle"), [(1, 1), (1.04, 1), (1.05, 1.1), (1.15, 1.2), (0.97, 1)]
)
def test_a_window_takes_the_nearest_multiple_and_halfway_goes_later(time, cycle):
    assert Clock(window=0.1, origin=1).cycle_time(time) == cycle


def test_two_readings_of_a_sensor_in_one_window_both_count():
    records = [{"time": time, "sensor": "a", "value": 1.0} for time in (1.9, 2.2)]
    (analysis,) = run(LINE, records, window=1)
    assert (analysis.time, analysis.mean[0]) == (2, pytest.approx(8 / 9))
