"""The lease holder's side: it advances shares itself, and any that do not come back in time."""

import logging
import math
import threading
from collections import OrderedDict
from contextlib import AbstractContextManager, suppress
from functools import partial

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.interruption import interruptible
from assimilo_core.shares import Move, shared_out
from assimilo_store.errors import StoreError
from assimilo_store.shares import Pool
from assimilo_worker.spreading.board import Board
from assimilo_worker.spreading.dealer import Dealer
from assimilo_worker.spreading.pace import Pace, may_be_costly
from assimilo_worker.spreading.terms import describe

log = logging.getLogger(__name__)

MOST_PACES = 1024


class _OvertakenError(Exception):
    """The late share has come after all."""


class Spreader:
    def __init__(self, pool: Pool, worker: str, least_seconds: float) -> None:
        self._pool = pool
        self._worker = worker
        self._least_seconds = least_seconds
        self._paces: OrderedDict[str, Pace] = OrderedDict()

    def spreading(self, token: str, experiment: str) -> AbstractContextManager[None]:
        """Within it, this thread's costly forecasts are spread."""
        return shared_out(partial(self._advance, token, experiment))

    def _advance(self, token: str, experiment: str, move: Move, members: Floats) -> Floats:
        if may_be_costly(move, members):
            pace = self._pace(token, move)
            if pace.repays(move, members, self._least_seconds) and self._has_company():
                try:
                    return self._in_shares(experiment, pace, move, members)
                except Exception as error:
                    # If the model is at fault, it fails again below, as it would on one worker.
                    log.debug("not spread: %r", error, extra={"experiment": experiment})
                    pace.seconds = 0.0
        return move.whole(members)

    def _pace(self, token: str, move: Move) -> Pace:
        pace = self._paces[token] = self._paces.pop(token, Pace(move.model.member_block or 1))
        if len(self._paces) > MOST_PACES:
            self._paces.popitem(last=False)
        return pace

    def _has_company(self) -> bool:
        with suppress(StoreError):
            return self._pool.listeners(self._pool.address) > 1
        return False

    def _in_shares(self, experiment: str, pace: Pace, move: Move, members: Floats) -> Floats:
        advanced, count = np.empty(members.shape), members.shape[1]
        done = pace.learn(move, members, advanced) if math.isinf(pace.seconds) else 0
        width = pace.width(move, members)
        board = Board(advanced, (range(count)[at : at + width] for at in range(done, count, width)))
        if pace.repays(move, members, self._least_seconds):
            fields = {"move": describe(move), "worker": self._worker, "experiment": experiment}
            dealer = Dealer(self._pool, board, members, fields)
            threading.Thread(target=dealer.run, daemon=True).start()
        try:
            while share := board.take(pace.patience(move, width)):
                with suppress(_OvertakenError), interruptible(partial(_check, board, share)):
                    board.finish(share, pace.timed(move, members, share))
        finally:
            board.close()
        if board.helped or board.late:
            self._report(experiment, board, count)
        return advanced

    def _report(self, experiment: str, board: Board, count: int) -> None:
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


def _check(board: Board, share: range) -> None:
    if not board.needs(share):
        raise _OvertakenError
