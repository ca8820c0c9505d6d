import copy
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assimilo_core import Assimilator, Frame, InputError, simulate
from assimilo_core.randomness import Randomness
from tests.core.helpers import run, table
from tests.support.cases import FILTER_TYPES, LINE, line_records

INFLATED = [
    {"type": name, "inflation": {"multiplicative": 1.2}}
    for name in FILTER_TYPES
    if name != "kalman"
]
METHODS = [{"type": name} for name in FILTER_TYPES] + INFLATED
FRAMES = [
    Frame(0.0, {"a": 1.0, "b": -1.0, "d": 0.5}),
    Frame(0.5, {"a": 30.0}),
    Frame(0.7, {"a": None}),
    Frame(1.0, {"b": 2.0, "d": 0.0}),
    Frame(1.0, {"a": 0.0}),
]


@pytest.mark.parametrize("method", METHODS)
def test_a_step_changes_no_earlier_state_and_repeats_in_a_new_assimilator(method):
    spec = {**LINE, "filter": method}
    assimilator, states, copies, analyses = Assimilator(spec), [None], [None], []
    for frame in FRAMES:
        state, analysis = assimilator.step(states[-1], [frame])
        states.append(state)
        copies.append(copy.deepcopy(state))
        analyses.append(analysis)
    for state, kept in zip(states[1:], copies[1:], strict=True):
        np.testing.assert_equal(state.belief.arrays(), kept.belief.arrays())
        assert state.belief.is_sound(4)
    for state, frame, analysis in zip(states, FRAMES, analyses, strict=False):
        _, again = Assimilator(spec).step(state, [frame])
        np.testing.assert_array_equal(again.summary, analysis.summary)
        assert again.diagnostics == analysis.diagnostics


@pytest.mark.parametrize("method", METHODS)
def test_a_step_in_place_equals_an_update_that_keeps_its_forecast(method):
    assimilator, state = Assimilator({**LINE, "filter": method}), None
    for frame in FRAMES:
        kept, cycle, _ = assimilator.update(state, [frame])
        if state:
            ahead = assimilator.ahead(state, frame.time).belief
            np.testing.assert_equal(cycle.forecast.arrays(), ahead.arrays())
        state, _ = assimilator.step(state, [frame])
        np.testing.assert_equal(state.belief.arrays(), kept.belief.arrays())


SINGLES = [
    {"time": record["time"], "sensor": sensor, "value": value}
    for record in line_records([0, 0.3, 2])
    for sensor, value in zip("abd", record["values"], strict=True)
]


@pytest.mark.parametrize("method", FILTER_TYPES)
@settings(max_examples=10)
@given(st.permutations(SINGLES + SINGLES[:2]))
def test_order_and_repeats_change_no_bit(method, records):
    spec = {**LINE, "filter": {"type": method}}
    np.testing.assert_array_equal(table(run(spec, records)), table(run(spec, SINGLES)))


def test_seed_time_and_purpose_each_give_another_stream():
    keys = [(0, 1.0, "a"), (1, 1.0, "a"), (0, 2.0, "a"), (0, 1.0, "b"), (0, 1.0, "a")]
    draws = [Randomness(seed, time).stream(purpose).random() for seed, time, purpose in keys]
    assert len(set(draws)) == 4
    assert draws[0] == draws[-1]


def test_a_simulated_truth_gives_a_calibrated_kalman_filter():
    spec = {**LINE, "sensors": [*LINE["sensors"], {"id": "p", "position": {"x": 2.5}, "std": 0.1}]}
    truths, records = zip(*simulate(spec, range(0, 6000, 3), seed=0), strict=True)
    analyses = run(spec, records)
    scores = [(a.mean - truth) / a.std for a, truth in zip(analyses, truths, strict=True)]
    assert np.std(scores, axis=0) == pytest.approx([1] * 4, abs=0.07)
    ratios = [analysis.diagnostics["innovation_ratio"] for analysis in analyses]
    assert np.mean(ratios) == pytest.approx(1, abs=0.07)


def test_bad_input_raises_one_kind_of_error_that_names_the_field():
    with pytest.raises(InputError, match=r"^filter\.members: "):
        Assimilator({**LINE, "filter": {"type": "eakf", "members": 1}})
    with pytest.raises(InputError, match=r"^records\[1\]\.values: "):
        Assimilator(LINE).run([{"time": 0, "values": [1, 2, 3]}, {"time": 1, "values": [1]}])


def test_the_library_example_tracks_the_truth():
    example = Path(__file__).parents[2] / "examples" / "library.py"
    printed = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True)
    error, spread = map(float, re.findall(r"\d\.\d+", printed.stdout))
    assert error < 0.35
    assert 0.1 < spread < 0.5


def test_the_examples_in_the_spec_reference_run(capsys):
    page = (Path(__file__).parents[2] / "docs" / "specs.md").read_text()
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    assert Assimilator(json.loads(blocks["json"])).spec.filter.type == "kalman"
    exec(blocks["python"], {})
    assert capsys.readouterr().out.startswith("0.0 [1.197")
