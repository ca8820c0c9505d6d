"""What POST /v1/experiments makes of good and bad specs."""

import copy
import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.api import problem, unstamped
from tests.support.cases import FILTER_TYPES, LINE, NILE, lorenz96_spec
from tests.support.processes import Server

AXIS = {"start": 0, "stop": 3, "count": 3}
SCALES = {"type": "field", "mean": 0, "std": 1, "length_scale": 200, "time_scale": 3}
RING = lorenz96_spec(4, type="eakf", localization={"radius": 4}, inflation={"multiplicative": 1.1})
GRID = {
    "model": {**SCALES, "grid": {"lat": AXIS, "lon": AXIS}},
    "sensors": [{"id": "a", "position": {"lat": 1, "lon": 2}, "std": 1}],
    "time_unit": "1h",
    "timezone": "Europe/Paris",
    "window": 0.5,
    "initial": {"time": "2024-01-01", "mean": {"lat0_lon1": 2}},
    "earliest": "2024-01-01",
    "latest": "2025-01-01",
}
PAIR = {
    "model": {
        "type": "linear",
        "transition": [[0.9, 0.2], [0, 0.8]],
        "noise_covariance": [[1, 0.5], [0.5, 1]],
        "variables": ["level", "trend"],
        "positions": [{"x": 0}, {"x": 1}],
    },
    "sensors": [{"id": "a", "weights": {"level": 1, "trend": 2}, "std": 1}],
}
BUTTERFLY = {"model": {"type": "lorenz63"}, "sensors": [{"id": "a", "variable": "z", "std": 1}]}
ABSENT = object()


def changed(spec, path, value):
    spec = parent = json.loads(json.dumps(spec))
    *parents, last = [int(key) if key.isdigit() else key for key in re.findall(r"\w+", path)]
    for key in parents:
        parent = parent.setdefault(key, {}) if isinstance(parent, dict) else parent[key]
    if value is ABSENT:
        del parent[last]
    else:
        parent[last] = copy.deepcopy(value)
    return spec


def post(api, spec):
    return api.post("/v1/experiments", json=spec)


BAD = [
    (LINE, "model", ABSENT, "missing"),
    (LINE, "model", "lorenz96", "should be an object with a `type`"),
    (LINE, "model.type", "feild", "did you mean 'field'"),
    (LINE, "model.type", ABSENT, "one of lorenz96, lorenz63, linear, field"),
    (LINE, "model.std", "1", "should be a number, not '1'"),
    (LINE, "model.length_scale", 0, "greater than 0"),
    (LINE, "model.mean", 1e101, "within ±1e+100"),
    (LINE, "model.points", [], "has 0 entries; it needs at least 1"),
    (LINE, "model.points", [{"x": x} for x in range(5001)], "the limit is 5000"),
    (LINE, "model.points", [{"x": 0}, {"lat": 0, "lon": 0}], "throughout"),
    (LINE, "model.points", [{"x": 0, "name": "a"}] * 2, "'a' appears 2 times"),
    (LINE, "model.points[1]", {"lat": 3}, "needs `lat` and `lon`"),
    (LINE, "sensors", {}, "should be a list"),
    (LINE, "sensors", LINE["sensors"] * 2, "'a' appears 2 times"),
    (LINE, "sensors[1]", "b", "should be an object, not 'b'"),
    (LINE, "sensors[1]", {"id": "b", "std": 1}, "needs one of variable, position, weights"),
    (LINE, "sensors[1]", {"id": "b", "std": 1, "variable": 0, "weights": [1]}, "give only one"),
    (LINE, "sensors[1].id", "a\nb", "printable"),
    (LINE, "sensors[1].id", 7, "should be text"),
    (LINE, "sensors[1].std", ABSENT, "missing"),
    (LINE, "sensors[1].variable", 4, "not an index, 0 to 3"),
    (LINE, "sensors[1].variable", "B", "did you mean 'b'"),
    (LINE, "sensors[1].variable", 1.5, "whole number"),
    (LINE, "sensors[1].variance", 1, "unknown key"),
    (LINE, "initial.mean", [1, 2], "has 2 entries for 4 variables"),
    (LINE, "initial.mean", {"z": 1}, "no variable 'z'"),
    (LINE, "initial.std", -1, "greater than or equal to 0"),
    (LINE, "initial.time", "2024-01-01", "only with `time_unit`"),
    (LINE, "initial.correlated", "yes", "true or false"),
    (LINE, "seed", -1, "greater than or equal to 0"),
    (LINE, "seed", True, "whole number"),
    (LINE, "time_unit", "1 month", "units are ms, s, min, h, d, w"),
    (GRID, "timezone", "Europe/Pariss", "did you mean 'Europe/Paris'"),
    (GRID, "timezone", "localtime", "is not a zone"),
    (GRID, "timezone", "__init__/x", "is not a zone"),
    (GRID, "initial.time", 0, "must be a date"),
    (GRID, "latest", "2023-01-01", "is before `initial.time`"),
    (GRID, "window", 1e9, "30 years"),
    (GRID, "model.grid", {"x": {**AXIS, "count": 10**9}}, "the limit is 1000000"),
    (GRID, "model.grid.lat", {**AXIS, "stop": 91}, "within ±90"),
    (GRID, "model.grid.lon", {**AXIS, "stop": 1e6}, "within ±360"),
    (GRID, "model.grid.lon.stop", 0, "must differ from `start`"),
    (GRID, "sensors[0].position.lat", 4, "off the grid"),
    (PAIR, "model.transition", [[1, 0], [0]], "must be square"),
    (PAIR, "model.transition[1][0]", None, "should be a number"),
    (PAIR, "model.noise_covariance", [[1, 0], [1, 1]], "symmetric"),
    (PAIR, "model.noise_covariance", [[1, 2], [2, 1]], "positive semi-definite"),
    (PAIR, "model.noise_covariance", [[1e-300, 1e99], [1e99, 1e-300]], "positive semi-definite"),
    (PAIR, "model.offset", [1], "has 1 entries for 2 variables"),
    (PAIR, "sensors[0].weights", [0, 0], "not zero"),
    (PAIR, "sensors[0].weights.level", "1", "should be a number"),
    (PAIR, "window", 1.5, "multiple of the model's step"),
    (PAIR, "window", 1e-7, "multiple of the model's step"),
    (changed(PAIR, "model.offset", [1e100, 0]), "initial.mean", None, "beyond ±1e+100"),
    (NILE, "initial.std", ABSENT, "no climatology"),
    (RING, "model.size", 3, "greater than or equal to 4"),
    (RING, "model", {"type": "lorenz96", "size": 10**9}, "ASSIMILO_MAX_VARIABLES"),
    (RING, "filter", {"type": "eakf", "members": 10**9}, "ASSIMILO_MAX_STATE_SIZE"),
    (RING, "filter.type", "EAKF", "did you mean 'eakf'"),
    (RING, "filter.localization", 4, "should be an object, not 4"),
    (RING, "filter.localization.radius", ABSENT, "missing"),
    (RING, "filter.inflation.multiplicative", 0.9, "greater than or equal to 1"),
    (RING, "initial.correlated", True, "no climatological correlation"),
    (lorenz96_spec(), "filter.threshold", "firm", "'hard' or 'none'"),
]


@pytest.mark.parametrize(
    ("spec", "field", "value", "cause"), BAD, ids=[f"{row[1]}: {row[3]}" for row in BAD]
)
def test_a_bad_spec_is_refused_with_the_field_and_the_cause(api, spec, field, value, cause):
    response = post(api, changed(spec, field, value))
    assert problem(response).startswith(f"{field}: ")
    (error,) = response.json()["errors"]
    assert error["field"] == field
    assert cause in error["cause"]


def test_readings_that_would_reach_too_much_are_refused_only_past_a_set_limit(api, tmp_path):
    def answer(api, sensors, **method):
        listed = [{"id": f"s{i}", "variable": i, "std": 1} for i in range(sensors)]
        model = {"type": "lorenz96", "size": 100_000}
        return post(api, {"model": model, "sensors": listed, "filter": {"type": "eakf", **method}})

    wide = {"localization": {"radius": 40_000}}
    assert answer(api, 2000, **wide).status_code == 201
    assert answer(api, 21_000, members=1000).status_code == 201
    limits = {"max_localized_pairs": 10**8, "max_update_work": 2 * 10**12}
    with Server(tmp_path, workers=0, **limits) as server:
        refusal = problem(answer(server.api, 2000, **wide))
        assert refusal.startswith("filter.localization.radius: takes in about 1.6e+08 pairs")
        assert "ASSIMILO_MAX_UPDATE_WORK" in problem(answer(server.api, 21_000, members=1000))
        assert answer(server.api, 2000, localization={"radius": 20}).status_code == 201


def test_a_name_with_brackets_stays_in_the_path(api):
    spec = changed(PAIR, "initial.mean", {"T[0]": "warm"})
    assert problem(post(api, spec)).startswith("initial.mean.T[0]: should be a number")


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ({"type": "kalman"}, "needs a linear model"),
        ({"type": "eakf", "localization": {"radius": 2}}, "`localization` needs distances"),
    ],
)
def test_a_filter_that_cannot_work_names_those_that_can(api, method, cause):
    detail = problem(post(api, {**BUTTERFLY, "filter": method}))
    assert cause in detail
    offered = detail.rpartition(": ")[2].split(", ")
    accepted = [
        n for n in FILTER_TYPES if post(api, changed(BUTTERFLY, "filter.type", n)).is_success
    ]
    assert offered == accepted != []


def test_defaults_are_filled_in(api):
    answer = post(api, {"model": {"type": "lorenz96"}, "filter": {"type": "clustered"}}).json()
    spec = answer["spec"]
    assert spec["model"] == {"type": "lorenz96", "size": 40, "forcing": 8, "dt": 0.01}
    assert spec["filter"] == {
        "type": "clustered",
        "members": 200,
        "inflation": {
            "multiplicative": 1,
            "recover": False,
            "additive": 0,
            "adaptive": False,
            "self_tuning": False,
        },
        "innovation_limit": None,
        "replace_failed_members": True,
        "resampling": "residual",
        "resample_below": 0.5,
        "jitter": 0.25,
        "jitter_on": "noiseless",
        "threshold": "hard",
        "localization": None,
        "reach": "all",
        "joint": False,
        "rescue": True,
    }
    assert [spec["initial"]["mean"], spec["initial"]["std"]] == pytest.approx([2.3, 3.6], abs=0.1)
    assert (spec["seed"], spec["timezone"], answer["filter_reason"]) == (0, "UTC", None)


@pytest.mark.parametrize(
    ("spec", "picked"),
    [(PAIR, "kalman"), (GRID, "kalman"), (RING, "eakf"), (BUTTERFLY, "bootstrap")],
)
def test_a_filter_left_out_is_picked_and_explained(api, spec, picked):
    answer = post(api, {**spec, "filter": None}).json()
    assert answer["spec"]["filter"]["type"] == picked
    assert picked in answer["filter_reason"]


GOOD = [
    RING,
    NILE,
    BUTTERFLY,
    changed(BUTTERFLY, "filter", {"type": "bootstrap", "jitter": 0.1}),
    *(changed(spec, "filter.type", name) for spec in (PAIR, GRID) for name in FILTER_TYPES),
]


@pytest.mark.parametrize("spec", GOOD)
def test_the_completed_spec_means_the_same(api, spec):
    first = api.create(spec)
    completed = first.get()["spec"]
    assert post(api, {**completed, "id": first.id}).status_code == 200
    second = api.create(completed)
    assert second.get()["spec"] == completed
    start = completed["initial"]["time"] or 0
    times = ["2024-01-01T01:10", "2024-01-01T03:00"] if "time_unit" in spec else [start, start + 1]
    for experiment in (first, second):
        experiment.send([{"time": at, "values": [1] * len(spec["sensors"])} for at in times])
    assert len(first.analyses()) == 2
    assert unstamped(first.analyses()) == unstamped(second.analyses())


def paths(value, prefix=""):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in keys:
        yield f"{prefix}.{key}"
        yield from paths(value[key], f"{prefix}.{key}")


ODD = [None, True, 0, -1, 2, 0.5, 1e100, -1e100, 1e-100, 5e-324, 10**30, 10**400, "", "x", "\ud800"]
ODD += [[], [[]], [1e100] * 2, {}, {"type": []}, {"": None}, "9899-12-31T23:59:59-23:59", ABSENT]
SPOTS = [(spec, path) for spec in GOOD for path in paths(spec)]


@settings(max_examples=400)
@given(st.sampled_from(SPOTS), st.sampled_from(ODD))
def test_no_odd_value_gives_a_500_or_python_jargon(api, spot, value):
    body = json.dumps(changed(*spot, value))
    headers = {"Content-Type": "application/json"}
    response = api.post("/v1/experiments", content=body, headers=headers)
    if response.status_code == 201:
        api.delete(response.headers["Location"])
    else:
        assert not re.search("instance of|alue error|dictionary|validation", problem(response))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("sensors", [{"varaible": 0}] * 200_000),
        ("initial.mean", ["x"] * 500_000),
        ("initial.std", {str(i): -1 for i in range(200_000)}),
        ("model.transition", [["x"] * 700] * 700),
    ],
    ids=["sensors", "list", "object", "matrix"],
)
def test_a_mass_of_mistakes_does_not_stall_the_gateway(api, field, value):
    spec, slowest = changed(PAIR, field, value), 0
    with ThreadPoolExecutor(1) as pool:
        posting = pool.submit(post, api, spec)
        while not posting.done():
            started = time.monotonic()
            assert api.get("/healthz").status_code == 200
            slowest = max(slowest, time.monotonic() - started)
    assert problem(posting.result()).startswith(field)
    assert len(posting.result().json()["errors"]) == 1
    assert slowest < 3
