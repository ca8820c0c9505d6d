"""What every route has at hand."""

import asyncio
import gc
import sys
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

from fastapi import Depends, Path, Request
from starlette.requests import HTTPConnection

from assimilo_core.errors import quoted
from assimilo_service.bulk.scratch import Budget
from assimilo_service.problems import ProblemError
from assimilo_service.settings import Settings
from assimilo_service.thinning.memory import Memory
from assimilo_store.errors import GoneError, UnavailableError
from assimilo_store.experiments import Experiment
from assimilo_store.gateway import Store
from assimilo_store.servers import Servers

Result = TypeVar("Result")

# Work on fewer bytes than this is quicker than the trip to a thread.
SMALL_BYTES = 64 << 10
# An upload of more takes seconds to read.
HUGE_BYTES = 8 << 20


@dataclass
class Buffered:
    size: int = 0
    """Of the large bodies in memory."""


@dataclass
class Gateway:
    """Each request has a copy, which shares all but `store` with the others."""

    servers: Servers
    """One `Store` will do too."""
    settings: Settings
    store: Store = field(init=False)
    """Of the Redis server that the request is about. `find` and `on` choose it."""
    buffered: Buffered = field(default_factory=Buffered)
    thinning: Memory = field(default_factory=Memory)
    # Parsing takes many times a body's size in memory, and threads share one core anyway.
    _heavy: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(3))
    _large: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(2))
    _huge: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1))

    def __post_init__(self) -> None:
        given: object = self.servers
        if isinstance(given, Store):
            self.store, self.servers = given, Servers([given.url])
        self.disk = Budget(self.settings)
        # A request takes the interpreter back from a parsing thread many times, and would wait
        # 5 ms for each.
        sys.setswitchinterval(0.0005)
        # Otherwise a full collection stops every request for 0.1 s, to look through the imports.
        gc.freeze()

    @property
    def buffered_bytes(self) -> int:
        return self.buffered.size

    def for_request(self) -> "Gateway":
        copy = object.__new__(Gateway)
        vars(copy).update(vars(self))
        return copy

    def on(self, store: Store) -> "Gateway":
        copy = self.for_request()
        copy.store = store
        return copy

    async def in_bulk(self, size: int, work: Callable[[], Result]) -> Result:
        """Uploads have threads of their own, and a modest one does not queue behind a huge one."""
        threads = self._huge if size > HUGE_BYTES else self._large
        return await asyncio.get_running_loop().run_in_executor(threads, copy_context().run, work)

    async def compute(self, size: int, work: Callable[[], Result]) -> Result:
        """Do `work` on `size` bytes without holding up other requests."""
        return work() if size < SMALL_BYTES else await self.in_thread(work)

    async def in_thread(self, work: Callable[[], Result]) -> Result:
        async with self._heavy:
            return await asyncio.to_thread(work)

    async def attempts(
        self, request: Request, experiment: Experiment, seconds: float
    ) -> AsyncIterator[None]:
        """Yield now, and whenever the experiment may have changed, while the client waits."""
        deadline = time.monotonic() + seconds
        with self.store.notifier.watch(experiment.token) as watch:
            yield
            while (left := deadline - time.monotonic()) > 0:
                await watch.changed(left)
                yield
                if await request.is_disconnected():
                    return

    async def assimilated(
        self, request: Request, experiment: Experiment, position: int, seconds: float
    ) -> Experiment:
        """The experiment once its log is done to `position`, it stops, or time runs out."""
        async for _ in self.attempts(request, experiment, seconds):
            # The batch is stored, so an outage must not make the answer say otherwise.
            with suppress(UnavailableError):
                experiment = await self.store.experiments.refresh(experiment)
            if experiment.is_settled(position):
                break
        return experiment

    async def find(self, experiment_id: str) -> Experiment:
        """From here on, `store` is the one that holds it."""
        try:
            self.store, experiment = await self.servers.find(experiment_id)
        except GoneError:
            raise ProblemError(404, f"there is no experiment {quoted(experiment_id)}") from None
        return experiment


async def _gateway(connection: HTTPConnection) -> Gateway:
    gateway: Gateway = connection.app.state.gateway
    return gateway.for_request()


Here = Annotated[Gateway, Depends(_gateway)]


async def _experiment(gateway: Here, id: Annotated[str, Path(examples=["nile"])]) -> Experiment:
    return await gateway.find(id)


Found = Annotated[Experiment, Depends(_experiment)]
