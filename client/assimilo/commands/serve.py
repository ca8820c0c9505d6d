"""`assimilo serve`: the gateway, the workers and the embedded Valkey, as one command."""

import ipaddress
import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_data_path

from assimilo.commands import options
from assimilo.commands.checks import check_redis, load_settings
from assimilo.commands.logs import start_logging
from assimilo.commands.options import give_up
from assimilo.commands.servers import join_servers
from assimilo.commands.supervisor import POLL_SECONDS, Supervisor

log = logging.getLogger(__name__)

# The children of a killed server hold its port for a moment more.
PORT_PATIENCE_SECONDS = 4.0


class Running(NamedTuple):
    url: str
    key: str | None
    supervisor: Supervisor


def serve(
    host: options.Host = options.DEFAULT_HOST,
    port: options.Port = options.DEFAULT_PORT,
    workers: options.Workers = None,
    data_dir: options.DataDir = None,
    redis_url: options.RedisUrl = None,
    allow_anonymous: options.AllowAnonymous = False,
) -> None:
    """Run the gateway, the workers and, without --redis-url, an embedded durable Valkey."""
    with running(host, port, workers, data_dir, redis_url, allow_anonymous) as server:
        server.supervisor.watch()


@contextmanager
def running(
    host: str,
    port: int,
    workers: int | None,
    data_dir: Path | None,
    redis_url: str | Sequence[str] | None,
    allow_anonymous: bool,
) -> Iterator[Running]:
    if sys.platform == "win32":
        give_up("the server needs Linux or macOS; on Windows use Docker or WSL")
    start_logging("serve")
    from assimilo_service.settings import Settings
    from assimilo_store.urls import split_urls
    from assimilo_worker.settings import WorkerSettings

    settings = load_settings(Settings)
    load_settings(WorkerSettings)
    family, address = _resolve(host, port)
    if not (ipaddress.ip_address(address[0]).is_loopback or settings.has_keys or allow_anonymous):
        give_up(
            f"anyone who can reach {host} could read and delete everything; set "
            "ASSIMILO_API_KEYS, or pass --allow-anonymous"
        )
    supervisor = Supervisor()
    with ExitStack() as stack:
        if redis_url is None:
            redis_url = _start_valkey(data_dir or user_data_path("assimilo"), supervisor, stack)
        stack.callback(supervisor.stop)
        urls = split_urls(redis_url)
        check_redis(urls)
        if len(urls) > 1:
            join_servers(urls)
        listener = stack.enter_context(_listen(family, address))
        descriptor = listener.fileno()
        arguments = ["gateway", f"--descriptor={descriptor}"]
        gateway = partial(_spawn, " ".join(urls), arguments, [descriptor])
        supervisor.start({"gateway": gateway, **_workers(urls, workers)})
        url = _url(listener)
        print(f"Serving on {url}; the API is described at {url}/docs", flush=True)
        yield Running(url, next(iter(settings.api_keys), None), supervisor)


def _workers(
    urls: list[str], count: int | None
) -> dict[str, Callable[[], subprocess.Popen[bytes]]]:
    """Dealt to the Redis servers in turn."""
    if count is None:
        count = max(_cores(), len(urls))
    elif 0 < count < len(urls):
        log.warning(
            "--workers %d leaves the last %d of the Redis servers without a worker; each needs one",
            count,
            len(urls) - count,
        )
    return {
        f"worker {n + 1}": partial(_spawn, urls[n % len(urls)], ["worker", "--supervised"], [])
        for n in range(count)
    }


def _start_valkey(folder: Path, supervisor: Supervisor, stack: ExitStack) -> str:
    from assimilo_store.embedded import EmbeddedServer
    from assimilo_store.errors import StoreError

    try:
        server = stack.enter_context(closing(EmbeddedServer(folder)))
    except StoreError as error:
        give_up(error)
    print(f"Data is kept in {server.folder}", flush=True)
    stack.callback(supervisor.stop)
    supervisor.start({"valkey": server.start})
    while not server.answers():
        if supervisor.stopping.is_set():
            raise SystemExit(0)
        if not supervisor.all_running():
            give_up(f"the embedded Valkey did not start; see {server.log}")
        time.sleep(POLL_SECONDS)
    return server.url


def _resolve(host: str, port: int) -> tuple[socket.AddressFamily, tuple[str, int]]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (socket.gaierror, UnicodeError) as error:
        give_up(f"cannot listen on {host!r}: {error}")
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, (str(address[0]), port)


def _listen(family: socket.AddressFamily, address: tuple[str, int]) -> socket.socket:
    """The supervisor owns the socket, so requests queue while a gateway restarts."""
    deadline = time.monotonic() + PORT_PATIENCE_SECONDS
    while True:
        try:
            return socket.create_server(address, family=family, backlog=2048)
        except OSError as error:
            if time.monotonic() > deadline:
                cause = os.strerror(error.errno or 0)
                give_up(f"cannot listen on {address[0]} port {address[1]}: {cause}; try --port")
            time.sleep(POLL_SECONDS)


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _spawn(redis_url: str, arguments: list[str], descriptors: list[int]) -> subprocess.Popen[bytes]:
    # The URL may hold a password, so it stays off the command line.
    environment = {**os.environ, "ASSIMILO_REDIS_URL": redis_url, "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "assimilo", *arguments],
        env=environment,
        stdin=subprocess.PIPE,
        pass_fds=descriptors,
        # Ctrl-C then reaches the supervisor alone, which stops the children in order.
        start_new_session=True,
    )
