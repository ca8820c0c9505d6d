"""A part of an upload. At new times it goes as plain commands, three times as quick as Lua's."""

import uuid
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import numpy as np
import orjson

from assimilo_core.arrays import Floats
from assimilo_store.connection import AsyncConnection, packed
from assimilo_store.errors import UnavailableError, translated
from assimilo_store.formats import encode_columns, encode_payloads
from assimilo_store.keys import key
from assimilo_store.snapshots import UNCOMMITTED_SECONDS

# Of a frame that is staged: a few milliseconds.
FIELDS_AT_ONCE = 8000
# In Redis's protocol. Having a library pack them word by word was most of an upload's work.
_HSET = b"*%d\r\n$4\r\nHSET\r\n$%d\r\n%b%b\r\n%b"
_NUMBER_WORD = np.dtype([("length", "S4"), ("value", "<f8"), ("end", "S2")])


@dataclass(frozen=True)
class Part:
    """Readings in time order, as `encode_columns` takes them."""

    times: list[float]
    ends: list[int]
    sensors: list[str]
    values: Floats
    overrides: list[str] | None
    terms: dict[str, object]
    """From `terms_of`."""

    @property
    def value_count(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    def for_lua(self) -> bytes:
        values = self.values.tolist()
        return encode_columns(self.times, self.ends, self.sensors, values, self.overrides)

    def commands(self, token: str) -> bytes:
        """What `merge_frames` does where every time is new."""
        times = [repr(time).encode() for time in self.times]
        prefix = key(token, "frame:").encode()
        names = {name: _word(name.encode()) for name in set(self.sensors)}
        fields = [b""] * (2 * len(self.sensors))
        fields[::2], fields[1::2] = map(names.__getitem__, self.sensors), self._payload_words()
        ends, room = [2 * end for end in self.ends], len(prefix)
        frames = [
            _HSET % (2 + end - start, room + len(time), prefix, time, b"".join(fields[start:end]))
            for time, start, end in zip(times, [0, *ends], ends, strict=False)
        ]
        scored = [b""] * (2 * len(times))
        scored[::2] = scored[1::2] = times
        return b"".join([*frames, packed((b"ZADD", key(token, "times"), *scored))])

    def _payload_words(self) -> list[bytes]:
        if self.overrides:
            return list(map(_word, encode_payloads(self.values, self.overrides)))
        framed = np.empty(len(self.values), _NUMBER_WORD)
        framed["length"], framed["value"], framed["end"] = b"$8\r\n", self.values, b"\r\n"
        words: list[bytes] = framed.view(f"V{framed.itemsize}").tolist()
        for index in np.flatnonzero(np.isnan(self.values)).tolist():
            words[index] = _word(b"")
        return words


def _word(data: bytes) -> bytes:
    return b"$%d\r\n%b\r\n" % (len(data), data)


async def write_if_new(
    connection: AsyncConnection,
    token: str,
    part: Part,
    commands: bytes,
    terms: Mapping[str, object],
) -> bool:
    """Store and log a part, unless anything is stored within its span or Redis has objections."""
    span = {"first": repr(part.times[0]), "last": repr(part.times[-1]), "values": part.value_count}
    arguments = token, orjson.dumps({**part.terms, **terms, **span})
    mark = key(token, f"written:{uuid.uuid4().hex}")
    return await connection.transact(
        key(token, "times"), ("vacant", *arguments), commands, ("written", *arguments, mark), mark
    )


@asynccontextmanager
async def staged_frame(
    connection: AsyncConnection, token: str, part: Part
) -> AsyncIterator[dict[str, object] | None]:
    """If `part` is one new time with many readings, write it aside for the append script to adopt.

    Merging 100,000 readings in the script would hold Redis up for a third of a second.
    """
    redis, count = connection.redis, len(part.sensors)
    is_large = len(part.times) == 1 and count > FIELDS_AT_ONCE
    with translated():
        is_new = is_large and not await redis.zcount(key(token, "times"), *part.times * 2)
    if not is_new:
        yield None
        return
    target, time = key(token, f"staged:{uuid.uuid4().hex}"), repr(part.times[0])
    fields: list[str | bytes] = [b""] * (2 * count)
    fields[::2], fields[1::2] = part.sensors, encode_payloads(part.values, part.overrides)
    try:
        with translated():
            for start in range(0, len(fields), 2 * FIELDS_AT_ONCE):
                pipeline = redis.pipeline(transaction=False)
                pipeline.execute_command(
                    "HSET", target, *fields[start : start + 2 * FIELDS_AT_ONCE]
                )
                pipeline.expire(target, UNCOMMITTED_SECONDS)
                await pipeline.execute()
        yield {"key": target, "time": time, "fields": count, "values": part.value_count}
    finally:
        with suppress(UnavailableError), translated():
            await redis.unlink(target)
