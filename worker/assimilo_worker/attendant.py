"""Holding leases: claiming one for each job, renewing it, and giving it back."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress

from assimilo_store.errors import FencedError, StoreError, UnavailableError
from assimilo_store.leases import Lease, WorkerStore
from assimilo_worker.settings import WorkerSettings
from assimilo_worker.spreading.holder import Spreader
from assimilo_worker.turn import Turn
from assimilo_worker.warm import WarmCache
from assimilo_worker.watchdog import Watchdog

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0
RETRY_SECONDS = 0.25
# How long a worker that is told to stop waits for the slice in hand.
LEAVING_SECONDS = 0.5
# RQ takes three more round trips for a job, so it gets the worker back only this often under load.
SHIFT_SECONDS = 5.0


class Attendant:
    def __init__(
        self, store: WorkerStore, settings: WorkerSettings, spreader: Spreader | None = None
    ) -> None:
        self.watchdog = Watchdog(settings.cycle_timeout)
        self._stopping = threading.Event()
        self._busy = threading.Lock()
        self._lease: Lease | None = None
        self._store = store
        self._settings = settings
        self._spreader = spreader
        self._cache = WarmCache(settings.warm_bytes)

    def attend(self, token: str, job: str) -> None:
        """Do this job and those that wait behind it.

        An error that escapes leaves the lease to expire, and counts as a lost worker.
        """
        with self._busy:
            if self._stopping.is_set():
                return
            shift_end = time.monotonic() + SHIFT_SECONDS
            try:
                self._lease = self._store.claim(token, job)
                while lease := self._lease:
                    with self._spreading(lease):
                        finished = self._take_turn(lease)
                    if not finished or self._stopping.is_set() or time.monotonic() > shift_end:
                        self._insist(lease.release)
                        break
                    self._lease = lease.move_on()
            except UnavailableError as error:
                log.debug("job left to the sweep: %s", error)
                self._insist(self._store.disclaim)
            finally:
                self._lease = None

    def leave(self) -> None:
        """Stop, even within a long cycle, in a way that is not held against the experiment."""
        self._stopping.set()
        self._busy.acquire(timeout=LEAVING_SECONDS)
        with suppress(StoreError):
            if lease := self._lease:
                lease.release()
            self._store.sign_off()

    def keep_alive(self) -> None:
        """Renew the lease and sweep, until the worker leaves."""
        trouble = None
        while not self._stopping.is_set():
            try:
                for experiment in self._store.heartbeat(self._lease):
                    log.warning("its worker was lost", extra={"experiment": experiment})
                if self._settings.heartbeat_file:
                    self._settings.heartbeat_file.touch()
                if trouble:
                    log.info("Redis is back")
                trouble = None
            except Exception as error:
                if str(error) != trouble:
                    log.warning("heartbeat: %s", error, exc_info=not isinstance(error, StoreError))
                trouble = str(error)
            time.sleep(RETRY_SECONDS if trouble else HEARTBEAT_SECONDS)

    def _spreading(self, lease: Lease) -> AbstractContextManager[None]:
        if self._spreader is None:
            return nullcontext()
        return self._spreader.spreading(lease.token, lease.experiment_id)

    def _take_turn(self, lease: Lease) -> bool:
        """Whether it ran to its end."""
        context = {"experiment": lease.experiment_id}
        try:
            turn = Turn(lease, self._cache.take(lease.token), self._stopping, self.watchdog)
            self._cache.put(lease.token, turn.run())
            return True
        except FencedError:
            log.info("lost the lease", extra=context)
        except UnavailableError as error:
            log.warning("turn broken off: %s", error, extra=context)
            self._insist(lease.release)
            # A Redis with room for a claim but not for a commit would keep the worker spinning.
            time.sleep(RETRY_SECONDS)
        except Exception:
            log.exception("turn broken off", extra=context)
            raise
        return False

    def _insist(self, give_back: Callable[[], None]) -> None:
        """Outlast an outage, so that it is not held against the experiment."""
        while True:
            try:
                return give_back()
            except StoreError:
                time.sleep(RETRY_SECONDS)
