"""Reading a little of many analyses, readings or members, in steps that keep Redis responsive."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from assimilo_core.arrays import Floats
from assimilo_core.quality.rules import SetAside
from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import GoneError
from assimilo_store.experiments import Experiment
from assimilo_store.results import Span
from assimilo_store.snapshots import StoredState, read_state

# What one script may work through: a few milliseconds.
_STEP_BYTES, _STEP_CYCLES, _STEP_FIELDS = 4 << 20, 1000, 8000


class Extent(NamedTuple):
    cycles: range
    frames: range
    """The times that have readings, numbered as cycles are."""
    newest: float
    """The time of the experiment's newest analysis, in the span or not."""


class Excerpt(NamedTuple):
    cycle: int
    time: float
    diagnostics: bytes
    """As JSON."""
    summary: Floats
    """(rows, chosen variables)"""
    innovations: Floats
    """(readings, 2): some of the innovations, each with its expected variance."""
    read: Floats
    """By chosen sensor, its value at this very time, or NaN."""


class StoredReading(NamedTuple):
    sensor: str
    time: float
    value: float
    override: bytes


class Changes(NamedTuple):
    revision: int
    earliest: float
    """What was known from this time on is void. Infinite if nothing has changed."""
    latest: float
    set_aside: list[tuple[float, bytes]]
    """The time of each cycle that may have rejected a reading, and JSON for `decode_set_aside`."""


class Members(NamedTuple):
    cycle: int
    time: float
    values: Floats | None
    weights: Floats | None
    """Both are None for a Gaussian."""


class Excerpts:
    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection

    async def extent(self, experiment: Experiment, span: Span) -> Extent:
        reply = await self._run("extent", experiment, *map(repr, span))
        first, last, first_frame, last_frame, newest = reply
        return Extent(range(first, last + 1), range(first_frame, last_frame + 1), float(newest))

    async def of_cycles(
        self,
        experiment: Experiment,
        cycles: Sequence[int],
        variables: Sequence[int],
        *,
        rows: int = 5,
        innovations: int = 0,
        sensors: Sequence[str] = (),
    ) -> list[Excerpt]:
        """Those of the rising `cycles` that still exist."""
        asked = {"variables": variables, "rows": rows, "innovations": innovations}
        found: list[Excerpt] = []
        while cycles:
            text = orjson.dumps({**asked, "sensors": sensors, "cycles": cycles[:_STEP_CYCLES]})
            done, page = await self._run("excerpts", experiment, text, _STEP_BYTES)
            for cycle, time, diagnostics, *arrays in page:
                # A late reading may renumber the cycles between two steps.
                if found and float(time) <= found[-1].time:
                    continue
                summary, pairs, read = (np.frombuffer(array, "<f8") for array in arrays)
                shaped = summary.reshape(rows, len(variables)), pairs.reshape(-1, 2)
                found.append(Excerpt(cycle, float(time), diagnostics, *shaped, read))
            cycles = cycles[done:]
        return found

    async def first_readings(
        self, experiment: Experiment, sensors: Sequence[str], runs: Sequence[range]
    ) -> list[StoredReading]:
        """Each sensor's first reading in each run of `Extent.frames`."""
        if not (sensors and runs):
            return []
        step = max(_STEP_FIELDS // ((len(sensors) + 4) * max(map(len, runs))), 1)
        found = []
        for start in range(0, len(runs), step):
            ends = [(run[0], run[-1]) for run in runs[start : start + step]]
            found += await self._readings(experiment, sensors, runs=ends, exact=[])
        return found

    async def readings_at(
        self, experiment: Experiment, sensor: str, times: Sequence[float]
    ) -> list[StoredReading]:
        found = []
        for start in range(0, len(times), _STEP_CYCLES):
            exact = [(0, repr(time)) for time in times[start : start + _STEP_CYCLES]]
            found += await self._readings(experiment, [sensor], runs=[], exact=exact)
        return found

    async def changes(self, experiment: Experiment, revision: int) -> Changes:
        reached, earliest, latest, found = await self._run(
            "rejections", experiment, revision, _STEP_CYCLES, _STEP_BYTES
        )
        set_aside = [(float(time), text) for time, text in found]
        return Changes(int(reached), float(earliest), float(latest), set_aside)

    async def members(self, experiment: Experiment, variable: int) -> Members | None:
        """One variable of the newest state. Only the chunks that hold it are read."""

        async def read(stored: StoredState) -> Members:
            cycle, time = stored.snapshot.cycle, stored.snapshot.time
            if "members" not in stored.places:
                return Members(cycle, time, None, None)
            ensemble = await stored.ensemble([variable])
            return Members(cycle, time, ensemble.members[0], ensemble.weights[0])

        return await read_state(self._connection, experiment.token, read)

    async def _readings(
        self, experiment: Experiment, sensors: Sequence[str], **asked: Any
    ) -> list[StoredReading]:
        text = orjson.dumps({"sensors": sensors, **asked})
        return [
            StoredReading(
                sensors[i], float(time), memoryview(payload[:8]).cast("d")[0], payload[8:]
            )
            for i, time, payload in await self._run("readings_of", experiment, text)
        ]

    async def _run(self, script: str, experiment: Experiment, *arguments: str | bytes | int) -> Any:
        reply = await self._connection.run(script, experiment.token, *arguments)
        if reply is None:
            raise GoneError
        return reply


def decode_set_aside(text: bytes) -> list[SetAside]:
    return [SetAside(*aside) for aside in orjson.loads(text)]
