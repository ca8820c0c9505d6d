"""Reading an experiment's states and readings with no lease, while a worker goes on with it."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from assimilo_core import Frame, State
from assimilo_core.frames import by_cycle
from assimilo_store.connection import Connection
from assimilo_store.errors import GoneError, translated
from assimilo_store.formats import Snapshot, decode_frame
from assimilo_store.keys import key
from assimilo_store.readings import PAGE_READINGS
from assimilo_store.results import ChangedError
from assimilo_store.snapshots import load_state
from assimilo_store.spec import StoredSpec

_PAUSE_SECONDS = 0.05


class _Mark(NamedTuple):
    """The last cycle read. While its analysis keeps its revision, no reading up to it changed."""

    time: float = -math.inf
    through: float = -math.inf
    revision: int | None = None
    """None for the prior, and for the state that retention starts from."""


class _Look(NamedTuple):
    version: int
    dropped: int
    working: bool
    head: float
    """The time of the newest analysis that is up to date."""
    last: float
    """Of the newest at all. It lies further on while a late reading is worked in."""
    unseen: float
    """The earliest change that no worker has taken into account."""
    snapshots: list[Snapshot]
    revisions: dict[float, int]
    frames: list[Frame]
    more: bool


class Replay:
    """`check` is called while it waits, and may raise to end the wait."""

    def __init__(self, connection: Connection, token: str, check: Callable[[], None]) -> None:
        self._connection = connection
        self._token = token
        self._check = check
        self._version = self._look(_Mark()).version
        with translated():
            text: Any = connection.redis.get(key(token, "spec"))
        if text is None:
            raise GoneError
        self.spec = StoredSpec.read(text)

    def newest_state(self) -> State | None:
        while snapshots := self._look(_Mark()).snapshots:
            if state := self._load(snapshots[-1]):
                return state
        return None

    def since(self, start: float) -> tuple[State | None, Iterator[list[Frame]]]:
        """A state before `start`, and the cycles from there to the last that has an analysis.

        The cycles are of one version of the readings, or else end in `ChangedError`.
        """
        while True:
            look = self._look(_Mark())
            usable = [
                snapshot
                for snapshot in look.snapshots
                if snapshot.cycle == look.dropped
                or (snapshot.time < start and self._in_step(look, snapshot.time))
            ]
            if not usable:
                return None, self._cycles(_Mark(), look)
            if state := self._load(usable[-1]):
                mark = _Mark(state.time, state.through, look.revisions.get(state.time))
                return state, self._cycles(mark, look)

    def _cycles(self, mark: _Mark, first: _Look) -> Iterator[list[Frame]]:
        clock, readings = self.spec.clock, PAGE_READINGS
        while True:
            look = self._look(mark, first.last + clock.window_width, readings)
            if mark.revision is not None and not self._in_step(look, mark.time):
                self._pause()
                continue
            if (
                look.version != self._version
                or look.revisions.get(mark.time) != mark.revision
                or (mark.revision is None and look.dropped != first.dropped)
            ):
                raise ChangedError
            # A failure removes the analyses from its cycle on.
            last = min(first.last, look.last)
            frames = [frame for frame in look.frames if clock.cycle_time(frame.time) <= last]
            cycles = list(by_cycle(frames, clock))
            if not look.more or len(frames) < len(look.frames):
                yield from cycles
                return
            # The page may end inside a window.
            if not (whole := cycles[:-1]):
                readings *= 4
                continue
            end = clock.cycle_time(whole[-1][0].time)
            if not self._in_step(look, end):
                self._pause()
                continue
            if end not in look.revisions:
                raise ChangedError
            mark = _Mark(end, whole[-1][-1].time, look.revisions[end])
            yield from whole

    def _in_step(self, look: _Look, until: float) -> bool:
        """Whether the analyses up to a time are those of the stored readings."""
        touched = look.unseen < math.inf and self.spec.clock.cycle_time(look.unseen) <= until
        return not look.working or (look.head >= until and not touched)

    def _pause(self) -> None:
        time.sleep(_PAUSE_SECONDS)
        self._check()

    def _load(self, snapshot: Snapshot) -> State | None:
        """None if a commit has just dropped it."""
        self._check()
        return load_state(self._connection, self._token, snapshot, self.spec)

    def _look(self, mark: _Mark, until: float = math.inf, readings: int = 0) -> _Look:
        bounds = map(repr, (mark.time, mark.through, until))
        reply = self._connection.run("replay", self._token, *bounds, readings)
        if reply is None:
            raise GoneError
        version, dropped, working, head, last, unseen, names, times, revisions, frames, more = reply
        return _Look(
            int(version),
            int(dropped),
            bool(working),
            float(head),
            float(last),
            float(unseen),
            [Snapshot.named(name) for name in names],
            {float(at): int(number) for at, number in zip(times, revisions, strict=True) if number},
            [decode_frame(*frame) for frame in frames],
            bool(more),
        )
