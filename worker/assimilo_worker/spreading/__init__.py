"""Spreading the members of a costly forecast over the workers that are idle."""

import threading

from assimilo_store.connection import Connection
from assimilo_store.shares import Pool
from assimilo_worker.settings import WorkerSettings
from assimilo_worker.spreading.helper import Helper
from assimilo_worker.spreading.holder import Spreader
from assimilo_worker.spreading.terms import build


def join_pool(redis_url: str, worker: str, settings: WorkerSettings) -> Spreader | None:
    """Help others from now on. Returns the means to get their help."""
    if not settings.spread:
        return None
    pool = Pool(Connection(redis_url), build())
    threading.Thread(target=Helper(pool, worker).serve, daemon=True).start()
    return Spreader(pool, worker, settings.spread_seconds)
