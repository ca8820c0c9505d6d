"""The processes that `serve` starts. `worker` is also a command of its own."""

import ctypes
import gc
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from assimilo.commands.checks import check_redis, load_settings
from assimilo.commands.logs import start_logging
from assimilo.commands.options import give_up

RequiredRedisUrl = Annotated[
    list[str],
    typer.Option(envvar="ASSIMILO_REDIS_URL", help="The gateway's Redis, or one of its several."),
]
Supervised = Annotated[bool, typer.Option("--supervised", hidden=True)]

_ORPHAN_GRACE_SECONDS = 2.0
_PR_SET_PDEATHSIG = 1
_STEPS_COMPILED = "_ASSIMILO_STEPS_COMPILED"


def worker(redis_url: RequiredRedisUrl, supervised: Supervised = False) -> None:
    """Run one worker, on any host."""
    from assimilo_store.urls import split_urls

    start_logging("worker")
    url, *others = split_urls(redis_url)
    if others:
        give_up("a worker serves one Redis server; start one for each, with its --redis-url alone")
    if supervised:
        _end_with_parent()
    with _lasting():
        from assimilo_worker.main import run_worker
        from assimilo_worker.settings import WorkerSettings

    settings = load_settings(WorkerSettings)
    if not supervised:
        check_redis(url)
    run_worker(url, settings, _start_afresh)


def gateway(redis_url: RequiredRedisUrl, descriptor: Annotated[int, typer.Option()]) -> None:
    """Run the gateway on a socket inherited from `serve`."""
    start_logging("gateway")
    _end_with_parent()
    if sys.platform == "linux":
        # Even a frozen gateway must not keep the port from the next server.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    with _lasting():
        from assimilo_service.app import run_gateway

    run_gateway(redis_url, socket.socket(fileno=descriptor))


def _start_afresh(steps_done: int) -> None:
    """Only a new process is rid of the compiler's memory. It finds the kernels in the cache."""
    from assimilo_core.cache_folder import is_lasting

    # Once for each step at most, in case something is compiled but never cached.
    if is_lasting() and steps_done > int(os.environ.get(_STEPS_COMPILED, 0)):
        os.environ[_STEPS_COMPILED] = str(steps_done)
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


@contextmanager
def _lasting() -> Iterator[None]:
    """Hide what is made here from the collector, which would search it all at each full pass."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _end_with_parent() -> None:
    """The parent holds the other end of standard input, which closes however it dies."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_ORPHAN_GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
