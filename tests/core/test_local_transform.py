"""The tuned parts of `letkf` against plain formulas, at sizes around those of a vector."""

import tracemalloc

import numpy as np
import pytest

from assimilo_core import Assimilator, arrays
from assimilo_core.beliefs import Ensemble
from tests.core.helpers import sensors_on
from tests.core.test_ensemble_kalman import VAGUE, rotated, textbook_letkf, updated
from tests.core.test_gaussian_filters import textbook_taper


def ring(size, read, error, kind="letkf", **method):
    return {
        "model": {"type": "lorenz96", "size": size},
        "sensors": sensors_on(read, error),
        "filter": {"type": kind, **method},
    }


@pytest.mark.parametrize("error", [3, 0.3, 0.02])
@pytest.mark.parametrize("count", [7, 8, 17, 20, 33, 50])
def test_letkf_equals_the_textbook_as_readings_thin_out(count, error):
    """From place to place there are between none and 55, so both Gram matrices take each size."""
    generator, size, read = np.random.default_rng(count), 130, np.arange(60)
    members, values = generator.normal(size=(size, count)), generator.normal(size=len(read))
    spec = ring(size, read.tolist(), error, localization={"radius": 28}, rotate=False)
    apart = np.abs(np.arange(size)[:, None] - read)
    tapers = np.array([textbook_taper(d, 28) for d in range(size)])[np.minimum(apart, size - apart)]
    expected = textbook_letkf(members, read, values, np.full(len(read), error), tapers)
    np.testing.assert_allclose(updated(spec, members, values)[0], expected, atol=1e-9, rtol=0)


def test_the_density_of_letkf_is_that_of_a_serial_pass_over_all_variables():
    generator = np.random.default_rng(0)
    members, values = generator.normal(size=(40, 9)), generator.normal(size=7)
    densities = []
    for kind in ("letkf", "eakf"):
        spec = ring(40, [0, 3, 4, 11, 30, 38], 0.5, kind, localization={"radius": 9})
        spec["sensors"].append({"id": "between", "position": {"x": 6.3}, "std": 0.2})
        densities.append(updated(spec, members, values)[1])
    assert densities[0] == pytest.approx(densities[1], rel=1e-13)


@pytest.mark.parametrize("count", [20, 50])
def test_all_rows_are_turned_alike_whatever_their_number(count, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_NUMBERS", 7 * count)
    few = np.random.default_rng(0).normal(size=(4, count))
    many = rotated(np.tile(few, (15, 1)), {"type": "lorenz96", "size": 60})
    np.testing.assert_allclose(many, np.tile(rotated(few), (15, 1)), atol=1e-13)


@pytest.mark.parametrize("method", [{"localization": {"radius": 20}}, {"kind": "etkf"}])
def test_an_update_makes_no_array_of_the_ensembles_size(method):
    members = np.random.default_rng(0).normal(size=(20_000, 50))
    spec = ring(len(members), range(0, len(members), 20), 1.0, **method)
    *_, cycle = updated(spec, members, np.zeros(1000))
    chosen = Assimilator({**spec, "initial": VAGUE}).spec.filter
    tracemalloc.start()
    try:
        chosen.update(Ensemble.equally_weighted(members), cycle)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < members.nbytes / 2


@pytest.mark.parametrize("error", [1e-3, 1e-9])
def test_precise_readings_that_disagree_are_averaged(error):
    members = np.random.default_rng(0).normal(size=(40, 20))
    spec = ring(40, [5, 7], error, localization={"radius": 9}, rotate=False)
    spec["sensors"].append({"id": "again", "variable": 5, "std": error})
    twice, *_ = updated(spec, members, np.array([1.0, 0.5, 2.0]))
    spec["sensors"] = [*sensors_on([5], error / 2**0.5), *sensors_on([7], error)]
    once, *_ = updated(spec, members, np.array([1.5, 0.5]))
    np.testing.assert_allclose(twice, once, atol=1e-8, rtol=0)
