"""Ending a worker that hangs. Nothing interrupts a compiled kernel, so the whole process goes."""

import faulthandler
import logging
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger(__name__)

TICK_SECONDS = 0.2
LAST_RESORT_SECONDS = 30.0


@dataclass
class _Task:
    experiment: str
    seconds_left: float


class Watchdog:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._task: _Task | None = None
        self._armed_at = -math.inf
        self._arming = threading.Lock()
        self._patrolled = False

    @contextmanager
    def watching(self, experiment: str) -> Iterator[None]:
        with self._arming:
            self._task = _Task(experiment, self._seconds + 2 * TICK_SECONDS)
            # For a hang that holds the GIL, and so stops `patrol` too. It starts a thread, so
            # quick cycles share one, which `patrol` calls off.
            if (now := time.monotonic()) > self._armed_at + TICK_SECONDS:
                faulthandler.dump_traceback_later(self._seconds + LAST_RESORT_SECONDS, exit=True)
                self._armed_at = now
        try:
            yield
        finally:
            self._task = None
            if not self._patrolled:
                self._disarm()

    def patrol(self) -> None:
        """Counts ticks and not the clock, so that time spent frozen is not taken for a hang."""
        self._patrolled = True
        while True:
            time.sleep(TICK_SECONDS)
            self._disarm()
            if task := self._task:
                task.seconds_left -= TICK_SECONDS
                if task.seconds_left < 0:
                    log.error(
                        "a cycle took more than %g s (ASSIMILO_CYCLE_TIMEOUT); ending this worker",
                        self._seconds,
                        extra={"experiment": task.experiment},
                    )
                    os._exit(1)

    def _disarm(self) -> None:
        with self._arming:
            if not self._task and self._armed_at > -math.inf:
                faulthandler.cancel_dump_traceback_later()
                self._armed_at = -math.inf
