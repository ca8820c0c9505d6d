"""What a cycle does around the model's forecast."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from assimilo_core import Randomness
from assimilo_core.cycle import Cycle
from assimilo_core.models.lorenz96 import Lorenz96
from assimilo_core.models.qg_two_layer import QgTwoLayer


@pytest.mark.parametrize(
    "model", [Lorenz96(size=20_000), QgTwoLayer(size=256, solver="ocean_code")], ids=["l96", "qg"]
)
def test_a_forecast_makes_no_spare_copy_of_the_ensemble(model):
    members = np.zeros((model.dimension, 50))
    cycle = Cycle(model, None, 0, model.step, SimpleNamespace(variances=None), [], Randomness(0, 0))
    cycle.advance(members[:, :2].copy())
    tracemalloc.start()
    try:
        cycle.advance(members)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * members.nbytes
