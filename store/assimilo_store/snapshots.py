"""Reading a stored state a few chunks at a time, so that no single command holds Redis up."""

import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import redis.asyncio.client
import redis.client
from numpy.typing import NDArray

from assimilo_core import State
from assimilo_core.arrays import Integers
from assimilo_core.beliefs import Ensemble
from assimilo_core.spec import ExperimentSpec
from assimilo_store.connection import AsyncConnection, Connection
from assimilo_store.errors import UnavailableError, translated
from assimilo_store.formats import Snapshot, state_from
from assimilo_store.keys import key
from assimilo_store.records import Piece, Place, header_bytes, read_header, runs_in, unpack_chunks

Result = TypeVar("Result")

CHUNKS_AT_ONCE = 4
# What no script adopts or frees expires by itself.
UNCOMMITTED_SECONDS = 600
# Of a reader whom commits keep overtaking.
MOST_ATTEMPTS = 20


class _ReplacedError(Exception):
    """A commit dropped the snapshot between two reads."""


def snapshot_key(token: str, snapshot: Snapshot) -> str:
    return key(token, f"snapshot:{snapshot.name}")


def stage_snapshot(
    pipeline: redis.client.Pipeline | redis.asyncio.client.Pipeline,
    token: str,
    snapshot: Snapshot,
    chunks: Sequence[Piece],
) -> None:
    """Queue the chunks, for a script to adopt."""
    name = snapshot_key(token, snapshot)
    for chunk in chunks:
        pipeline.rpush(name, chunk)
        pipeline.expire(name, UNCOMMITTED_SECONDS)


def load_state(
    connection: Connection, token: str, snapshot: Snapshot, spec: ExperimentSpec
) -> State | None:
    """None if a commit has dropped it."""

    def chunks(name: str) -> Iterator[bytes]:
        first = 0
        while some := connection.command("LRANGE", name, first, first + CHUNKS_AT_ONCE - 1):
            yield from some
            first += CHUNKS_AT_ONCE
        raise _ReplacedError

    try:
        return state_from(*unpack_chunks(chunks(snapshot_key(token, snapshot))), spec)
    except _ReplacedError:
        return None


class StoredState:
    """A snapshot, of which only the chunks that hold what is asked for are fetched."""

    def __init__(self, connection: AsyncConnection, token: str, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.places: dict[str, Place] = {}
        self._redis, self._name = connection.redis, snapshot_key(token, snapshot)
        self._first = b""
        self._latest = 0, b""

    async def open(self) -> None:
        self._first = await self._chunk(0)
        self.places = read_header(await self._bytes(0, header_bytes(self._first)))[1]

    @property
    def size(self) -> int:
        """In bytes."""
        return max(place.end for place in self.places.values())

    async def encoded(self) -> bytes:
        return await self._bytes(0, self.size)

    async def rows(self, name: str, chosen: Sequence[int] | Integers | None = None) -> NDArray[Any]:
        """Of one array; by default all of them."""
        offset, dtype, (count, *rest) = self.places[name]
        width, runs = 8 * math.prod(rest), [range(count)] if chosen is None else runs_in(chosen)
        parts = [await self._bytes(offset + r.start * width, offset + r.stop * width) for r in runs]
        return np.frombuffer(b"".join(parts), dtype).reshape(sum(map(len, runs)), *rest)

    async def ensemble(self, variables: Sequence[int] | Integers) -> Ensemble:
        """Of these variables alone, with their clusters numbered afresh."""
        used, clusters = np.unique(await self.rows("clusters", variables), return_inverse=True)
        members = await self.rows("members", variables)
        return Ensemble(members, await self.rows("weights", used), clusters)

    async def _bytes(self, start: int, stop: int) -> bytes:
        size, parts = len(self._first), []
        while start < stop:
            index, skipped = divmod(start, size)
            parts.append(memoryview(await self._chunk(index))[skipped : skipped + stop - start])
            start = (index + 1) * size
        return b"".join(parts)

    async def _chunk(self, index: int) -> bytes:
        if index == 0 and self._first:
            return self._first
        if index == 0 or index != self._latest[0]:
            chunk: Any = await self._redis.lindex(self._name, index)
            if not chunk:
                raise _ReplacedError
            self._latest = index, chunk
        return self._latest[1]


async def read_state(
    connection: AsyncConnection,
    token: str,
    read: Callable[[StoredState], Awaitable[Result]],
    oldest: bool = False,
) -> Result | None:
    """What `read` makes of the newest snapshot, if there is one. It starts again whenever a commit
    drops that one meanwhile."""
    rank = 0 if oldest else -1
    for _ in range(MOST_ATTEMPTS):
        with translated():
            names: Any = await connection.redis.zrange(key(token, "snapshots"), rank, rank)
            if not names:
                return None
            stored = StoredState(connection, token, Snapshot.named(names[0]))
            try:
                await stored.open()
                return await read(stored)
            except _ReplacedError:
                continue
    raise UnavailableError("new cycles kept replacing the state while it was read; ask again")
