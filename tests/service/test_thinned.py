"""Thinned answers hold just what the full ones do."""

from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from assimilo_core import simulate
from assimilo_service.thinning.strides import thinned
from tests.support.api import problem
from tests.support.cases import FILTER_TYPES, LINE, NILE, line_records
from tests.support.tiers import always

# It would pass for a part of a stored header, if names were not escaped there.
ODD = '],"arrays":[,"sensors":[ "outlier"'
RING = {
    "model": {"type": "lorenz96", "size": 12},
    "filter": {"type": "clustered", "members": 30},
    "sensors": [
        {"id": ODD, "variable": 0, "std": 0.5, "scale": 2, "offset": 1, "max": 50},
        *({"id": f"s{i}", "variable": i, "std": 0.5} for i in range(2, 12, 2)),
    ],
    "initial": {"time": 0},
}
TRUTHS = [{"id": f"truth:{i}", "variable": i, "std": 1, "evaluate_only": True} for i in range(12)]
SPIKES = [37, 38, 121]


@pytest.fixture(scope="module")
def twin(api):
    moments = list(simulate(RING, [round(0.05 * n, 2) for n in range(1, 201)], seed=1))
    records = [m.record | {"values": [*m.record["values"], *m.truth]} for m in moments]
    for index in SPIKES:
        records[index]["values"][0] = 1000
    experiment = api.create(RING, sensors=RING["sensors"] + TRUTHS)
    experiment.send(records)
    return experiment, experiment.analyses(), np.array([moment.truth for moment in moments])


def verdicts_of(readings):
    return dict(zip(readings["time"], readings["verdict"], strict=True))


def rejected_in(experiment, **options):
    [readings] = experiment.get("/series", **options)["variables"][0]["readings"]
    return [time for time, verdict in verdicts_of(readings).items() if verdict != "used"]


@given(st.integers(1, 10**6), st.integers(0, 10**4), st.integers(1, 300))
def test_a_stride_keeps_the_newest_and_leaves_no_wider_gap(first, count, most):
    numbers = range(first, first + count)
    kept, stride = thinned(numbers, most)
    assert len(kept) <= most
    assert kept[-1:] == list(numbers[-1:])
    assert most == 1 or kept[:1] == list(numbers[:1])
    assert all(0 < gap <= stride for gap in np.diff(kept))
    assert (stride == 1) == (count <= most)


def test_a_series_is_a_part_of_the_analyses(twin):
    experiment, analyses, truth = twin
    series = experiment.get("/series", variable=["x7", "0"], points=20)
    assert (series["cycles"], series["stride"]) == (200, 11)
    assert series["cycle"] == [1, *range(11, 200, 11), 200]
    rows = np.array(series["cycle"]) - 1
    full = [analyses[row] for row in rows]
    assert series["time"] == [analysis["time"] for analysis in full]
    for own, index in zip(series["variables"], (7, 0), strict=True):
        assert own["mean"] == [analysis["mean"][index] for analysis in full]
        assert own["std"] == [analysis["std"][index] for analysis in full]
        for name, level in (("lower", "0.05"), ("median", "0.5"), ("upper", "0.95")):
            assert own[name] == [analysis["quantiles"][level][index] for analysis in full]
        assert own["truth"] == truth[rows, index].tolist()
    for name in ("spread", "effective_size", "innovation_ratio", "adjusted_share"):
        assert series["diagnostics"][name] == [analysis["diagnostics"][name] for analysis in full]
    errors = np.array([analysis["mean"] for analysis in full]) - truth[rows]
    assert series["diagnostics"]["error"] == pytest.approx(np.sqrt((errors**2).mean(axis=1)))


def test_a_stride_skips_no_rejected_reading(twin):
    experiment, analyses, _ = twin
    [readings] = experiment.get("/series", points=10)["variables"][0]["readings"]
    full = {row["time"]: row for row in experiment.get("/verdicts", sensor=ODD)["verdicts"]}
    assert (readings["sensor"], readings["rejected"], len(readings["time"])) == (ODD, 3, 9 + 3)
    assert readings["value"] == [2 * full[time]["value"] + 1 for time in readings["time"]]
    assert readings["verdict"] == [full[time]["verdict"] for time in readings["time"]]
    assert rejected_in(experiment, points=10) == [analyses[index]["time"] for index in SPIKES]


def test_a_narrow_span_has_every_cycle(twin):
    experiment = twin[0]
    series = experiment.get("/series", start=1.5, end=2.0, points=20)
    assert (series["cycle"], series["stride"]) == (list(range(30, 41)), 1)
    [readings] = series["variables"][0]["readings"]
    assert (readings["time"], readings["rejected"]) == (series["time"], 2)
    newest = experiment.get("/series", last=5)
    assert newest["cycle"] == list(range(196, 201))
    assert newest["variables"][0]["readings"][0]["time"] == newest["time"]
    assert experiment.get("/series", start=99)["variables"][0]["mean"] == []


def test_rejections_follow_late_readings_withdrawals_and_retention(api):
    sensors = [NILE["sensors"][0] | {"max": 2000}]
    experiment = api.create(NILE, sensors=sensors, retention={"cycles": 300})

    def send(values):
        experiment.send([{"time": time, "values": [v]} for time, v in values.items()], wait=30)

    send({year: 9000 if year in (1900, 1950) else 1000 for year in range(1871, 2000)})
    assert rejected_in(experiment, points=5) == [1900, 1950]
    send({1900: 1000, 1920: 9000})
    assert rejected_in(experiment, points=5) == [1920, 1950]
    where = {"sensor": "volume", "start": 1920, "end": 1920, "wait": 30}
    assert api.delete(f"{experiment.path}/observations", params=where).is_success
    assert rejected_in(experiment, points=5) == [1950]
    send({year: 9000 if year % 10 == 0 and year > 3900 else 1000 for year in range(2000, 4000)})
    series, dropped = experiment.get("/series", points=5), experiment.get()["dropped_cycles"]
    assert dropped > 200
    assert series["cycle"][0] == dropped + 1
    assert series["variables"][0]["readings"][0]["rejected"] == 9
    assert len(rejected_in(experiment, points=5)) == 5


def test_windows_dates_slow_sensors_and_moved_readings(api):
    sensors = [{"id": name, "variable": "a", "std": 0.5} for name in ("quick", "slow")]
    initial = {"time": "2024-01-01T00:00:00Z"}
    experiment = api.create(LINE, sensors=sensors, time_unit="1min", window=5, initial=initial)
    times = [f"2024-01-01T00:{minute:02}:00Z" for minute in range(60)]
    records = [{"time": time, "sensor": "quick", "value": 1} for time in times]
    records[7]["variable"] = "c"
    experiment.send([*records, {"time": times[31], "sensor": "slow", "value": 2}], wait=30)
    quick, _ = experiment.get("/series")["variables"][0]["readings"]
    assert verdicts_of(quick) == {time: "used" for time in times if time != times[7]}
    assert experiment.get("/series", points=8)["variables"][0]["readings"][1]["time"] == [times[31]]
    assert experiment.get("/distribution")["readings"][0]["time"] == times[58:]


def test_scores_are_those_of_the_full_results(twin):
    experiment, analyses, truth = twin
    scores = experiment.get("/scores")
    mean, std = (np.array([analysis[key] for analysis in analyses]) for key in ("mean", "std"))
    lower, upper = (np.array([a["quantiles"][q] for a in analyses]) for q in ("0.05", "0.95"))
    used = experiment.get("/verdicts", verdict="used", limit=10_000)["verdicts"]

    def tenths(standard):
        edges = [NormalDist().inv_cdf(tenth / 10) for tenth in range(1, 10)]
        return np.bincount(np.searchsorted(edges, np.ravel(standard)), minlength=10).tolist()

    assert scores["reading_ranks"] == tenths([r["innovation"] / r["expected_std"] for r in used])
    assert scores["truth"]["ranks"] == tenths((truth - mean) / std)
    assert scores["truth"]["coverage"] == np.mean((lower <= truth) & (truth <= upper))
    assert scores["means"]["error"] == pytest.approx(np.sqrt(((mean - truth) ** 2).mean(1)).mean())
    spread = experiment.get("/diagnostics")["means"]["spread"]
    assert scores["means"]["spread"] == pytest.approx(spread)


def test_a_block_is_thinned_on_both_axes(twin):
    experiment, analyses, _ = twin
    block = experiment.get("/field", points=10, places=4)
    assert (block["variables"], block["places"], block["place_stride"]) == ([0, 3, 6, 9], 12, 3)
    assert block["cycle"] == [1, *range(25, 201, 25)]
    for key in ("mean", "std"):
        full = np.array([analyses[cycle - 1][key] for cycle in block["cycle"]])
        np.testing.assert_allclose(block[key], full[:, ::3], rtol=1e-6)
    close = experiment.get("/field", cycle=77, left=4, right=6, places=4)
    assert (close["names"], close["cycle"]) == (["x4", "x5", "x6"], [77])
    np.testing.assert_allclose(close["mean"], [analyses[76]["mean"][4:7]], rtol=1e-6)
    assert experiment.get("/field", cycle=999)["mean"] == []
    assert experiment.get("/field", left=99)["variables"] == []


def test_sensors_are_thinned_until_the_bounds_hold_few(twin):
    wide, close = (twin[0].get("/layout", sensors=3, **bounds) for bounds in ({}, {"left": 5}))
    assert ([s["x"] for s in wide["sensors"]], wide["sensor_count"]) == ([2, 6, 10], 6)
    assert [(s["id"], s["y"]) for s in close["sensors"]] == [(f"s{i}", None) for i in (6, 8, 10)]
    assert twin[0].get("/layout", layer=1)["sensors"] == []


def test_the_worst_sensors_come_first_and_truths_are_not_among_them(twin):
    full = [s for s in twin[0].get("/diagnostics")["sensors"] if not s["id"].startswith("truth")]
    worst = twin[0].get("/diagnostics", worst=2)
    assert (worst["sensor_count"], worst["flags"]) == (6, {})
    assert worst["sensors"] == sorted(full, key=lambda sensor: -sensor["innovation_ratio"])[:2]


def test_a_grid_keeps_its_rows_and_columns(api):
    axes = {
        "lat": {"start": 50, "stop": 46, "count": 5},
        "lon": {"start": -5, "stop": 1, "count": 7},
    }
    model = {"type": "field", "grid": axes, "mean": 0, "std": 1, "length_scale": 200}
    sensors = [{"id": "buoy", "position": {"lat": 48.1, "lon": 357.1}, "std": 0.1}]
    experiment = api.create({"model": model | {"time_scale": 5}, "sensors": sensors})
    full = experiment.send({"time": 0, "values": [3]}, wait=30)["analysis"]
    layout, block = experiment.get("/layout"), experiment.get("/field", places=12)
    [buoy] = layout["sensors"]
    assert (buoy["variable"], buoy["x"], buoy["y"]) == (16, pytest.approx(-2.9), 48.1)
    assert (block["x"], block["y"]) == ([-5, -3, -1, 1], [50, 48, 46])
    expected = np.reshape(full["mean"], (5, 7))[::2, ::2].ravel()
    np.testing.assert_allclose(block["mean"][0], expected, rtol=1e-6)
    assert experiment.get("/field", bottom=49.5, right=-4)["names"] == ["lat0_lon0", "lat0_lon1"]


@pytest.mark.parametrize(
    ("model", "layers"),
    [
        ({"type": "lorenz63"}, [("variables", "list", 3)]),
        (LINE["model"], [("field", "line", 4)]),
        ({"type": "qg_two_layer", "size": 8}, [("upper", "grid", 64), ("lower", "grid", 64)]),
        ({"type": "mmt", "size": 128}, [("re", "ring", 128), ("im", "ring", 128)]),
        (
            {"type": "lorenz96_two_scale", "size": 4, "fast_per_slow": 2},
            [("x", "ring", 4), ("z", "ring", 8)],
        ),
        (
            {
                "type": "equations",
                "variables": [{"name": "u", "size": 5}],
                "parameters": {"k": {"mean": 1, "std": 1}},
                "derivatives": {"u": "-k * u[i]"},
            },
            [("u", "line", 5), ("without a place", "list", 1)],
        ),
    ],
)
def test_each_kind_of_model_has_its_layers(api, model, layers):
    experiment = api.create({"model": model, "initial": {"mean": 0, "std": 1}})
    found = experiment.get("/layout")["layers"]
    assert [(layer["name"], layer["kind"], layer["count"]) for layer in found] == layers
    variables = [experiment.get("/field", layer=n)["variables"] for n in range(len(layers))]
    assert sorted(np.concatenate(variables)) == list(range(len(experiment.get()["variables"])))


def test_a_distribution_has_the_weights_of_the_variables_cluster(twin):
    experiment, analyses, truth = twin
    found, full = experiment.get("/distribution", variable="x4"), experiment.get("/ensemble")
    members, weights = np.array(full["members"])[:, 4], full["weights"][full["clusters"][4]]
    own = found["ensemble"]
    assert sorted(zip(own["members"], own["weights"], strict=True)) == sorted(
        zip(members, weights, strict=True)
    )
    assert own["shares"] == pytest.approx(np.histogram(members, own["edges"], weights=weights)[0])
    assert sum(own["shares"]) > 0.999
    assert (found["mean"], found["truth"]) == (analyses[-1]["mean"][4], truth[-1, 4])
    assert [readings["sensor"] for readings in found["readings"]] == ["s4"]


@pytest.mark.parametrize("method", always(["eakf"], FILTER_TYPES))
def test_every_filters_distribution_has_its_mean(api, method):
    experiment = api.create(LINE, filter={"type": method})
    mean = experiment.send(line_records([1, 2]), wait=60)["analysis"]["mean"][2]
    found = experiment.get("/distribution", variable="c", members=5000)
    assert found["mean"] == mean
    if own := found["ensemble"]:
        assert np.dot(own["members"], own["weights"]) == pytest.approx(mean)


def test_members_are_found_across_the_chunks_of_a_state(api):
    experiment = api.create(LINE, filter={"type": "bootstrap", "members": 50_000})
    experiment.send(line_records([1]), wait=30)
    full, own = (
        experiment.get("/ensemble"),
        experiment.get("/distribution", variable="c")["ensemble"],
    )
    shares, _ = np.histogram(np.array(full["members"])[:, 2], own["edges"], weights=full["weights"])
    assert own["shares"] == pytest.approx(shares)
    assert (own["size"], len(own["members"])) == (50_000, 500)


def test_a_gaussian_has_no_members_and_an_empty_experiment_no_points(api):
    experiment = api.create(NILE)
    assert experiment.get("/series")["time"] == []
    assert experiment.get("/scores")["means"] == {}
    assert "no analysis" in problem(api.get(f"{experiment.path}/distribution"), 404)
    full = experiment.send({"time": 1871, "values": [1120]}, wait=30)["analysis"]
    found = experiment.get("/distribution")
    assert (found["ensemble"], found["truth"], found["std"]) == (None, None, full["std"][0])


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("series?variable=nope", "variable"),
        ("series?points=2001", "points"),
        ("series?start=2&end=1", "end"),
        ("series?" + "variable=0&" * 17, "variable"),
        ("field?layer=1", "layer"),
        ("field?points=2000&places=2000", "100000"),
        ("field?left=nan", "left"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_its_cause(api, twin, query, cause):
    assert cause in problem(api.get(f"{twin[0].path}/{query}"))
