"""Waking the requests that wait on an experiment or a task, through one subscription."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import UnavailableError, translated
from assimilo_store.keys import EVENTS

# Not every change has a notice, so a waiter looks for itself this often.
RECHECK_SECONDS = 2.0
# A subscription that is silent for this long is pinged, and after as long again, replaced.
SILENCE_SECONDS = 2.0


class Watch:
    def __init__(self) -> None:
        self.notice = asyncio.Event()

    async def changed(self, seconds: float = RECHECK_SECONDS) -> None:
        """Return when the experiment may have changed since the last call."""
        timer = asyncio.get_running_loop().call_later(
            min(seconds, RECHECK_SECONDS), self.notice.set
        )
        try:
            await self.notified()
        finally:
            timer.cancel()

    async def notified(self) -> None:
        """As `changed`, for what always has a notice: a commit, a failure or a deletion."""
        await self.notice.wait()
        self.notice.clear()


class Notifier:
    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection
        self._watches: defaultdict[bytes, set[Watch]] = defaultdict(set)

    @contextmanager
    def watch(self, token: str) -> Iterator[Watch]:
        """Enter this before reading what is waited for, so that no change falls in between."""
        name, watch = token.encode(), Watch()
        self._watches[name].add(watch)
        try:
            yield watch
        finally:
            self._watches[name].discard(watch)
            if not self._watches[name]:
                del self._watches[name]

    async def listen(self) -> None:
        """Runs until cancelled, through any outage."""
        while True:
            link = self._connection.redis.connection_pool.make_connection()  # type: ignore[no-untyped-call]
            try:
                with translated():
                    await self._relay(link)
            except UnavailableError:
                await asyncio.sleep(0.25)
            finally:
                await link.disconnect(nowait=True)

    async def _relay(self, link: Any) -> None:
        await link.send_command("SUBSCRIBE", EVENTS)
        await link.read_response()
        # Notices may have been missed until now.
        for watch in chain.from_iterable(self._watches.values()):
            watch.notice.set()
        while True:
            if (message := await link.read_response(timeout=SILENCE_SECONDS)) is None:
                await link.send_command("PING")
                if (message := await link.read_response(timeout=SILENCE_SECONDS)) is None:
                    return
            for watch in self._watches.get(message[-1], ()):
                watch.notice.set()
