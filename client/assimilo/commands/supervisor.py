"""Keeping child processes running, and stopping them in order."""

import logging
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

log = logging.getLogger(__name__)

POLL_SECONDS = 0.05
# A child that keeps dying is not restarted faster than this.
RESTART_SECONDS = 1.0
STOP_SECONDS = 5.0


@dataclass
class _Child:
    name: str
    start: Callable[[], subprocess.Popen[bytes]]
    process: subprocess.Popen[bytes]
    started: float


class Supervisor:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._stages: list[list[_Child]] = []
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            # Under nohup, a hang-up is to be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda *_: self.stopping.set())

    def start(self, starters: dict[str, Callable[[], subprocess.Popen[bytes]]]) -> None:
        """Start one stage. Later stages may rely on it, so it stops after them."""
        self._stages.append([])
        for name, start in starters.items():
            self._stages[-1].append(_Child(name, start, start(), time.monotonic()))

    def all_running(self) -> bool:
        return all(child.process.poll() is None for stage in self._stages for child in stage)

    def watch(self) -> None:
        """Restart what dies, until a signal or `stopping` says to stop."""
        while not self.stopping.is_set():
            for child in (child for stage in self._stages for child in stage):
                status = child.process.poll()
                if status is not None and time.monotonic() - child.started > RESTART_SECONDS:
                    log.warning("%s ended with status %d; restarting it", child.name, status)
                    child.started = time.monotonic()
                    try:
                        child.process = child.start()
                    except OSError as error:
                        log.error("%s cannot start: %s", child.name, error)
            # Not `Event.wait`, whose lock a signal handler could be waiting for.
            time.sleep(POLL_SECONDS)

    def stop(self) -> None:
        while self._stages:
            stage = self._stages.pop()
            for child in stage:
                child.process.terminate()
                # A frozen child would not hear it.
                child.process.send_signal(signal.SIGCONT)
            deadline = time.monotonic() + STOP_SECONDS
            for child in stage:
                with suppress(subprocess.TimeoutExpired):
                    child.process.wait(max(deadline - time.monotonic(), 0))
                child.process.kill()
                child.process.wait()
