"""The lease holder's side: whether a forecast is worth spreading, and its own part in it."""

import logging
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial

import numpy as np
from redis.exceptions import ResponseError

from assimilo_core.arrays import Floats
from assimilo_core.interruption import interruptible
from assimilo_core.shares import Move, shared_out
from assimilo_store.errors import StoreError
from assimilo_store.shares import MOST_UNREAD_BYTES, Pool
from assimilo_worker.spreading.board import Board
from assimilo_worker.spreading.dealer import Dealer
from assimilo_worker.spreading.terms import describe

log = logging.getLogger(__name__)

# Fewer operations than this take some milliseconds, and are not even timed.
LEAST_WORK = 5e6
# About what a byte takes to a helper and back on a gigabit link. Computing it must take longer.
SECONDS_A_BYTE = 2e-8
# Shares are as small as lets their messages pay, so that all workers finish together.
SHARE_SECONDS, MOST_SHARE_BYTES = 0.05, MOST_UNREAD_BYTES // 3
# A share is late after this many times the holder's own time for one, and the slack.
PATIENCE, SLACK_SECONDS = 1.5, 0.1
REMEMBERED = 1024


class _OvertakenError(Exception):
    """The late share has come after all."""


class Spreader:
    def __init__(self, pool: Pool, worker: str, least_seconds: float) -> None:
        self._pool = pool
        self._worker = worker
        self._least_seconds = least_seconds
        self._paces: OrderedDict[str, float] = OrderedDict()
        """By experiment's token, the seconds for one step of one member."""

    def spreading(self, token: str, experiment: str) -> AbstractContextManager[None]:
        """Within it, this thread's costly forecasts are spread."""
        return shared_out(partial(self._advance, token, experiment))

    def _advance(self, token: str, experiment: str, move: Move, members: Floats) -> Floats:
        if not (_may_be_costly(move, members) and self._repays(token, move, members)):
            return move.whole(members)
        if self._has_company():
            try:
                return self._in_shares(token, experiment, move, members)
            except Exception as error:
                # If the model is at fault, it fails again below, as it would on one worker.
                log.debug("not spread: %r", error, extra={"experiment": experiment})
                self._remember(token, 0.0)
        return move.whole(members)

    def _repays(self, token: str, move: Move, members: Floats) -> bool:
        """True too for an experiment that has not been timed."""
        seconds = self._paces.get(token, math.inf) * _steps(move) * members.shape[1]
        return seconds > max(self._least_seconds, SECONDS_A_BYTE * members.nbytes)

    def _has_company(self) -> bool:
        # A Redis user may be barred from channels.
        with suppress(StoreError, ResponseError):
            return self._pool.listeners(self._pool.address) > 1
        return False

    def _in_shares(self, token: str, experiment: str, move: Move, members: Floats) -> Floats:
        advanced, count, first = np.empty(members.shape), members.shape[1], 0
        advance = partial(self._timed, token, move, members)
        if token not in self._paces:
            first = move.model.member_block or count
            advanced[:, :first] = advance(range(first))
        width = self._width(token, move, members)
        board = Board(advanced, (range(count)[at : at + width] for at in range(first, count, width)))
        if self._repays(token, move, members):
            fields = {"move": describe(move), "worker": self._worker, "experiment": experiment}
            dealer = Dealer(self._pool, board, members, fields)
            threading.Thread(target=dealer.run, daemon=True).start()
        try:
            while share := board.take(self._patience(token, move, width)):
                with suppress(_OvertakenError), interruptible(_while_needed(board, share)):
                    board.finish(share, advance(share))
        finally:
            board.close()
        self._report(experiment, board, count)
        return advanced

    def _timed(self, token: str, move: Move, members: Floats, share: range) -> Floats:
        started = time.perf_counter()
        advanced = move.share(members[:, share.start : share.stop], share.start, members.shape[1])
        # A short last block may cost as much as a whole one.
        counted = max(len(share), move.model.member_block or 0)
        self._remember(token, (time.perf_counter() - started) / (_steps(move) * counted))
        return advanced

    def _remember(self, token: str, pace: float) -> None:
        self._paces[token] = pace
        self._paces.move_to_end(token)
        if len(self._paces) > REMEMBERED:
            self._paces.popitem(last=False)

    def _width(self, token: str, move: Move, members: Floats) -> int:
        block = move.model.member_block or members.shape[1]
        quick = math.ceil(SHARE_SECONDS / (self._paces[token] * _steps(move) * block))
        return block * min(quick, MOST_SHARE_BYTES // members[:, :block].nbytes)

    def _patience(self, token: str, move: Move, width: int) -> float:
        return PATIENCE * self._paces[token] * _steps(move) * width + SLACK_SECONDS

    def _report(self, experiment: str, board: Board, count: int) -> None:
        if not (board.helped or board.late):
            return
        log.log(
            logging.INFO if board.late else logging.DEBUG,
            "other workers advanced %d of %d members; late shares: %d",
            *(board.helped, count, board.late),
            extra={"experiment": experiment},
        )
        with suppress(StoreError):
            self._pool.count(
                spread_forecasts=1, spread_members=board.helped, spread_late_shares=board.late
            )


def _may_be_costly(move: Move, members: Floats) -> bool:
    """And can be cut into shares that fit in a message."""
    model, (size, count) = move.model, members.shape
    if not (block := model.member_block) or count <= block:
        return False
    if model.step and _steps(move) * count * max(model.step_cost, size) < LEAST_WORK:
        return False
    return members.itemsize * size * block <= MOST_SHARE_BYTES


def _steps(move: Move) -> float:
    step = move.model.step
    return max(move.interval / step, 1) if step else 1


def _while_needed(board: Board, share: range) -> Callable[[], None]:
    def check() -> None:
        if not board.needs(share):
            raise _OvertakenError

    return check
