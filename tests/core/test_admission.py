from datetime import UTC, datetime, timedelta

import pytest

from assimilo_core import ExperimentSpec
from assimilo_core.admission import Admission
from tests.support.cases import LINE, NILE

NOW = datetime(2024, 6, 1, tzinfo=UTC)
DATED = {**LINE, "time_unit": "1h"}
STEPWISE = {**NILE, "initial": {"mean": 0, "std": 1}}
CHAOTIC = {"model": {"type": "lorenz96"}}


def refusals(spec, times, span=None, **limits):
    spec = ExperimentSpec.parse(spec)
    parsed = {spec.clock.parse(time): time for time in times}
    span = span and tuple(map(spec.clock.parse, span))
    causes = Admission(spec, span, now=NOW.timestamp(), **limits).refusals(parsed)
    return {parsed[time]: cause for time, cause in causes.items()}


@pytest.mark.parametrize("span", [None, ("2024-05-01", "2024-05-02")])
@pytest.mark.parametrize("wrong", ["1970-01-01", "2000-01-01", "2025-06-03", "2099-01-01"])
def test_a_broken_clock_is_refused_and_the_good_time_is_not(span, wrong):
    causes = refusals(DATED, ["2024-05-03", wrong], span)
    assert list(causes) == [wrong]
    assert causes[wrong].startswith(f"{wrong}T00:00:00Z is ")


def test_the_epoch_cannot_be_the_first_time_unless_the_spec_says_so():
    assert "never set" in refusals(DATED, ["1970-01-02"])["1970-01-02"]
    assert not refusals({**DATED, "earliest": "1970-01-01"}, ["1970-01-02"])


def test_a_long_record_is_accepted_gap_by_gap():
    assert not refusals(DATED, [f"{year}-01-01" for year in range(1900, 2024, 5)])


def test_bounds_replace_the_default_limits_and_include_their_ends():
    spec = {**DATED, "earliest": "1950-01-01", "latest": "2099-01-01"}
    causes = refusals(spec, ["1949-12-31", "1950-01-01", "2099-01-01", "2099-01-02"])
    assert list(causes) == ["1949-12-31", "2099-01-02"]
    assert "before `earliest`, 1950-01-01" in causes["1949-12-31"]
    assert "after `latest`, 2099-01-01" in causes["2099-01-02"]


def test_before_the_prior_and_before_retention():
    assert refusals(NILE, [1870, 1871]) == {1870: "1870.0 is before `initial.time`, 1871.0"}
    assert list(refusals(NILE, [1880, 1881], horizon=1880)) == [1880]


@pytest.mark.parametrize(
    ("times", "odd"), [([0, 1, 1.5, 2, 3], 1.5), ([0.5, 1, 2], 0.5), ([0, 1.5], 1.5)]
)
def test_the_time_off_the_steps_is_blamed_wherever_it_stands(times, odd):
    causes = refusals(STEPWISE, times)
    assert list(causes) == [odd]
    assert "whole number of the model's steps" in causes[odd]
    assert not refusals({**STEPWISE, "window": 1}, times)


def test_millisecond_steps_survive_the_rounding_of_dates():
    times = [(NOW + timedelta(milliseconds=k)).isoformat() for k in (*range(200), 200.5)]
    assert list(refusals({**STEPWISE, "time_unit": "1ms"}, times)) == times[-1:]


def test_a_gap_of_too_many_steps():
    assert list(refusals(CHAOTIC, [0, 9, 18, 29], most_steps=1000)) == [29]
    assert list(refusals(CHAOTIC, [0, 1e9], most_steps=1000)) == [1e9]


def test_a_window_cannot_hide_a_gap():
    causes = refusals({**CHAOTIC, "window": 1e9}, [5e8 - 2, 5e8 + 2], most_steps=1000)
    assert "1e+11 model steps" in causes[5e8 + 2]
