"""A record: a JSON header and arrays of numbers, as bytes. Nothing here is pickled."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from assimilo_store.errors import NewerFormatError
from assimilo_store.keys import FORMAT

CHUNK_BYTES = 1 << 20
LENGTH = struct.Struct("<I")
_DTYPES = {"f": "<f8", "i": "<i8"}

Arrays = dict[str, NDArray[Any]]
Piece = bytes | memoryview


class Place(NamedTuple):
    """Of an array, within its record."""

    offset: int
    dtype: str
    shape: list[int]

    @property
    def end(self) -> int:
        return self.offset + 8 * math.prod(self.shape)


def pieces(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> list[Piece]:
    """The header's length and JSON, then a view of each array's numbers, little-endian."""
    layout = [(name, array.dtype.kind, array.shape) for name, array in arrays.items()]
    text = orjson.dumps({"format": FORMAT, **header, "arrays": layout})
    numbers = (np.ascontiguousarray(a, _DTYPES[a.dtype.kind]).data for a in arrays.values())
    return [LENGTH.pack(len(text)) + text, *numbers]


def pack(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    return b"".join(pieces(header, arrays))


def in_chunks(parts: Iterable[Piece]) -> Iterator[Piece]:
    """All but the last have `CHUNK_BYTES`. Only one that spans several parts is a copy."""
    held: list[memoryview] = []
    room = CHUNK_BYTES
    for part in parts:
        rest = np.frombuffer(part, np.uint8).data
        while rest:
            held.append(rest[:room])
            rest, room = rest[room:], room - len(held[-1])
            if not room:
                yield held[0] if len(held) == 1 else b"".join(held)
                held, room = [], CHUNK_BYTES
    if held:
        yield b"".join(held)


def header_bytes(start: bytes) -> int:
    """How much of a record `read_header` needs."""
    return LENGTH.size + int(LENGTH.unpack_from(start)[0])


def read_header(start: bytes) -> tuple[dict[str, Any], dict[str, Place]]:
    offset = header_bytes(start)
    header = orjson.loads(start[LENGTH.size : offset])
    if header["format"] > FORMAT:
        raise NewerFormatError("a stored record", header["format"])
    places = {}
    for name, kind, shape in header["arrays"]:
        places[name] = Place(offset, _DTYPES[kind], shape)
        offset = places[name].end
    return header, places


def unpack(data: bytes) -> tuple[dict[str, Any], Arrays]:
    header, places = read_header(data)
    # A copy is aligned and writable, as the compiled kernels expect.
    return header, {
        name: np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
        for name, (offset, dtype, shape) in places.items()
    }


def unpack_chunks(chunks: Iterator[bytes]) -> tuple[dict[str, Any], Arrays]:
    """`unpack`, with no more in memory than the arrays and one chunk."""
    start = next(chunks)
    while len(start) < header_bytes(start):
        start += next(chunks)
    header, places = read_header(start)
    arrays = {name: np.empty(shape, dtype) for name, (_, dtype, shape) in places.items()}
    rest = np.frombuffer(start, np.uint8, offset=header_bytes(start))
    for array in arrays.values():
        room = array.reshape(-1).view(np.uint8)
        while len(room):
            rest = rest if len(rest) else np.frombuffer(next(chunks), np.uint8)
            count = min(len(room), len(rest))
            room[:count] = rest[:count]
            room, rest = room[count:], rest[count:]
    return header, arrays


def runs_in(indices: Sequence[int] | NDArray[np.int64]) -> list[range]:
    """The same indices in the same order, with neighbours joined: each run is one read."""
    if not len(flat := np.asarray(indices)):
        return []
    breaks = np.flatnonzero(np.diff(flat) != 1)
    firsts, lasts = flat[np.append(0, breaks + 1)], flat[np.append(breaks, -1)]
    return list(map(range, firsts.tolist(), (lasts + 1).tolist()))
