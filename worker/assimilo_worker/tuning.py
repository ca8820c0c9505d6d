"""Doing shares of tunings, in one thread beside the one that assimilates."""

import logging
import time
from contextlib import suppress
from typing import NamedTuple, NoReturn

from assimilo_core import Frame
from assimilo_core.interruption import interruptible
from assimilo_core.tuning.problem import Problem, Trial, Values
from assimilo_core.tuning.report import ending
from assimilo_store.connection import Connection
from assimilo_store.errors import StoreError
from assimilo_store.tasks import UnwantedError
from assimilo_store.tunings import Share
from assimilo_worker.attendant import RETRY_SECONDS

log = logging.getLogger(__name__)

# Also how soon the share of a lost worker is noticed.
WAIT_SECONDS = 2


class _Loaded(NamedTuple):
    job_key: str
    problem: Problem
    frames: list[Frame]


class Tuner:
    def __init__(self, connection: Connection, worker: str) -> None:
        self._connection = connection
        self._worker = worker
        self._loaded: _Loaded | None = None

    def serve(self) -> NoReturn:
        """A share that is broken off comes back at the next `take`."""
        while True:
            try:
                asked = time.monotonic()
                if share := Share.take(self._connection, self._worker, WAIT_SECONDS):
                    with suppress(UnwantedError):
                        self._do(share)
                elif time.monotonic() - asked >= WAIT_SECONDS:
                    self._loaded = None
            except Exception as error:
                # The heartbeat tells of outages.
                if not isinstance(error, StoreError):
                    log.exception("a share of a tuning was broken off")
                time.sleep(RETRY_SECONDS)

    def _do(self, share: Share) -> None:
        try:
            if share.values is None:
                _plan(share)
            else:
                share.record(self._attempt(share, share.values))
        except StoreError:
            raise
        except Exception:
            log.exception("a tuning raised an unexpected error")
            share.fail("an unexpected error; the worker's log has the details")

    def _attempt(self, share: Share, values: Values) -> Trial:
        try:
            if not self._loaded or self._loaded.job_key != share.job_key:
                self._loaded = None
                self._loaded = _Loaded(share.job_key, share.contents().problem(), share.frames())
            with interruptible(share.check):
                return self._loaded.problem.attempt(values, self._loaded.frames)
        except MemoryError:
            return Trial(values, None, "the worker ran out of memory")


def _plan(share: Share) -> None:
    contents = share.contents()
    # Another worker has planned the round, if this one was taken for lost.
    if not share.is_next_after(contents.job):
        return
    problem, trials = contents.problem(), list(contents.trials().values())
    if proposed := problem.propose(contents.job.stage, trials):
        share.plan(*proposed)
        return
    reason, error = ending(problem, trials)
    if error:
        share.fail(error)
    else:
        share.finish(reason)
