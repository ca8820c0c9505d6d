"""Reading analyses and states."""

import math
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

from assimilo_core import Analysis
from assimilo_store.bulk import WHOLE, Wanted, fill, is_stub
from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import GoneError, StoreError, UnavailableError
from assimilo_store.experiments import Experiment
from assimilo_store.formats import decode_analysis
from assimilo_store.snapshots import MOST_ATTEMPTS, StoredState, read_state

Result = TypeVar("Result")

# A page stops early once it holds this much.
PAGE_BYTES = 16 << 20
_RANGE_ANALYSES, _RANGE_BYTES = 2000, 4 << 20


class ChangedError(StoreError):
    """What was read so far has been revised. Reading again from the start may work."""


class Span(NamedTuple):
    """Times, with both ends included."""

    start: float = -math.inf
    end: float = math.inf

    def holds(self, time: float) -> bool:
        return self.start <= time <= self.end


ALL_TIMES = Span()


class _Stored(NamedTuple):
    time: float
    revision: int
    encoded: bytes | None
    """None where the analysis at this time was removed."""


class Entry(_Stored):
    wanted: Wanted = WHOLE
    filled: Analysis | None = None
    """What is wanted of a large analysis, whose record is only a stub."""

    @property
    def is_stub(self) -> bool:
        return bool(self.encoded and is_stub(self.encoded))

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        arrays = (self.filled.summary, self.filled.innovations) if self.filled else ()
        return len(self.encoded or b"") + sum(array.nbytes for array in arrays)

    @property
    def analysis(self) -> Analysis:
        """Its summary has the variables that are wanted, in that order."""
        if self.filled:
            return self.filled
        assert self.encoded is not None
        analysis, variables = decode_analysis(self.encoded), self.wanted.variables
        if variables is None:
            return analysis
        return replace(analysis, summary=analysis.summary.take(variables, axis=1))


class Cursor(NamedTuple):
    revision: int
    """Every analysis after the cycle asked for has a later revision than this."""
    last_cycle: int
    newest_revision: int


class Results:
    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection

    async def after(
        self,
        experiment: Experiment,
        cycle: int,
        limit: int,
        span: Span = ALL_TIMES,
        wanted: Wanted = WHOLE,
    ) -> list[Entry]:
        return await self._page(experiment, "after", cycle, limit, PAGE_BYTES, span, wanted)

    async def since(
        self,
        experiment: Experiment,
        revision: int,
        limit: int,
        most_bytes: int = PAGE_BYTES,
        span: Span = ALL_TIMES,
        wanted: Wanted = WHOLE,
    ) -> list[Entry]:
        """Analyses written and removed, in the order that it happened.

        The last entry may lie outside `span`. It then only tells how far the search has come.
        """
        mode = "since_revision"
        return await self._page(experiment, mode, revision, limit, most_bytes, span, wanted)

    async def count(self, experiment: Experiment, span: Span) -> int:
        return (await self._range(experiment, span, "", 0))[0]

    async def pages(
        self, experiment: Experiment, span: Span, wanted: Wanted = WHOLE
    ) -> AsyncIterator[list[Entry]]:
        """All of `span` as it stands when the last page is read, or else `ChangedError`."""
        revision = ""
        while True:
            left, reply = await self._range(experiment, span, revision, _RANGE_ANALYSES)
            entries = await self._entries(experiment, reply, wanted, _RANGE_BYTES)
            yield entries
            if left == len(entries):
                return
            span, revision = Span(entries[-1].time, span.end), str(entries[-1].revision)

    async def newest(
        self, experiment: Experiment, limit: int = 1, wanted: Wanted = WHOLE
    ) -> list[Entry]:
        """Newest first."""
        return await self._page(experiment, "newest", 0, limit, PAGE_BYTES, ALL_TIMES, wanted)

    async def outcome(
        self, experiment: Experiment, position: int, wanted: Wanted
    ) -> tuple[Experiment, list[Entry]]:
        """The experiment afresh and, if its log is done to `position`, `newest`: in one trip."""
        if (reply := await self._connection.run("outcome", experiment.token, position)) is None:
            raise GoneError
        try:
            newest = await self._entries(experiment, reply[1], wanted, PAGE_BYTES)
        except ChangedError:
            newest = await self.newest(experiment, 1, wanted)
        return Experiment.described(reply[0]), newest

    async def cursor(self, experiment: Experiment, cycle: int) -> Cursor:
        reply = await self._connection.run("cursor", experiment.token, cycle)
        if reply is None:
            raise GoneError
        return Cursor(*map(int, reply))

    async def state(self, experiment: Experiment, *, oldest: bool = False) -> bytes | None:
        """The newest snapshot, or the one that retention starts from, encoded."""
        return await self.of_state(experiment, StoredState.encoded, oldest=oldest)

    async def of_state(
        self,
        experiment: Experiment,
        read: Callable[[StoredState], Awaitable[Result]],
        *,
        oldest: bool = False,
    ) -> Result | None:
        """What `read` takes from that snapshot. It may be called more than once."""
        return await read_state(self._connection, experiment.token, read, oldest)

    async def _page(
        self,
        experiment: Experiment,
        mode: str,
        start: int,
        limit: int,
        budget: int,
        span: Span,
        wanted: Wanted,
    ) -> list[Entry]:
        for _ in range(MOST_ATTEMPTS):
            reply = await self._connection.run(
                "results", experiment.token, mode, start, limit, budget, *map(repr, span)
            )
            if reply is None:
                raise GoneError
            with suppress(ChangedError):
                return await self._entries(experiment, reply, wanted, budget)
        raise UnavailableError("late readings kept revising these analyses; ask again")

    async def _range(
        self, experiment: Experiment, span: Span, revision: str, limit: int
    ) -> tuple[int, list[list[bytes]]]:
        reply = await self._connection.run(
            "range", experiment.token, *map(repr, span), revision, limit, _RANGE_BYTES
        )
        if reply is None:
            raise GoneError
        if reply[0] < 0:
            raise ChangedError
        return reply[0], reply[1]

    async def _entries(
        self, experiment: Experiment, reply: list[list[bytes]], wanted: Wanted, budget: int
    ) -> list[Entry]:
        """With the stubs filled, as far as that takes no more than about `budget` bytes."""
        entries = [Entry(float(at), int(revision), data) for at, revision, data in reply]
        for index, entry in enumerate(entries):
            entry.wanted = wanted
            if entry.is_stub:
                if budget <= 0:
                    return entries[:index]
                stub = entry.encoded or b""
                filled = await fill(
                    self._connection, experiment.token, entry.revision, stub, wanted
                )
                if filled is None:
                    raise ChangedError
                entry.filled = filled
                budget -= entry.size
        return entries
