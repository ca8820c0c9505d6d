import numpy as np
import pytest

from assimilo_core.errors import DivergenceError
from tests.core.helpers import codes, run, sensors_on, still, table
from tests.support.cases import lorenz96_spec, lorenz96_twin, rmse


def spec(size, observed, **inflation):
    return {
        "model": still(size, positions=[{"x": x} for x in range(size)]),
        "filter": {"type": "eakf", "members": 30, "inflation": inflation},
        "initial": {"mean": 0, "std": 1},
        "sensors": sensors_on(observed),
    }


def test_the_factor_multiplies_the_covariance_in_cycles_with_readings():
    records = [{"time": 0, "values": [None]}, {"time": 1, "values": [2.0]}]
    silent, read = table(run(spec(2, [0], multiplicative=1.5), records))
    np.testing.assert_allclose(silent, [0, 0, 1, 1, 0], atol=1e-12)
    density = -0.5 * (4 / 2.5 + np.log(2 * np.pi * 2.5))
    np.testing.assert_allclose(read, [1.2, 0, 0.6**0.5, 1.5**0.5, density], atol=1e-12)


def test_what_no_reading_sees_stops_at_the_ceiling():
    records = [{"time": time, "values": [0.0]} for time in range(60)]
    last = run(spec(2, [0], multiplicative=1.2), records)[-1]
    assert last.std == pytest.approx([(0.2 / 1.2) ** 0.5, 1.5], rel=1e-3)


def test_a_spread_that_the_model_made_is_not_cut_to_the_ceiling():
    growing = spec(2, [0], multiplicative=1.2)
    growing["model"]["noise_covariance"] = [[0, 0], [0, 99]]
    growing["initial"]["time"] = 0
    assert run(growing, [{"time": 1, "values": [0.0]}])[0].std[1] == pytest.approx(10)


def test_what_localization_does_not_reach_is_not_inflated():
    local = spec(3, [0], multiplicative=1.5)
    local["filter"]["localization"] = {"radius": 1.5}
    assert run(local, [{"time": 0, "values": [0.0]}])[0].std[1:] == pytest.approx([1.5**0.5, 1])


@pytest.mark.parametrize(
    ("inflation", "far", "factor"),
    [
        ({"multiplicative": 1.1}, [6] * 8, 35),
        ({"multiplicative": 1.1}, [6] * 4, 17),
        ({"multiplicative": 1.1}, [6] * 3, 1.1),
        ({"multiplicative": 1.1}, [600] * 8, 100),
        ({"multiplicative": 1.1, "recover": False}, [6] * 8, 1.1),
        ({"recover": True}, [6] * 8, 35),
        ({}, [6] * 8, 1),
    ],
)
def test_recover_raises_the_factor_when_many_readings_contradict(inflation, far, factor):
    values = far + [0] * (8 - len(far))
    (analysis,) = run(spec(8, range(8), **inflation), [{"time": 0, "values": values}])
    assert analysis.mean[0] == pytest.approx(far[0] * factor / (factor + 1))
    assert ("inflation_raised" in codes(analysis)) == (factor > 1.1)


@pytest.mark.parametrize("seed", range(3))
def test_recover_finds_the_truth_from_a_prior_that_is_sure_and_wrong(seed):
    truth, records = lorenz96_twin(400, seed=seed)

    def error(recover, first, last):
        inflation = {"multiplicative": 1.1, "recover": recover}
        tuned = lorenz96_spec(type="eakf", localization={"radius": 24}, inflation=inflation)
        try:
            analyses = run(tuned, records[:last], seed=seed, initial={"time": 0, "std": 0.01})
        except DivergenceError:
            # Whether a lost filter also blows up depends on the processor's rounding.
            return np.inf
        return rmse([{"mean": each.mean} for each in analyses], truth[:last], spin_up=first)

    assert error(True, 200, 400) < 0.13
    # Without it, a filter may come upon the truth by chance, but only much later.
    assert error(True, 35, 60) < 0.2 < 1 < error(False, 35, 60)


def test_self_tuning_finds_the_factor_that_the_innovations_call_for_place_by_place():
    """Each state is drawn afresh, twice as wide in variance as the model says on the left only."""
    tuned = spec(40, range(40), self_tuning=True, recover=False)
    tuned["model"] |= {"transition": np.zeros((40, 40)), "noise_covariance": np.eye(40)}
    tuned["filter"] |= {"members": 100, "localization": {"radius": 8}}
    true_variances = np.where(np.arange(40) < 20, 2.0, 1.0)
    values = np.random.default_rng(0).normal(0, np.sqrt(true_variances + 1), (400, 40))
    analyses = run(tuned, [{"time": t, "values": row} for t, row in enumerate(values.tolist())])
    posterior = np.mean([analysis.std**2 for analysis in analyses[200:]], axis=0)
    factors = posterior / (1 - posterior)
    assert [factors[:14].mean(), factors[26:].mean()] == pytest.approx([2, 1], rel=0.1)


def test_a_healthy_particle_filter_is_left_alone_by_self_tuning():
    records = [{"time": t, "values": [v]} for t, v in enumerate([0.5, -1.9, 2.2, 0.1] * 10)]

    def analyses(**inflation):
        changes = {"filter": {"type": "bootstrap", "inflation": inflation}}
        return table(run(spec(1, [0]), records, model=still(1, noise_covariance=[[2]]), **changes))

    assert np.array_equal(analyses(self_tuning=True), analyses())
