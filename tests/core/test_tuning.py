"""Paths, ranges, scores and the search, with no server."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from assimilo_core import Assimilator, InputError
from assimilo_core.models import MODELS
from assimilo_core.tuning import TuningRequest, tune
from assimilo_core.tuning.dials import usual_numbers
from assimilo_core.tuning.problem import dials_for
from assimilo_core.tuning.search import Stage, next_round
from tests.support.cases import FILTER_TYPES, LINE, NILE, UNSTABLE, lorenz96_spec, lorenz96_twin
from tests.support.tuning import field_covariance, field_records, nile_from, nile_records

RECORDS = field_records(LINE, 12)
READINGS = np.array([list(record["values"].values()) for record in RECORDS])
RING = lorenz96_spec(type="eakf", members=10)
ROOT = {
    "model": {
        "type": "equations",
        "variables": ["x"],
        "parameters": {"grid": 0, "rate": {"mean": 0.1, "std": 0.01, "min": 0}},
        "derivatives": {"x": "rate * (5 - x)"},
        "bounds": {"x": {"min": 0}},
    },
    "sensors": [
        {"id": "level", "variable": "x", "std": "0.1 * x"},
        {"id": "root", "expression": "sqrt(x - grid)", "std": 0.3},
    ],
    "initial": {"mean": 5, "std": 0.5},
    "filter": {"type": "eakf", "members": 10},
}


def dial(spec, number):
    return dials_for(TuningRequest.parse({"numbers": [number]}), Assimilator(spec).spec)[0]


def score(spec, records, **options):
    return tune(spec, records, numbers=["sensors[*].std"], max_candidates=1, **options)["best"][
        "score"
    ]


def joint_covariance(cycles):
    """Of all of LINE's readings, by time and then by sensor."""
    read = np.tile([True, True, False, True], cycles)
    field = field_covariance(LINE["model"], np.arange(cycles))[np.ix_(read, read)]
    return field + 0.25 * np.eye(3 * cycles)


def search(loss, start):
    box, stage = np.array([start - 6, start + 6]), Stage()
    points, losses = start[None], np.empty(0)
    while found := next_round(stage, points, losses, box, 1e-6):
        stage, new = found
        assert ((box[0] - 1e-9 <= new) & (new <= box[1] + 1e-9)).all()
        points = np.vstack([points[: len(losses)], new])
        losses = np.append(losses, [loss(point) for point in new])
        assert len(losses) < 2000
    return points[losses.argmin()]


@settings(max_examples=15)
@given(st.integers(1, 5), st.integers(0, 2**32), st.booleans())
def test_the_search_finds_the_bottom_of_a_tilted_valley(axes, seed, rough):
    generator = np.random.default_rng(seed)
    bottom = generator.uniform(-4, 4, axes)
    stretch = np.linalg.qr(generator.normal(size=(axes, axes)))[0] * np.geomspace(1, 5, axes)

    def loss(point):
        if rough and point[0] > bottom[0] + 1:
            return np.inf
        return np.sum(((point - bottom) @ stretch) ** 2) + rough * generator.normal(0, 0.01)

    assert search(loss, np.zeros(axes)) == pytest.approx(bottom, abs=0.3 if rough else 0.01)


def test_the_search_finds_an_island_that_no_axis_crosses():
    def loss(point):
        return np.sum((point - 3) ** 2) if point.min() > 1 else np.inf

    assert search(loss, np.zeros(2)) == pytest.approx([3, 3], abs=0.01)


def test_the_likelihood_is_the_joint_density_of_the_readings():
    def density(cycles):
        return multivariate_normal(cov=joint_covariance(cycles)).logpdf(READINGS[:cycles].ravel())

    assert score(LINE, RECORDS) == pytest.approx(density(12))
    assert score(LINE, RECORDS, spin_up=3, end=7) == pytest.approx(density(8) - density(3))


@pytest.mark.parametrize(("options", "held"), [({"held_out": ["b"]}, [1]), ({}, [0, 1, 2])])
def test_the_held_out_error_is_that_of_kriging_from_the_other_sensors(options, held):
    covariance, errors = joint_covariance(12), []
    for sensor in held:
        for time in range(12):
            known = [index for index in range(3 * time + 3) if index % 3 != sensor]
            weights = np.linalg.solve(
                covariance[np.ix_(known, known)], covariance[known, 3 * time + sensor]
            )
            errors.append(READINGS[time, sensor] - weights @ READINGS.ravel()[known])
    expected = np.sqrt(np.mean(np.square(errors)))
    assert score(LINE, RECORDS, score="held_out", **options) == pytest.approx(expected)


def test_held_out_readings_are_converted_and_kept_within_range():
    def held(changes, records):
        sensors = [s | changes if s["id"] == "b" else s for s in LINE["sensors"]]
        return score(LINE | {"sensors": sensors}, records, score="held_out", held_out=["b"])

    def with_b(change):
        return [r | {"values": r["values"] | {"b": change(r)}} for r in RECORDS]

    plain = held({}, with_b(lambda r: r["values"]["b"] if r["time"] else None))
    sent = with_b(lambda r: (r["values"]["b"] - 3) / 2 if r["time"] else 999)
    changes = {"scale": 2, "offset": 3, "max": 50, "evaluate_only": True}
    assert held(changes, sent) == pytest.approx(plain)


@pytest.mark.parametrize("method", FILTER_TYPES)
def test_every_filter_scores_about_as_the_exact_one_and_repeats_itself(method):
    spec, options = LINE | {"filter": {"type": method}}, {"score": "held_out", "held_out": ["b"]}
    found = score(spec, RECORDS, **options)
    assert found == score(spec, RECORDS, **options)
    assert found == pytest.approx(score(LINE, RECORDS, **options), rel=0.35)


def test_spikes_do_not_inflate_the_noise():
    calm = nile_from(100, 1)
    spec = calm | {"quality": {"outlier": 4}}
    spiked = [r | {"values": [9000.0]} if r["time"] % 25 == 0 else r for r in nile_records()]
    numbers = [{"path": "sensors[*].std", "start": 1}]
    clean, screened, unscreened = (
        tune(*case, numbers=numbers, max_candidates=20)["best"]["values"]["sensors[*].std"]
        for case in ((calm, nile_records()), (spec, spiked), (calm, spiked))
    )
    assert screened == pytest.approx(clean, rel=0.1)
    assert unscreened > 5 * clean


def test_rejecting_readings_wins_nothing():
    strict = {"quality": {"outlier": 2, "patience": 1000}}
    cheat, honest = (nile_from(100, std**2) | strict for std in (1, 140))

    def own_total(spec):
        *_, last = Assimilator(spec).run(nile_records())
        return last.diagnostics["total_log_likelihood"]

    assert own_total(cheat) > own_total(honest) + 100
    assert score(cheat, nile_records()) < score(honest, nile_records()) - 100


def test_candidates_that_fail_are_told_and_passed_over():
    records = [{"time": 300 * step, "values": [1.0 * step]} for step in range(1, 5)]
    spec = UNSTABLE | {"sensors": NILE["sensors"]}
    spec["model"] = spec["model"] | {"transition": [[50]]}
    answer = tune(spec, records, numbers=["model.transition[0][0]"])
    assert "overflowed" in answer["trials"][0]["error"]
    assert abs(answer["best"]["values"]["model.transition[0][0]"]) < 1.1
    with pytest.raises(InputError, match=r"no candidate could be scored.*overflowed"):
        tune(spec, records, numbers=["sensors[*].std"])


def test_a_candidate_may_not_cost_far_more_than_the_spec():
    answer = tune(RING, lorenz96_twin(3)[1], numbers=["model.dt"], max_candidates=9)
    costly = [trial for trial in answer["trials"] if trial["values"]["model.dt"] < 5e-4]
    assert costly
    assert all("times the spec's own work" in trial["error"] for trial in costly)


def test_notes_tell_of_bounds_and_of_numbers_that_do_nothing():
    spec = LINE | {"sensors": [*LINE["sensors"], {"id": "c", "variable": "c", "std": 1}]}
    numbers = ["sensors[c].std", {"path": "model.length_scale", "min": 50, "max": 500}]
    assert tune(spec, RECORDS, numbers=numbers)["notes"] == [
        "sensors[c].std has no effect on the score",
        "model.length_scale ended at its lower bound, 50",
    ]


@pytest.mark.parametrize(
    ("spec", "number", "expected"),
    [
        (LINE, "model.length_scale", (2, 2e-6, 2e6, "log")),
        (LINE, "model.mean", (0, -6, 6, "linear")),
        (LINE, "sensors.b.std", (0.5, 5e-7, 5e5, "log")),
        (LINE, {"path": "sensors[2].std", "min": 1, "max": 9}, (1, 1, 9, "log")),
        (LINE, {"path": "sensors[*].bias.std", "start": 1}, (1, 1e-6, 1e6, "log")),
        (RING, "filter.inflation.multiplicative", (1, 1, 100, "log")),
        (RING, "filter.inflation.additive", (0, 0, 1e6, "log")),
        (RING, "filter.localization.radius", (5, 5e-6, 5e6, "log")),
        (RING, {"path": "filter.members", "min": 5, "max": 40}, (10, 5, 40, "log")),
        (RING, {"path": "filter.innovation_limit", "min": 2, "max": 8}, (4, 2, 8, "log")),
    ],
)
def test_ranges_follow_from_what_the_key_allows(spec, number, expected):
    found = dial(spec, number)
    assert (found.start, found.min, found.max) == pytest.approx(expected[:3], rel=1e-3)
    assert found.scale == expected[3]


def test_a_covariance_stays_symmetric():
    model = {"type": "linear", "transition": np.eye(2) / 2, "noise_covariance": np.eye(2)}
    found = dial({"model": model}, "model.noise_covariance[0][1]")
    assert [address[2:] for address in found.addresses] == [(0, 1), (1, 0)]
    assert found.min < 0 < found.max


@pytest.mark.parametrize(
    "model", [m for m in MODELS if m.model_fields["type"].default != "external"]
)
def test_every_number_on_offer_can_be_tuned(model):
    spec = Assimilator({"model": model.example(), "initial": {"mean": 0.5, "std": 1}}).spec
    for path, value in usual_numbers(spec).items():
        found = dials_for(TuningRequest(numbers=[path]), spec)[0]
        assert found.min <= found.start <= found.max
        assert value in (None, found.start)


@settings(max_examples=40)
@given(st.lists(st.text('01*.[]"\\é', min_size=1, max_size=4), min_size=2, max_size=4, unique=True))
@example(["1", "a]b", "*", '"1"'])
def test_each_sensor_is_offered_by_a_path_that_leads_to_it(names):
    sensors = [{"id": name, "variable": 0, "std": 1 + index} for index, name in enumerate(names)]
    spec = Assimilator(LINE | {"sensors": sensors}).spec
    paths = [path for path, std in usual_numbers(spec).items() if std and "sensors" in path]
    assert [each.addresses for each in dials_for(TuningRequest(numbers=paths), spec)] == [
        [("sensors", index, "std")] for index in range(len(names))
    ]


def test_limits_are_not_offered_but_a_parameter_of_any_name_is():
    offered = [path for path in usual_numbers(Assimilator(ROOT).spec) if path.startswith("model")]
    assert offered == [f"model.parameters.{key}" for key in ("grid", "rate.mean", "rate.std")]


@pytest.mark.parametrize("options", [{}, {"score": "held_out", "held_out": ["root"]}])
def test_predicting_nothing_wins_nothing(options):
    records = [{"time": time, "values": [5, 1]} for time in range(3)]
    numbers = [{"path": "model.parameters.grid", "min": 0, "max": 40, "scale": "linear"}]
    answer = tune(ROOT, records, numbers=numbers, max_candidates=5, **options)
    assert answer["best"]["values"]["model.parameters.grid"] <= 5
    assert "predict nothing" in answer["trials"][1]["error"]


@pytest.mark.parametrize(
    ("spec", "numbers", "words"),
    [
        (LINE, ["model.lenght_scale"], "did you mean 'model.length_scale'"),
        (LINE, ["time_scale"], "did you mean 'model.time_scale'"),
        (LINE, ["sensors.std"], "did you mean 'sensors[*].std'"),
        (LINE, ["sensors[z].std"], "names no number"),
        (LINE, ["model.type"], "names no number"),
        (LINE, ["model.grid"], "names no number"),
        (LINE, ["model.std.x"], "names no number"),
        (LINE, ["sensors[t[0]].std"], "goes in quotes"),
        (ROOT, ["sensors[level].std"], "is a formula"),
        (ROOT, ["model.parameters.rate"], "did you mean 'model.parameters.rate.mean'"),
        (LINE, ["model..std"], "is not a path"),
        (NILE, ["model.noise_covariance"], "did you mean 'model.noise_covariance[0][0]'"),
        (RING, ["filter.inflation"], "did you mean 'filter.inflation.multiplicative'"),
        (RING, ["filter.localization.radios"], "names no number"),
        (RING, ["filter.members"], "whole number"),
        (RING, ["filter.innovation_limit"], "give it a `start`"),
        (RING, [{"path": "filter.inflation.multiplicative", "min": 0.5}], "cannot be below 1"),
        (LINE, [{"path": "model.std", "start": -1}], "cannot start at -1"),
        (LINE, [{"path": "model.mean", "min": -1, "scale": "log"}], "log scale"),
        (LINE, ["sensors[*].std", "sensors[a].std"], "overlaps"),
        (LINE, ["sensors[a].scale"], "changes the readings"),
        (LINE, ["quality.outlier"], "which readings count"),
        (LINE, ["seed"], "random numbers"),
        (NILE, ["model.dt"], "multiples"),
    ],
)
def test_what_cannot_be_tuned_is_refused(spec, numbers, words):
    with pytest.raises(InputError) as refusal:
        tune(spec, [], numbers=numbers)
    assert words in refusal.value.cause
    assert refusal.value.field.startswith(f"numbers[{len(numbers) - 1}]")


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([*"*0a²", "model", "sensors", "filter", "std", "grid", "window"])),
    st.dictionaries(
        st.sampled_from(["min", "max", "start"]), st.sampled_from([-1e100, -1, 0, 1e-300, 1, 1e100])
    ),
    st.sampled_from([None, "log", "linear"]),
    st.sampled_from([None, "model.std", "model.mean", "initial.std"]),
)
def test_any_wish_is_searched_within_its_range_or_refused(words, limits, scale, path):
    wish = {"path": path or ".".join(words), "scale": scale, **limits}
    try:
        answer = tune(LINE, RECORDS[:1], numbers=[wish], max_candidates=12)
    except InputError:
        return
    for trial in answer["trials"]:
        (value,) = trial["values"].values()
        assert limits.get("min", -np.inf) <= value <= limits.get("max", np.inf)
