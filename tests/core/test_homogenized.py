"""The homogenized filter: exact answers on small systems, and the paper's on Lorenz's."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from assimilo_core import Assimilator, DivergenceError, ExperimentSpec, InputError
from assimilo_core.admission import Admission
from assimilo_core.twins import run_twin
from tests.core.helpers import codes, run, sensors_on, table
from tests.support.tiers import long

# While x stands still, z is Gaussian about it with the variance 0.25. So x decays at the rate 1.
SLOW_FAST = {
    "type": "equations",
    "variables": ["z", "x"],
    "fast": ["z"],
    "derivatives": {"z": "1000 * (x - z)", "x": "z - 2*x"},
    "noise": {"z": 500**0.5, "x": 1},
    "dt": 1e-4,
}
BRIEF = {"type": "homogenized", "skip": 0, "window": 4}


def small(sensors=(), method=(), **model):
    return {
        "model": SLOW_FAST | model,
        "filter": {"type": "homogenized", "macro_step": 0.1, "skip": 50, **dict(method)},
        "sensors": list(sensors),
        "initial": {"time": 0, "mean": 1, "std": {"x": 0.5, "z": 0.5}},
    }


def forecast(spec, time=1.0):
    assimilator = Assimilator(spec | {"initial": {"time": 0, "mean": 1, "std": 0}})
    return assimilator.ahead(assimilator.prior_state(), time).belief.members


def lorenz(*filters, **keys):
    request = {
        "model": {"type": "lorenz96_two_scale"},
        "sensors": sensors_on(range(36)),
        "filters": list(filters),
        "variables": ["x"],
        "cycles": 50,
        "spin_up": 20,
        "truth": {"settle": 3},
    }
    return [each.scores.rmse for each in run_twin(request | keys).runs]


# What a sensor reads of x in the mean, and its scatter: that of z, as the solver's steps leave it.
SCATTER = 0.05 / (1 - np.exp(-0.2))
SENSORS = {
    "slow": ({"variable": "x"}, 1, 0),
    "fast": ({"variable": "z"}, 1, SCATTER),
    "both": ({"weights": [1, 2]}, 3, SCATTER),
    "formula": ({"expression": "z + 2*x"}, 3, SCATTER),
    "heavy tails": ({"variable": "z", "error": "student_t", "dof": 200}, 1, SCATTER),
}


@pytest.mark.parametrize(
    ("sensor", "proposal"), [*((name, "optimal") for name in SENSORS), ("both", "direct")]
)
def test_it_is_the_kalman_filter_of_the_averaged_system(sensor, proposal):
    place, row, scatter = SENSORS[sensor]
    method = {"members": 2000, "proposal": proposal, "window": 160}
    readings = {0.1: 1.5 * row, 0.4: 0.2 * row}
    records = [{"time": time, "values": [value]} for time, value in readings.items()]
    found = table(run(small([{"id": "y", "std": 0.6, **place}], method), records))[:, [1, 3, 4]]
    mean, variance, exact = 1.0, 0.25, []
    for steps, value in zip((1, 3), readings.values(), strict=True):
        for _ in range(steps):
            mean, variance = mean * np.exp(-0.1), variance * np.exp(-0.2) + 0.1
        total = row**2 * variance + 0.36 + scatter
        density, gain = stats.norm(row * mean, total**0.5).logpdf(value), row * variance / total
        mean, variance = mean + gain * (value - row * mean), (1 - gain * row) * variance
        exact.append([mean, variance**0.5, density])
    assert found[:, :2] == pytest.approx(np.array(exact)[:, :2], abs=0.04)
    assert found[:, 2] == pytest.approx(np.array(exact)[:, 2], abs=0.1)


def test_the_macro_step_is_of_second_order():
    def error(step):
        method = {"members": 2, "macro_step": step, "skip": 150}
        return abs(forecast(small(method=method, noise={}))[1, 0] - np.exp(-1))

    assert error(0.1) / error(0.05) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("replicas", [1, 4])
def test_the_slope_is_averaged_and_not_the_fast_variable(replicas):
    model = {"derivatives": {"z": "-1000 * z", "x": "z^2"}, "noise": {"z": 500**0.5}}
    method = {"members": 300, "window": 10, "replicas": replicas}
    x = forecast(small(method=method, **model))[1]
    # The noise comes after each step's decay, so within a step z is a little narrower.
    assert x.mean() == pytest.approx(1.25, abs=0.02)
    assert x.std() * replicas**0.5 == pytest.approx(0.087, rel=0.2)


def test_slow_noise_is_kept_widened_or_added_as_asked():
    def variance(own, **keys):
        model = {"derivatives": {"z": "-z", "x": "0"}, "noise": own}
        return forecast(small(method=BRIEF | {"members": 4000, **keys}, **model), 0.5)[1].var()

    assert variance({"x": 2}) == pytest.approx(2, rel=0.1)
    assert variance({"x": "0.2 * x"}) == pytest.approx(0.02, rel=0.1)
    assert variance({"x": 2}, noise_factor=3) == pytest.approx(6, rel=0.1)
    assert variance({"x": 2}, noise=1, noise_factor=0.5) == pytest.approx(1.25, rel=0.1)
    assert variance({}) == 0


def test_inputs_parameters_and_biases_work():
    model = {
        "derivatives": {"z": "1000 * (k*u - z)", "x": "z - x"},
        "parameters": {"k": {"mean": 1, "std": 1}},
        "inputs": {"u": 0},
        "noise": {"z": 5, "x": 0.02},
    }
    sensors = [
        {"id": "true", "variable": "x", "std": 0.05},
        {"id": "off", "variable": "z", "std": 0.1, "bias": {"std": 1}},
    ]
    records = [{"time": 0.3, "values": {"u": 1}}]
    for time in np.arange(1, 5) / 2:
        x = np.exp(-time) + 2 * (1 - np.exp(0.3 - time))
        records.append({"time": time, "values": {"true": x, "off": 2.5}})
    last = run(small(sensors, {"members": 300, "macro_step": 0.25}, **model), records, window=0.5)[
        -1
    ]
    assert last.mean[2] == pytest.approx(2, abs=0.15)
    assert last.diagnostics["biases"]["off"]["mean"] == pytest.approx(0.5, abs=0.2)


def test_too_long_a_macro_step_is_reported():
    def warned(step):
        spec = small(method={"members": 8, "macro_step": step}, noise={})
        return "step_too_long" in codes(run(spec, [{"time": 2, "values": []}])[0])

    assert warned(2)
    assert not warned(0.1)
    with pytest.raises(DivergenceError, match="too long a `macro_step`"):
        forecast(small(method={"members": 8, "macro_step": 100}), 10_000)


def test_too_long_a_micro_step_is_reported():
    spec = small(method={"members": 8}, dt=0.0027, bounds={"z": {"min": -5, "max": 5}})
    warnings = run(spec, [{"time": 0.1, "values": []}])[0].diagnostics["warnings"]
    assert any("'z'; shorten `dt`" in warning["message"] for warning in warnings)


def test_replicas_of_a_fast_sensor_do_not_pile_up_in_memory():
    spec = {
        "model": {"type": "lorenz96_two_scale"},
        "filter": BRIEF | {"members": 20, "window": 16, "replicas": 16},
        "sensors": [{"id": "y", "variable": "z0", "std": 1}],
        "initial": {"time": 0},
    }
    records = [{"time": 0.01, "values": [1]}]
    run(spec, records)
    tracemalloc.start()
    run(spec, records)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 396 * 20 * 8


def test_on_lorenzs_system_the_optimal_proposal_beats_the_readings_and_the_direct_one():
    optimal, direct = lorenz(BRIEF | {"members": 50}, BRIEF | {"members": 50, "proposal": "direct"})
    assert optimal < 0.8 < 1.2 < direct


@pytest.mark.parametrize(
    "case",
    [
        {"interval": 0.25, "cycles": 20, "spin_up": 8},
        {"model": {"type": "lorenz96_two_scale", "slow_noise": 0}},
        long(
            {
                "sensors": [
                    {"id": f"s{k}", "weights": {f"x{k}": 1, f"z{10 * k}": 0.2}, "std": 0.8}
                    for k in range(36)
                ]
            }
        ),
    ],
    ids=["readings far apart", "no slow noise", "sensors that see fast variables"],
)
def test_it_beats_the_readings_past_the_papers_case_too(case):
    assert lorenz(BRIEF | {"members": 40, "window": 16}, **case)[0] < 0.97


def test_a_fast_array_is_averaged_cell_by_cell():
    arrays = [{"name": name, "size": 3, "shape": "ring"} for name in "xz"]
    derivatives = {"x": "z[i+1]", "z": "1000 * (i - z[i])"}
    spec = small(method={"skip": 200}, variables=arrays, derivatives=derivatives, noise={})
    assert forecast(spec, 0.2)[:, 0] == pytest.approx([1.2, 1.4, 1, 0, 1, 2], abs=1e-6)


def test_its_micro_steps_count_towards_the_limit_on_a_gap():
    def limit(**keys):
        spec = ExperimentSpec.parse(small(method=keys))
        return Admission(spec, most_steps=1e6, most_work=1e9).step_limit()[0]

    assert limit(replicas=80) < limit() / 8


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fast": None}, "marked `fast`.*these can: enkf"),
        ({"fast": ["zz"]}, r"model\.fast: 'zz' is not one of the variables"),
        ({"fast": ["x", "z"]}, "must leave a variable slow"),
        ({"fast": ["z", "z"]}, "appears 2 times"),
        ({"fast": ["k"], "parameters": {"k": {"mean": 0, "std": 1}}}, "'k' is a parameter"),
        ({"derivatives": None, "updates": {"x": 0, "z": 0}}, "needs `derivatives`"),
        (
            {"variables": ["z", {"name": "x", "size": 10**9}], "derivatives": {"x": 0, "z": 0}},
            "up to 5000 slow",
        ),
        ({"method": {"window": 500, "replicas": 20}}, "is 11000; the limit is 10000"),
        ({"method": {"macro_step": 1e-5}}, "lengthen `macro_step`"),
    ],
)
def test_what_cannot_work_is_refused(changes, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            Assimilator(small(**changes))
        assert tracemalloc.get_traced_memory()[1] < 50e6, "refused only after much work"
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("control", [long("optimal"), "relaxation"])
def test_nudging_beats_the_readings_with_a_few_members(control):
    nudged = {"type": "nudged", "members": 4, "control": control}
    assert lorenz(nudged, cycles=20, spin_up=12)[0] < 0.9
