"""Writing a state in chunks, so that no single command holds Redis up."""

from collections.abc import Iterator, Sequence

import redis.asyncio.client
import redis.client

from assimilo_store.connection import Call
from assimilo_store.formats import Snapshot
from assimilo_store.keys import key

_UNCOMMITTED_SECONDS = 600


def snapshot_key(token: str, snapshot: Snapshot) -> str:
    return key(token, f"snapshot:{snapshot.name}")


def stage_snapshot(
    pipeline: redis.client.Pipeline | redis.asyncio.client.Pipeline,
    token: str,
    snapshot: Snapshot,
    chunks: Sequence[memoryview],
) -> None:
    for command in staging(token, snapshot, chunks):
        pipeline.execute_command(*command)


def staging(token: str, snapshot: Snapshot, chunks: Sequence[memoryview]) -> Iterator[Call]:
    """The commands that store the chunks. These expire unless a script adopts them."""
    name = snapshot_key(token, snapshot)
    for chunk in chunks:
        yield "RPUSH", name, chunk
        yield "EXPIRE", name, _UNCOMMITTED_SECONDS
