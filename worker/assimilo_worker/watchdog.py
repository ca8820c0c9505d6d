"""Ending a worker that hangs. Nothing interrupts a compiled kernel, so the whole process goes."""

import faulthandler
import logging
import os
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

    @contextmanager
    def watching(self, experiment: str) -> Iterator[None]:
        self._task = _Task(experiment, self._seconds + 2 * TICK_SECONDS)
        # For a hang that holds the GIL, and so stops `patrol` too.
        faulthandler.dump_traceback_later(self._seconds + LAST_RESORT_SECONDS, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            self._task = None

    def patrol(self) -> None:
        """Counts ticks and not the clock, so that time spent frozen is not taken for a hang."""
        while True:
            time.sleep(TICK_SECONDS)
            if task := self._task:
                task.seconds_left -= TICK_SECONDS
                if task.seconds_left < 0:
                    log.error(
                        "a cycle took more than %g s (ASSIMILO_CYCLE_TIMEOUT); ending this worker",
                        self._seconds,
                        extra={"experiment": task.experiment},
                    )
                    os._exit(1)
