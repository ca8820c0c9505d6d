"""Frames, analyses and states as bytes."""

import math
import struct
from collections.abc import Iterable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from assimilo_core import Analysis, Frame, State
from assimilo_core.forcing import Forcing
from assimilo_core.quality.rules import SetAside
from assimilo_core.spec import ExperimentSpec
from assimilo_store.records import CHUNK_BYTES as CHUNK_BYTES
from assimilo_store.records import Arrays, Piece, header_bytes, in_chunks, pieces, read_header
from assimilo_store.records import pack as pack
from assimilo_store.records import unpack as unpack

_VALUE = struct.Struct("<d")
# The very NaN that the Lua prelude knows.
_NO_VALUE = b"\0\0\0\0\0\0\xf8\x7f"
_FORCING = ("input_times", "input_values")
_MEMORY = "memory:"


def analysis_parts(analysis: Analysis) -> tuple[dict[str, Any], Arrays]:
    header = {
        "cycle": analysis.cycle,
        "time": analysis.time,
        "diagnostics": analysis.diagnostics,
        "sensors": analysis.sensors,
    }
    if analysis.set_aside:
        header["set_aside"] = [list(aside) for aside in analysis.set_aside]
    return header, {"summary": analysis.summary, "innovations": analysis.innovations}


def analysis_from(header: dict[str, Any], arrays: Arrays) -> Analysis:
    return Analysis(
        header["cycle"],
        header["time"],
        arrays["summary"],
        header["diagnostics"],
        header["sensors"],
        arrays["innovations"],
        [SetAside(*aside) for aside in header.get("set_aside", ())],
    )


def encode_analysis(analysis: Analysis) -> bytes:
    return pack(*analysis_parts(analysis))


def decode_analysis(data: bytes) -> Analysis:
    return analysis_from(*unpack(data))


def state_pieces(state: State) -> list[Piece]:
    header = state._asdict()
    arrays = {} if (health := header.pop("health")) is None else {"health": health}
    arrays |= header.pop("belief").arrays()
    if forcing := header.pop("forcing"):
        arrays |= dict(zip(_FORCING, forcing, strict=True))
    arrays |= {_MEMORY + name: kept for name, kept in (header.pop("memory") or {}).items()}
    return pieces(header, arrays)


def state_from(header: dict[str, Any], arrays: Arrays, spec: ExperimentSpec) -> State:
    forcing = Forcing(*map(arrays.pop, _FORCING)) if spec.model.input_defaults else None
    cycle, time, through = header["cycle"], header["time"], header["through"]
    health = arrays.pop("health", None)
    kept = [name for name in arrays if name.startswith(_MEMORY)]
    memory = {name.removeprefix(_MEMORY): arrays.pop(name) for name in kept}
    belief = spec.chosen_filter.belief(**arrays)
    # Format 1 has no origin, and no model that needs one.
    total, origin = header["total_log_likelihood"], header.get("origin", 0.0)
    return State(cycle, time, through, total, belief, forcing, origin, health, memory)


def encode_state(state: State) -> bytes:
    return b"".join(state_pieces(state))


def decode_state(data: bytes, spec: ExperimentSpec) -> State:
    return state_from(*unpack(data), spec)


def health_bytes(start: bytes) -> int:
    """How much of an encoded state `decode_health` needs, told from its first chunk."""
    place = read_header(start)[1].get("health")
    return place.end if place else header_bytes(start)


def decode_health(start: bytes) -> NDArray[np.float64] | None:
    if not (place := read_header(start)[1].get("health")):
        return None
    return np.frombuffer(start[place.offset : place.end], "<f8").reshape(place.shape)


def chunked(data: bytes) -> list[Piece]:
    return list(in_chunks([data]))


class Snapshot(NamedTuple):
    """A stored state, as far as its name tells. The epoch keeps a fenced worker's writes apart."""

    cycle: int
    time: float
    through: float
    writer: str

    @property
    def name(self) -> str:
        return f"{self.cycle}/{self.time!r}/{self.through!r}/{self.writer}"

    @classmethod
    def named(cls, name: bytes) -> "Snapshot":
        cycle, time, through, writer = name.decode().split("/")
        return cls(int(cycle), float(time), float(through), writer)


def encode_frames(frames: Iterable[Frame]) -> bytes:
    """Each has a time of its own."""
    ordered = sorted(frames, key=lambda frame: frame.time)
    overrides = None
    if any(frame.overrides for frame in ordered):
        overrides = [frame.overrides.get(name, "") for frame in ordered for name in frame.values]
    return encode_columns(
        [frame.time for frame in ordered],
        list(accumulate(len(frame.values) for frame in ordered)),
        [name for frame in ordered for name in frame.values],
        [value for frame in ordered for value in frame.values.values()],
        overrides,
    )


def encode_columns(
    times: list[float],
    ends: list[int],
    sensors: list[str],
    values: list[float | None],
    overrides: list[str] | None,
) -> bytes:
    """As `merge_frames` in the Lua prelude takes them.

    The times rise, and `ends` counts the readings up to each. NaN is missing, as None is.
    """
    columns = {"times": list(map(repr, times)), "ends": ends, "sensors": sensors, "values": values}
    return orjson.dumps({**columns, "overrides": overrides} if overrides else columns)


def encode_payloads(values: NDArray[np.float64], overrides: list[str] | None) -> list[bytes]:
    """The fields of frames' hashes, as `decode_frame` reads them. NaN is missing."""
    payloads: list[bytes] = values.astype("<f8").view("V8").tolist()
    for index in np.flatnonzero(np.isnan(values)).tolist():
        payloads[index] = _NO_VALUE if overrides and overrides[index] else b""
    if overrides:
        return [value + own.encode() for value, own in zip(payloads, overrides, strict=True)]
    return payloads


def decode_frame(time: bytes, fields: list[bytes]) -> Frame:
    """From a frame's hash: by sensor, a double and then any override, or nothing if missing."""
    sensors, payloads = map(bytes.decode, fields[::2]), fields[1::2]
    joined = b"".join(payloads)
    if len(joined) == _VALUE.size * len(payloads) and all(payloads):
        values = struct.unpack(f"<{len(payloads)}d", joined)
        return Frame(float(time), dict(zip(sensors, values, strict=True)))
    frame = Frame(float(time))
    for sensor, payload in zip(sensors, payloads, strict=True):
        value = _VALUE.unpack_from(payload)[0] if payload else math.nan
        frame.values[sensor] = None if math.isnan(value) else value
        if len(payload) > _VALUE.size:
            frame.overrides[sensor] = payload[_VALUE.size :].decode()
    return frame
