"""A forecast in shares has the bits of the whole."""

from typing import Literal

import numpy as np
import pytest

from assimilo_core import Model, Randomness
from assimilo_core.models import MODELS
from assimilo_core.models.equations import Equations
from assimilo_core.models.external import External
from assimilo_core.models.qg_two_layer import QgTwoLayer
from assimilo_core.shares import InseparableError, Move

SEPARABLE = [
    *(cls.example() for cls in MODELS if cls is not External and cls.example().member_block),
    Equations(variables=["x", "y"], derivatives={"x": "sin(y) * t", "y": "exp(-x * x)"}),
    QgTwoLayer(size=48, solver="spectral"),
    QgTwoLayer(size=144, solver="ocean_code"),
    # With an odd number of draws in each block.
    QgTwoLayer(size=115, solver="superparameterized"),
]


class Shaken(Model):
    type: Literal["shaken"] = "shaken"
    source: Literal["noise", "stream"]

    @property
    def dimension(self):
        return 3

    def advance(self, members, start, interval, randomness):
        if self.source == "stream":
            return members + randomness.stream("kicks").standard_normal(members.shape)
        members += randomness.noise("kicks", members.shape, beside=members)
        return members


def in_shares(move, members, width):
    count = members.shape[1]
    return np.hstack(
        [move.share(members[:, at : at + width], at, count) for at in range(0, count, width)]
    )


@pytest.mark.parametrize("model", SEPARABLE, ids=lambda model: f"{model.type}-{model.dimension}")
def test_every_model_that_names_a_block_gives_the_same_bits_in_shares(model):
    block, randomness = model.member_block, Randomness(3, 1.5)
    members = model.correlate(randomness.noise("prior", (model.dimension, 3 * block + 1))) / 10
    move = Move(model, 0.5, 3 * model.step, randomness)
    whole = move.whole(members)
    assert np.isfinite(whole).all()
    for blocks in (1, 2):
        assert in_shares(move, members, blocks * block).tobytes() == whole.tobytes()


@pytest.mark.parametrize(("count", "exact_moments"), [(7, False), (3, True)])
def test_a_share_gets_its_own_columns_of_the_noise(count, exact_moments):
    members = np.arange(3.0 * count).reshape(3, count) ** 2
    move = Move(Shaken(source="noise"), 0, 1, Randomness(3, 1.0, exact_moments))
    assert (in_shares(move, members, 2) == move.whole(members.copy())).all()


@pytest.mark.parametrize(("source", "exact_moments"), [("stream", False), ("noise", True)])
def test_noise_that_depends_on_the_other_members_is_refused(source, exact_moments):
    move = Move(Shaken(source=source), 0, 1, Randomness(3, 1.0, exact_moments))
    with pytest.raises(InseparableError):
        in_shares(move, np.ones((3, 20)), 2)
