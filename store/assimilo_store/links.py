"""Round trips over redis-py's connections, without its client and pool.

Those two take several times as long as a short script does, and a cycle runs half a dozen.
"""

import asyncio
from contextlib import suppress
from typing import Any

import redis
import redis.asyncio


class Links:
    """For threads: each trip in progress has a connection to itself."""

    def __init__(self, pool: redis.ConnectionPool) -> None:
        self._pool = pool
        self._idle: list[Any] = []

    def ask(self, commands: bytes, count: int = 1) -> Any:
        """The reply to the last of `count` packed commands. An error in any is raised."""
        link = self._take()
        try:
            link.send_packed_command([commands])
            return [link.read_response() for _ in range(count)][-1]
        except redis.ResponseError:
            if count > 1:  # Replies are left unread.
                link.disconnect()
            raise
        finally:
            self._idle.append(link)

    def _take(self) -> Any:
        try:
            link = self._idle.pop()
        except IndexError:
            return self._pool.make_connection()
        with suppress(redis.ConnectionError):
            if not (link.is_connected and link.can_read()):
                return link
        # Redis has closed it meanwhile. The next command opens it again.
        link.disconnect()
        return link


class AsyncLinks:
    """For an event loop: a burst waits for one of `most` connections instead of failing."""

    def __init__(self, url: str, most: int, seconds: float, options: dict[str, Any]) -> None:
        # One timeout for a whole trip costs less than redis-py's for each step.
        options = {**options, "socket_timeout": None}
        self._pool = redis.asyncio.ConnectionPool.from_url(url, **options)
        self._seconds = seconds
        self._free = asyncio.Semaphore(most)
        self._idle: list[Any] = []

    async def ask(self, command: bytes) -> Any:
        async with asyncio.timeout(self._seconds), self._free:
            link = self._idle.pop() if self._idle else self._pool.make_connection()  # type: ignore[no-untyped-call]
            try:
                if await _is_spoilt(link):
                    await link.disconnect(nowait=True)
                await link.send_packed_command(command)
                return await link.read_response()
            except asyncio.CancelledError:
                # It may have been cut off while it logged in.
                await link.disconnect(nowait=True)
                raise
            finally:
                self._idle.append(link)

    async def close(self) -> None:
        for link in self._idle:
            await link.disconnect(nowait=True)


async def _is_spoilt(link: Any) -> bool:
    """Whether Redis has closed it while it was idle."""
    try:
        return bool(link.is_connected and await link.can_read())
    except redis.ConnectionError:
        return True
