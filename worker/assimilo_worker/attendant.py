"""Holding leases: claiming one for each job, renewing it, and giving it back."""

import logging
import threading
import time

from assimilo_store.errors import FencedError, StoreError, UnavailableError
from assimilo_store.leases import Lease, WorkerStore
from assimilo_worker.settings import WorkerSettings
from assimilo_worker.turn import Turn
from assimilo_worker.warm import WarmCache

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0
RETRY_SECONDS = 0.25


class Attendant:
    def __init__(self, store: WorkerStore, settings: WorkerSettings) -> None:
        self.stopping = threading.Event()
        self.lease: Lease | None = None
        self._store = store
        self._settings = settings
        self._cache = WarmCache(settings.warm_bytes)

    def attend(self, token: str) -> None:
        """An error that escapes leaves the lease to expire, and counts as a lost worker."""
        lease = self.lease = self._store.claim(token)
        if lease is None:
            return
        context = {"experiment": lease.experiment_id}
        try:
            turn = Turn(lease, self._cache.take(token), self.stopping, self._settings.cycle_timeout)
            self._cache.put(token, turn.run())
        except FencedError:
            log.info("lost the lease", extra=context)
        except UnavailableError as error:
            log.warning("turn broken off: %s", error, extra=context)
        except BaseException:
            log.exception("turn broken off", extra=context)
            self.lease = None
            raise
        self._release(lease)
        self.lease = None

    def keep_alive(self) -> None:
        """Renew the lease and sweep, for as long as the process runs."""
        trouble = None
        while True:
            try:
                for experiment in self._store.heartbeat(self.lease):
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

    def _release(self, lease: Lease) -> None:
        """Outlast an outage, so that it is not held against the experiment."""
        while True:
            try:
                return lease.release()
            except StoreError:
                if self.stopping.wait(RETRY_SECONDS):
                    return None
