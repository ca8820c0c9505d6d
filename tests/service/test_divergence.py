"""Inflation, the lost-track warning and the default filter, through the service."""

import random

import numpy as np
import pytest

from tests.support.api import problem, unstamped
from tests.support.cases import (
    FILTER_TYPES,
    LINE,
    LORENZ96_EQUATIONS,
    line_records,
    lorenz96_spec,
    lorenz96_twin,
    rmse,
)
from tests.support.processes import Server

ENSEMBLE_TYPES = [name for name in FILTER_TYPES if name != "kalman"]
EVERY_INFLATION = {"multiplicative": 1.1, "additive": 0.1, "adaptive": True, "self_tuning": True}


def flagged(analyses, code):
    return np.array([code in [w["code"] for w in a["diagnostics"]["warnings"]] for a in analyses])


@pytest.mark.parametrize("method", ["eakf", "etkf", "enkf"])
def test_rotate_and_lock_blows_up_unless_inflation_adapts(api, method):
    spec = {
        "model": {"type": "rotate_lock"},
        "sensors": [
            {"id": "x", "weights": [1, 0], "std": 1},
            {"id": "skewed", "weights": [1e6, 1], "std": 1},
        ],
        "initial": {"time": 0, "mean": [100, 0], "std": [0, 0.1]},
    }
    errors = np.random.default_rng(0).normal(size=(200, 2))
    records = [{"time": t, "values": [x, 0.001 + y]} for t, (x, y) in enumerate(errors, 1)]

    def run(**inflation):
        analyses = api.run(
            spec, records, filter={"type": method, "members": 2, "inflation": inflation}
        )
        return analyses, np.abs([analysis["mean"] for analysis in analyses]).max()

    free, peak = run()
    assert peak > 1e9
    assert flagged(free, "lost_track")[10:].all()
    held, peak = run(adaptive={"theta_threshold": 10, "xi_threshold": 10})
    assert peak < 2000
    fired = [analysis["diagnostics"]["adaptive_fired"] for analysis in held]
    assert fired == [analysis["diagnostics"]["theta"] > 10 for analysis in held]
    assert fired == flagged(held, "adaptive_inflation").tolist()


@pytest.mark.long
def test_every_filter_takes_every_inflation_in_any_order_across_a_restart(tmp_path):
    # Readings far larger than the field, so that all of it acts.
    records = [
        {**record, "values": [4 * value for value in record["values"]]}
        for record in line_records(range(40))
    ]
    late = random.Random(0).sample(records[20:], 20)
    specs = {
        m: {**LINE, "filter": {"type": m, "inflation": EVERY_INFLATION}} for m in ENSEMBLE_TYPES
    }
    with Server(tmp_path) as server:
        for method, spec in specs.items():
            server.api.create(spec, id=method).send(records[:20] + late[:10], wait=60)
    with Server(tmp_path) as server:
        for method, spec in specs.items():
            experiment = server.api.experiment(method)
            experiment.send(late[10:])
            assert unstamped(experiment.analyses()) == unstamped(server.api.run(spec, records))
            means = experiment.get("/diagnostics")["means"]
            assert means["inflation_factor"] > 1.2, method
            assert means["adaptive_fired"] > 0.2, method


@pytest.mark.parametrize(
    ("inflation", "cause"),
    [
        ({"additive": -1}, "filter.inflation.additive: "),
        ({"adaptive": 1}, "filter.inflation.adaptive: should be true, false or an object"),
        ({"adaptive": {"theta": 1}}, "filter.inflation.adaptive.theta: unknown key"),
        ({"self_tuning": "yes"}, "filter.inflation.self_tuning: should be true or false"),
    ],
)
def test_a_bad_inflation_is_refused_by_name(api, inflation, cause):
    spec = {**LINE, "filter": {"type": "eakf", "inflation": inflation}}
    assert cause in problem(api.post("/v1/experiments", json=spec))


def test_the_warning_of_lost_track_agrees_with_the_truth(api):
    truth, records = lorenz96_twin(300)
    lost = api.run(lorenz96_spec(threshold="none"), records)
    assert rmse(lost, truth) > 3
    assert flagged(lost, "lost_track")[20:].all()

    # A spike and a sensor gone bad are no loss of track.
    records[150]["values"] = [
        1000 * (k < 4) + value for k, value in enumerate(records[150]["values"])
    ]
    experiment = api.create(lorenz96_spec(), filter=None, quality=True)
    experiment.send(records)
    assert rmse(experiment.analyses(), truth) < 0.13
    assert "lost_track" not in experiment.get("/diagnostics")["warnings"]


@pytest.mark.parametrize(("sensors", "tuned"), [(40, 0.072), (10, 0.20)])
@pytest.mark.parametrize("written", [False, True])
def test_the_default_needs_no_tuning(api, sensors, tuned, written):
    truth, records = lorenz96_twin(500, sensors)
    spec = {**lorenz96_spec(sensors, dt=0.02), "filter": None}
    if written:
        spec |= {"model": LORENZ96_EQUATIONS, "initial": {"time": 0, "mean": 2, "std": 4}}
    analyses = api.run(spec, records)
    assert rmse(analyses, truth) < 1.15 * tuned
    low, high = (np.array([a["quantiles"][level] for a in analyses]) for level in ("0.05", "0.95"))
    assert 0.85 < ((low <= truth) & (truth <= high))[100:].mean() < 0.95


def test_self_tuning_makes_up_for_a_wrong_model(api):
    truth, records = lorenz96_twin(300)

    def error(**inflation):
        method = {"type": "eakf", "localization": {"radius": 24}, "inflation": inflation}
        return rmse(api.run(lorenz96_spec(forcing=7.5, dt=0.02, **method), records), truth)

    fixed = [error(multiplicative=factor, recover=False) for factor in (1.3, 1.7, 2.2, 3)]
    assert error(self_tuning=True, recover=False) < 1.15 * min(fixed) < fixed[0]


def test_one_wild_reading_does_not_wreck_the_default(api):
    truth, records = lorenz96_twin(200)
    records[50]["values"][2] = -999
    analyses = api.run(lorenz96_spec(dt=0.02), records, filter=None)
    assert rmse(analyses, truth) < 0.13
    assert flagged(analyses, "far_reading")[50]
    assert analyses[50]["diagnostics"]["log_likelihood"] < -1e6


def test_a_limit_on_innovations_gives_way_to_a_true_jump(api):
    spec = {
        "model": {"type": "linear", "transition": [[1]], "noise_covariance": [[1]]},
        "filter": {"type": "eakf", "innovation_limit": 10},
        "sensors": [{"id": "a", "variable": 0, "std": 1}],
        "initial": {"mean": 0, "std": 1},
    }
    analyses = api.run(spec, [{"time": t, "values": [1e4]} for t in range(20)])
    first = analyses[0]
    assert first["mean"][0] == pytest.approx(10 * 2**0.5 / 2)
    assert first["diagnostics"]["log_likelihood"] == pytest.approx(
        -(1e8 / 2 + np.log(4 * np.pi)) / 2
    )
    assert analyses[-1]["mean"][0] == pytest.approx(1e4, abs=0.1)
