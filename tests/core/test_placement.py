"""Advice on where to measure, against assimilating the reading or leaving it out."""

import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assimilo_core import Assimilator, Frame, InputError, State, simulate
from assimilo_core.beliefs import Ensemble
from assimilo_core.filters import FILTERS
from assimilo_core.filters.parts.localization import gaspari_cohn
from assimilo_core.placement import advise, replay_latest
from assimilo_core.placement.choice import Search, choose
from assimilo_core.placement.outlook import Outlook
from assimilo_studies import roving
from assimilo_studies.frame.study import options_for, run_study
from tests.support.cases import FILTER_TYPES, LINE, line_records, lorenz96_spec

LINE = LINE | {"initial": {"time": 0}}


def after(spec, records):
    """The completed spec, the state after `records`, and the latest cycle."""
    spec = Assimilator(spec).spec
    cycles = [
        [Frame(each["time"], dict(zip(spec.sensor_ids, each["values"], strict=True)))]
        for each in records
    ]
    return spec, *replay_latest(spec, None, cycles)


def advice_on(spec, records, **request):
    spec, state, latest = after(spec, records)
    return advise(spec, state, request, latest)


def variance_after(spec, records, time, weights=1):
    """From the filter itself."""
    *_, last = Assimilator(spec).run([*records, {"time": time, "values": {}}])
    return float(np.sum(weights * last.summary[1] ** 2))


def readings_of(candidates, time):
    return [{"time": time, "sensor": f"new{i}", "value": 7, **c} for i, c in enumerate(candidates)]


def without(records, sensor):
    *earlier, last = records
    values = [None if index == sensor else value for index, value in enumerate(last["values"])]
    return [*earlier, last | {"values": values}]


def random_linear(generator, size=4):
    root = generator.normal(size=(size, size))
    model = {
        "type": "linear",
        "transition": generator.normal(0, 0.5, (size, size)).tolist(),
        "noise_covariance": (root @ root.T).tolist(),
    }
    sensors = [
        {"id": "a", "variable": 0, "std": 0.5, "bias": {"std": 1, "drift": 0.1}},
        {"id": "b", "weights": generator.normal(size=size).tolist(), "std": 1},
        {"id": "c", "variable": 0, "std": 2},
    ]
    return {"model": model, "sensors": sensors, "initial": {"time": 0, "mean": 0, "std": 3}}


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(0, 2), st.integers(0, 2))
def test_kalman_is_exact(seed, ahead, further):
    generator = np.random.default_rng(seed)
    spec, time, counted = random_linear(generator), 2 + ahead, 2 + ahead + further
    candidates = [{"weights": generator.normal(size=4).tolist(), "std": 0.7} for _ in range(2)]
    candidates += [{"variable": 3, "std": 0.1}, {"variable": 0, "std": 1}]
    records, weights = line_records([1, 2]), np.array([1, 0, 5, 0.2])
    advice = advice_on(
        spec,
        records,
        time=time,
        target_time=counted,
        candidates=candidates,
        count=2,
        targets={"x0": 1, "x2": 5, "x3": 0.2},
    )
    records += line_records([time] * (ahead > 0))
    variance = variance_after(spec, records, counted, weights)

    def fall(*chosen):
        added = readings_of([candidates[index] for index in chosen], time)
        return variance - variance_after(spec, records + added, counted, weights)

    assert advice.exact
    assert advice.variance == pytest.approx(variance, rel=1e-11)
    assert advice.falls == pytest.approx([fall(index) for index in range(4)], rel=1e-8)
    pairs = {pair: fall(*pair) for pair in combinations(range(4), 2)}
    assert tuple(sorted(advice.best.readings)) == max(pairs, key=pairs.get)
    assert sum(advice.best.falls) == pytest.approx(max(pairs.values()), rel=1e-8)
    rises = {
        name: variance_after(spec, without(records, index), counted, weights) - variance
        for index, name in enumerate("abc")
    }
    assert {name: worth for name, _, worth in advice.worths} == pytest.approx(rises, rel=1e-7)


def test_a_position_counts_what_interpolation_misses():
    candidate, records = {"position": {"x": 1.7, "y": 0.4}, "std": 0.2}, line_records([1])
    advice = advice_on(LINE, records, candidates=[candidate], target_time=1.5)
    with_it = variance_after(LINE, records + readings_of([candidate], 1), 1.5)
    assert advice.variance - advice.falls[0] == pytest.approx(with_it, rel=1e-11)


def test_a_later_target_moves_the_best_place_upstream():
    downstream = np.eye(5, k=-1)
    model = {"type": "linear", "transition": downstream, "noise_covariance": np.eye(5)}
    spec = {"model": model, "initial": {"time": 0, "mean": 0, "std": 1}}
    for lead in range(4):
        advice = advise(spec, None, {"std": 0.1, "targets": [4], "target_time": lead})
        assert advice.best.readings == [4 - lead]


def test_relative_variances_do_not_depend_on_units():
    def asked(unit, **request):
        noise = np.array([[1, 0.5 * unit], [0.5 * unit, unit**2]])
        spec = {
            "model": {"type": "linear", "transition": np.zeros((2, 2)), "noise_covariance": noise},
            "initial": {"time": 0, "mean": 0, "std": 1},
        }
        candidates = [{"variable": 0, "std": 0.1}, {"variable": 1, "std": unit}]
        return advise(spec, None, {"time": 1, "candidates": candidates, "worth": False} | request)

    assert asked(1e6, relative=True).falls == pytest.approx(asked(1, relative=True).falls)
    assert not asked(1e6, relative=True).warnings
    assert (asked(1).best.readings, asked(1e6).best.readings) == ([0], [1])
    assert [warning.code for warning in asked(1e6).warnings] == ["unlike_variances"]


@pytest.mark.parametrize("kind", ["kalman", "eakf"])
def test_flawless_sensors_that_repeat_each_other(kind):
    twins = [{"variable": variable, "std": 1e-100} for variable in (0, 0, 0, 2)]
    sensors = [{"id": name, "variable": 3, "std": 1e-100} for name in "ab"]
    spec = LINE | {"filter": {"type": kind}, "sensors": sensors}
    advice = advise(spec, None, {"candidates": twins, "count": 3})
    assert 3 in advice.best.readings
    assert advice.best.falls[2] == pytest.approx(0, abs=1e-4)
    assert sum(advice.best.falls) < advice.variance
    assert [worth for *_, worth in advice.worths] == pytest.approx([0, 0], abs=1e-6)


def random_outlook(seed, places=14):
    """Candidates and 40 targets scattered over a smooth field."""
    points = np.random.default_rng(seed).uniform(size=(places + 40, 2))
    covariance = np.exp(-np.sum((points[:, None] - points) ** 2, axis=-1) / 0.3)
    correlations = (covariance[:places, :places] + 0.05 * np.eye(places)) / 1.05
    return Outlook(40.0, covariance[:places, places:] / 1.05**0.5, lambda rows: correlations[rows])


def test_exchanges_come_close_to_trying_every_set():
    shares = []
    for seed in range(100):
        outlook = random_outlook(seed)
        best, searched = choose(outlook, 4), choose(outlook, 4, most_tried=0)
        assert (best.optimal, searched.optimal) == (True, False)
        greedy = Search(outlook).greedy(4, range(14))[1]
        shares.append([sum(greedy) / sum(best.falls), sum(searched.falls) / sum(best.falls)])
    greedy, exchanged = np.transpose(shares)
    print([((each > 1 - 1e-9).sum(), each.mean(), each.min()) for each in (greedy, exchanged)])
    assert np.all((greedy <= exchanged + 1e-12) & (exchanged <= 1 + 1e-12))
    assert exchanged.mean() > 0.995 > greedy.mean()


@pytest.mark.parametrize("kind", sorted(set(FILTER_TYPES) - {"kalman"}))
@pytest.mark.parametrize("time", [1, 1.5])
def test_ensembles_approach_kalman(kind, time):
    sensors, records = LINE["sensors"][:1], [{"time": 1, "values": [0.8]}]
    spec, request = LINE | {"sensors": sensors}, {"time": time, "target_time": time + 0.3}
    exact = advice_on(spec, records, **request)
    method = {"type": kind, "members": 3000}
    if kind in ("letkf", "local_particle"):
        method["localization"] = {"radius": 1000}
    advice = advice_on(spec | {"filter": method}, records, **request)
    assert not advice.exact
    assert advice.falls == pytest.approx(exact.falls, rel=0.2)
    assert advice.worths[0][2] == pytest.approx(exact.worths[0][2], rel=0.2)


@pytest.mark.parametrize("localization", [None, {"radius": 8}])
def test_present_sensors_shrink_the_members_as_eakf_does(localization):
    spec = lorenz96_spec(10, type="eakf", members=20, localization=localization)
    spec["filter"]["inflation"] = {"multiplicative": 1, "recover": False}
    records = [{"time": time, "values": [2] * 10} for time in (0.2, 0.4)]
    advice = advice_on(spec, records[:1], time=0.4)
    assert advice.variance == pytest.approx(variance_after(spec, records, 0.4), rel=1e-9)


@pytest.mark.parametrize("kind", ["bootstrap", "clustered", "eakf"])
def test_weights_clusters_and_tapers_against_a_dense_covariance(kind):
    generator = np.random.default_rng(1)
    members, spec = generator.normal(size=(40, 30)).cumsum(axis=0), lorenz96_spec(type=kind)
    clusters = np.arange(40) // 10 * (kind == "clustered")
    weights = generator.dirichlet(np.ones(30), clusters.max() + 1)
    covariance = np.zeros((40, 40))
    for cluster, own in enumerate(weights):
        inside = clusters == cluster
        block = np.cov(members[inside], aweights=own, ddof=0) * 30 / 29
        covariance[np.ix_(inside, inside)] = block
    if kind == "eakf":
        spec["filter"]["localization"] = {"radius": 9}
        apart = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
        covariance *= gaspari_cohn(np.minimum(apart, 40 - apart), 9)

    def fall(chosen):
        innovations = covariance[np.ix_(chosen, chosen)] + 4 * np.eye(len(chosen))
        return np.vdot(covariance[chosen], np.linalg.solve(innovations, covariance[chosen]))

    state = State(1, 0.0, 0.0, 0.0, Ensemble(members, weights, clusters))
    advice = advise(spec, state, {"std": 2, "count": 6})
    assert advice.falls == pytest.approx([fall([index]) for index in range(40)])
    assert sum(advice.best.falls) == pytest.approx(fall(advice.best.readings))
    assert not advice.best.optimal
    assert ("few_members" in dict(advice.warnings)) == (kind == "bootstrap")


def few_patterns(seed, size):
    """Members that differ in three ways only, which shows up a taper that is no correlation."""
    generator = np.random.default_rng(seed)
    members = generator.normal(size=(size, 3)) @ generator.normal(size=(3, 20))
    belief = Ensemble(members, np.full((1, 20), 0.05), np.zeros(size, np.int64))
    return State(0, 0.0, 0.0, 0.0, belief)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([8, 30, 41, 80]), st.sampled_from([2, 3, 8, 40]))
def test_localized_readings_never_take_more_variance_than_there_is(seed, radius, count):
    spec = lorenz96_spec(type="eakf", members=20, localization={"radius": radius})
    request = {"std": 0.01, "count": count, "sensors": []}
    advice = advise(spec, few_patterns(seed, 40), request)
    assert len(set(advice.best.readings)) == count
    assert min(advice.best.falls) >= 0
    assert advice.best.falls[0] == pytest.approx(advice.falls[advice.best.readings].max())
    assert sum(advice.best.falls) <= 1.001 * advice.variance


def test_distant_readings_do_not_each_explain_a_variable_with_no_place():
    state = few_patterns(1, 106)
    spec = {
        "model": {"type": "rossby"},
        "filter": {"type": "eakf", "members": 20, "localization": {"radius": 0.1}},
        "sensors": [{"id": f"s{i}", "variable": i, "std": 0.1} for i in range(0, 100, 10)],
        "initial": {"time": 0},
    }
    advice = advise(spec, state, {"targets": [105], "count": 10, "std": 0.1, "sensors": []})
    assert sum(advice.best.falls) == pytest.approx(advice.variance, rel=1e-3)
    assert not advice.best.optimal

    valued = advise(spec, state, {"targets": [105]})
    assert not valued.worths
    assert "more variance than there is" in dict(valued.warnings)["no_worth"]
    assert len(advise(spec, state, {"targets": list(range(105))}).worths) == 10


def test_a_radius_keeps_chance_correlations_from_ruling():
    """Independent variables, of which one is twice as uncertain as the rest."""
    std = np.ones(400)
    std[123] = 2
    spec = {
        "model": {"type": "lorenz96", "size": 400},
        "filter": {"type": "etkf", "members": 20},
        "initial": {"time": 0, "mean": 0, "std": std},
    }
    plain, tapered = (advise(spec, None, {"std": 1} | more) for more in ({}, {"radius": 3}))
    assert np.median(plain.falls) > 10 * 0.5
    assert np.median(tapered.falls) == pytest.approx(0.5, rel=0.2)
    assert tapered.best.readings == [123]


def test_nonlinear_sensors_and_parameters():
    spec = {
        "model": {
            "type": "equations",
            "variables": ["x", "y"],
            "parameters": {"rate": {"mean": 1, "std": 0.1}},
            "derivatives": {"x": "-rate*x", "y": "-y"},
        },
        "filter": {"type": "eakf", "members": 2000},
        "sensors": [{"id": "count", "variable": "x", "error": "poisson"}],
        "initial": {"time": 0, "mean": {"x": 100, "y": 50}, "std": {"x": 10, "y": 1}},
    }
    candidates = [
        {"variable": "y", "std": 1},
        {"expression": "3*y", "std": 3},
        {"variable": "y", "std": 1 / 50, "error": "lognormal"},
    ]
    advice = advise(spec, None, {"candidates": candidates})
    assert advice.falls == pytest.approx([0.5] * 3, rel=0.02)
    assert advice.worths[0][2] == pytest.approx(100**2 / (100 + 100), rel=0.02)
    assert [each.id for each in advise(spec, None, {"std": 1}).candidates] == ["x", "y"]
    for_rate = advise(spec, None, {"std": 0.1, "time": 1, "targets": ["rate"], "sensors": []})
    assert for_rate.best.readings == [0]


@pytest.mark.long
@pytest.mark.parametrize(
    "kind", sorted({f.model_validate({}).type for f in FILTERS} - {*FILTER_TYPES})
)
def test_the_filters_of_particular_models(kind):
    model = {"spekf": "rossby", "homogenized": "lorenz96_two_scale"}.get(kind, "mmt")
    spec = {
        "model": {"type": model},
        "filter": {"type": kind} | ({} if kind == "spekf" else {"members": 20}),
        "sensors": [{"id": name, "variable": i, "std": 0.5} for i, name in enumerate("ab")],
        "initial": {"time": 0},
    }
    records = [moment.record for moment in simulate(spec, [0.05, 0.1], 1)]
    for request in ({}, {"time": 0.15, "target_time": 0.2}):
        advice = advice_on(spec, records, count=2, **request)
        assert 0 < advice.falls.max() < sum(advice.best.falls) < advice.variance
        assert [worth > 0 for *_, worth in advice.worths] == [True, True]


@pytest.mark.long
@pytest.mark.parametrize("localization", [None, {"radius": 20}])
def test_ten_thousand_variables_need_no_dense_covariance(localization):
    spec = {
        "model": {"type": "lorenz96", "size": 10_000},
        "filter": {"type": "eakf", "members": 40, "localization": localization},
        "sensors": [{"id": f"s{i}", "variable": i, "std": 1} for i in range(0, 10_000, 10)],
        "initial": {"time": 0},
    }
    tracemalloc.start()
    advice = advise(spec, None, {"time": 0.05, "target_time": 0.1, "count": 10})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 5
    assert (len(advice.falls), len(advice.worths)) == (10_000, 1000)
    with pytest.raises(InputError, match=r"1e\+08 pairs .* smaller `radius`"):
        advise(spec, None, {"radius": 1e5})


def test_the_advised_rover_beats_a_random_one_in_a_short_run():
    advised, random = (
        np.array([roving.errors_with(how, seed, 80)[40:].mean() for seed in range(1, 11)])
        for how in (roving.ADVISED, roving.RANDOM)
    )
    gains = random - advised
    assert gains.mean() > 2 * gains.std(ddof=1) / 10**0.5


@pytest.mark.long
def test_the_advised_rover_beats_a_random_one_over_ten_seeds():
    report = run_study(roving, options_for(roving, None, quick=False, full=False))
    assert [finding.met for finding in report.findings if finding.met is not None] == [True]
