"""The worker process."""

import logging
import signal
import threading
import time
import uuid
from contextlib import suppress
from types import FrameType
from typing import Any

from redis.exceptions import RedisError
from rq import Queue, SimpleWorker
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.worker import DequeueStrategy
from threadpoolctl import threadpool_limits

from assimilo_core.jit import cache_directory
from assimilo_core.warmup import warm_up
from assimilo_store.connection import Connection
from assimilo_store.errors import StoreError
from assimilo_store.leases import WorkerStore
from assimilo_worker.attendant import RETRY_SECONDS, Attendant
from assimilo_worker.settings import WorkerSettings

log = logging.getLogger(__name__)


class WarmWorker(SimpleWorker):
    """Runs jobs in its own process, where the ensembles and the compiled kernels are."""

    max_connection_wait_time = 1.0
    _next_heartbeat = 0.0

    def __init__(self, url: str, queues: list[str], attendant: Attendant) -> None:
        super().__init__(
            queues, connection=Connection(url).redis, serializer=JSONSerializer, worker_ttl=20
        )
        self._attendant = attendant

    def execute_job(self, job: Job, queue: Queue) -> None:
        # A job only names an experiment. The lease, not RQ's registries, tracks the work.
        try:
            self._attendant.attend(job.args[0])
        except StoreError as error:
            log.warning("job left to the sweep: %s", error)
        self._stop_requested = self._attendant.stopping.is_set()

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        # RQ beats three times a job, and each write waits for the disk.
        if time.monotonic() > self._next_heartbeat:
            super().heartbeat(timeout, pipeline)
            self._next_heartbeat = time.monotonic() + self.worker_ttl / 2

    def subscribe(self) -> None:
        """RQ's remote commands are not used, and their thread can hang a shutdown."""

    def _install_signal_handlers(self) -> None:
        """RQ's handlers write to Redis, which may be away."""


def run_worker(redis_url: str, settings: WorkerSettings) -> None:
    """Take jobs until SIGTERM or SIGINT, through any outage of Redis."""
    # Results must not depend on the number of threads.
    threadpool_limits(1)
    store = WorkerStore(redis_url, uuid.uuid4().hex)
    attendant = Attendant(store, settings)

    def stop(number: int, frame: FrameType | None) -> None:
        attendant.stopping.set()
        if attendant.lease is None:
            raise SystemExit(0)

    _compile_kernels()
    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    threading.Thread(target=attendant.keep_alive, daemon=True).start()
    log.info("worker ready")
    try:
        while not attendant.stopping.is_set():
            # RQ gives up on an outage. Each new worker takes a fresh name, as the old stays taken.
            with suppress(RedisError, OSError):
                worker = WarmWorker(redis_url, store.queues, attendant)
                worker.work(logging_level="CRITICAL", dequeue_strategy=DequeueStrategy.ROUND_ROBIN)
            attendant.stopping.wait(RETRY_SECONDS)
    finally:
        with suppress(StoreError):
            store.sign_off()


def _compile_kernels() -> None:
    first_start = not any(cache_directory().rglob("*.nbi"))
    for name in warm_up():
        if first_start:
            log.info("first start: compiling the %s filter", name)
