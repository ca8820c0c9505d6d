"""The worker process."""

import gc
import logging
import os
import signal
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
from redis import Redis
from redis.exceptions import RedisError
from rq import Queue, SimpleWorker, worker_registration
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.worker import DequeueStrategy
from threadpoolctl import threadpool_limits

from assimilo_core.warmup import warm_up_aloud
from assimilo_store.connection import Connection
from assimilo_store.leases import WorkerStore
from assimilo_worker.attendant import RETRY_SECONDS, Attendant
from assimilo_worker.garbage import give_back_memory
from assimilo_worker.settings import WorkerSettings
from assimilo_worker.spreading import join_pool
from assimilo_worker.tasks import serve_tasks
from assimilo_worker.tuning import Tuner

log = logging.getLogger(__name__)


class WarmWorker(SimpleWorker):
    """Runs jobs in its own process, where the ensembles and the compiled kernels are."""

    max_connection_wait_time = 1.0
    _next_heartbeat = 0.0

    def __init__(self, connection: Redis, store: WorkerStore, attendant: Attendant) -> None:
        super().__init__(
            store.queues,
            store.name,
            connection=connection,
            serializer=JSONSerializer,
            worker_ttl=20,
        )
        self._attendant = attendant

    def execute_job(self, job: Job, queue: Queue) -> None:
        # A job only names an experiment. The lease, not RQ's registries, tracks the work.
        self._attendant.attend(job.args[0], job.id)

    def register_birth(self) -> None:
        # After an outage, the name is still taken by this very process.
        self.connection.delete(self.key)
        super().register_birth()  # type: ignore[no-untyped-call]

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        # RQ beats three times a job, and each write waits for the disk.
        if time.monotonic() > self._next_heartbeat:
            with self.connection.pipeline() as together:
                super().heartbeat(timeout, together)
                # The sweep strikes off a worker that was silent for a while.
                worker_registration.register(self, together)
                together.execute()
            self._next_heartbeat = time.monotonic() + self.worker_ttl / 2

    def set_state(self, state: str, pipeline: Any = None) -> None:
        if state != self._state:
            super().set_state(state, pipeline)

    def run_maintenance_tasks(self) -> None:
        """RQ's job registries stay empty, and the sweep does the rest."""

    def subscribe(self) -> None:
        """RQ's remote commands are not used, and their thread can hang a shutdown."""

    def _install_signal_handlers(self) -> None:
        """RQ's handlers write to Redis, which may be away."""


def run_worker(
    redis_url: str, settings: WorkerSettings, relieve: Callable[[int], None] = lambda _: None
) -> NoReturn:
    """Take jobs through any outage of Redis. SIGTERM or SIGINT ends the process.

    `relieve` is that of `warm_up_aloud`.
    """
    # Results must not depend on the number of threads.
    threadpool_limits(1)
    warm_up_aloud(log.info, relieve)
    # The warm cache collects garbage, and should not search the compiler's memory for it.
    give_back_memory()
    gc.freeze()
    _keep_freed_memory()
    store = WorkerStore(redis_url, uuid.uuid4().hex)
    attendant = Attendant(store, settings, join_pool(redis_url, store.name, settings))
    _leave_on_signal(attendant)
    tuner = Tuner(Connection(redis_url), store.name)
    for duty in (attendant.keep_alive, attendant.watchdog.patrol, tuner.serve):
        threading.Thread(target=duty, daemon=True).start()
    serve_tasks(redis_url, store.name)
    log.info("worker ready, as %s", store.name)
    connection = Connection(redis_url).redis
    while True:
        # RQ gives up on an outage.
        with suppress(RedisError, OSError):
            worker = WarmWorker(connection, store, attendant)
            worker.work(logging_level="CRITICAL", dequeue_strategy=DequeueStrategy.ROUND_ROBIN)
        time.sleep(RETRY_SECONDS)


def _keep_freed_memory() -> None:
    """Or each cycle's arrays go back to the system, and the next cycle faults their pages in.

    glibc keeps twice as much as the largest block that it has unmapped; see mallopt(3).
    """
    np.empty(8 << 20, np.uint8)


def _leave_on_signal(attendant: Attendant) -> None:
    """Python's handlers wait for a compiled kernel to return, so a thread listens instead."""
    ear, mouth = socket.socketpair()
    mouth.setblocking(False)
    signal.set_wakeup_fd(mouth.detach())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)

    def listen() -> None:
        ear.recv(1)
        try:
            attendant.leave()
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
