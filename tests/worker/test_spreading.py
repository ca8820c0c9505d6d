"""The choice of shares, and the record of who has them."""

import time
from typing import Literal

import numpy as np
import pytest

from assimilo_core import Model, Randomness
from assimilo_core.models.lorenz96 import Lorenz96
from assimilo_core.models.qg_two_layer import QgTwoLayer
from assimilo_core.shares import Move
from assimilo_worker.spreading.board import Board
from assimilo_worker.spreading.pace import Pace, may_be_costly


class Slow(Model):
    type: Literal["slow"] = "slow"
    each_call: float = 0
    each_member: float = 0

    @property
    def dimension(self):
        return 2

    def advance(self, members, start, interval, randomness):
        time.perf_counter.now += self.each_call + self.each_member * members.shape[1]
        return members + 1


@pytest.fixture
def _models_set_the_clock(monkeypatch):
    def clock():
        return clock.now

    clock.now = 0.0
    monkeypatch.setattr(time, "perf_counter", clock)


@pytest.mark.usefixtures("_models_set_the_clock")
@pytest.mark.parametrize(
    ("model", "width"),
    [
        (Slow(each_member=1), 1),
        (Slow(each_member=0.02), 3),
        (Slow(each_member=1, each_call=2), 8),
        (Slow(each_call=1), None),
        (Slow(each_member=0.001), None),
    ],
)
def test_shares_are_as_narrow_as_pays(model, width):
    move, pace = Move(model, 0, 1, Randomness(0, 0)), Pace(1)
    members, advanced = np.zeros((2, 100)), np.zeros((2, 100))
    done = pace.learn(move, members, advanced)
    assert (advanced == (np.arange(100) < done)).all()
    assert pace.repays(move, members, 0.25) == bool(width)
    assert not width or pace.width(move, members) == width


@pytest.mark.parametrize(
    ("model", "count", "steps", "costly"),
    [
        (Lorenz96(), 50, 200, False),
        (Lorenz96(size=1_000_000), 50, 200, False),
        (QgTwoLayer(size=48), 17, 1000, False),
        (QgTwoLayer(size=256), 17, 27, True),
    ],
    ids=["cheap", "too large to send", "one block", "costly"],
)
def test_most_forecasts_are_not_even_timed(model, count, steps, costly):
    members = np.broadcast_to(0.0, (model.dimension, count))
    assert may_be_costly(Move(model, 0, steps * model.step, Randomness(0, 0)), members) == costly


def test_a_late_share_goes_to_the_holder_and_its_first_result_counts():
    advanced, shares = np.zeros((1, 2)), [range(1), range(1, 2)]
    board = Board(advanced, shares)
    assert (board.lend(), board.take(60), board.lend()) == (shares[1], shares[0], None)
    board.finish(shares[0], np.array([[1.0]]))
    assert (board.take(0.01), board.late) == (shares[1], 1)
    board.finish(shares[1], np.array([[2.0]]))
    board.finish(shares[1], np.array([[3.0]]), by_helper=True)
    assert (board.take(60), board.helped, advanced.tolist()) == (None, 0, [[1.0, 2.0]])


def test_a_share_that_is_given_back_is_not_waited_for():
    board = Board(np.zeros((1, 1)), [range(1)])
    board.give_back(board.lend())
    assert (board.take(60), board.late) == (range(1), 0)
