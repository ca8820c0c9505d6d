"""A large analysis: a stub where the others are, and its bulk in a key that is read by slice."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import orjson

from assimilo_core import Analysis
from assimilo_store.connection import AsyncConnection
from assimilo_store.formats import analysis_from, analysis_parts
from assimilo_store.records import Piece, header_bytes, pieces, read_header, runs_in

LARGE_BYTES = 1 << 20
# What one script may cut out: a millisecond or two.
STEP_BYTES, STEP_RANGES = 1 << 20, 1000


class Wanted(NamedTuple):
    """The part of each analysis that a reader needs."""

    variables: Sequence[int] | None = None
    """None is all of them."""
    readings: bool = True
    """Without them, `sensors` and `innovations` may be empty."""


WHOLE = Wanted()


def is_large(analysis: Analysis) -> bool:
    return analysis.summary.nbytes + analysis.innovations.nbytes > LARGE_BYTES


def is_stub(record: bytes) -> bool:
    return len(record) == header_bytes(record)


def split_analysis(analysis: Analysis) -> tuple[bytes, list[Piece]]:
    """The stub's digest tells a commit whether a replay has changed anything."""
    header, arrays = analysis_parts(analysis)
    bulk = [*pieces({}, arrays)[1:], sensors := orjson.dumps(analysis.sensors)]
    digest = hashlib.sha256()
    for part in bulk:
        digest.update(part)
    about = {"digest": digest.hexdigest(), "sensor_bytes": len(sensors)}
    return bytes(pieces(header | {"sensors": [], "bulk": about}, arrays)[0]), bulk


async def fill(
    connection: AsyncConnection, token: str, revision: int, stub: bytes, wanted: Wanted
) -> Analysis | None:
    """None if it has been revised or dropped meanwhile."""
    header, places = read_header(stub)
    (rows, size), count = places["summary"].shape, places["innovations"].shape[1]
    runs = [range(size)] if wanted.variables is None else runs_in(wanted.variables)
    spans = [
        (8 * (row * size + r.start), 8 * (row * size + r.stop)) for row in range(rows) for r in runs
    ]
    if wanted.readings:
        start = 8 * rows * size
        spans.append((start, start + 16 * count + header["bulk"]["sensor_bytes"]))
    data = bytearray()
    for step in _steps(spans):
        part = await connection.run("bulk", token, repr(header["time"]), revision, *step)
        if part is None:
            return None
        data += part
    width, taken = sum(map(len, runs)), count if wanted.readings else 0
    numbers = np.frombuffer(data, "<f8", rows * width + 2 * taken)
    if wanted.readings:
        header["sensors"] = orjson.loads(data[numbers.nbytes :])
    summary, innovations = np.split(numbers, [rows * width])
    arrays = {"summary": summary.reshape(rows, width), "innovations": innovations.reshape(2, taken)}
    return analysis_from(header, arrays)


def _steps(spans: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
    """The first and the last byte of each range in turn, as GETRANGE takes them."""
    step: list[int] = []
    room = STEP_BYTES
    for start, stop in spans:
        while start < stop:
            count = min(stop - start, room)
            step += start, start + count - 1
            start, room = start + count, room - count
            if not room or len(step) == 2 * STEP_RANGES:
                yield step
                step, room = [], STEP_BYTES
    if step:
        yield step
