"""One worker's turn at one experiment: rewind, compute, commit, linger."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from itertools import chain

from assimilo_core import Analysis, Assimilator, DivergenceError, Frame, State
from assimilo_core.errors import ForecastAwaitedError
from assimilo_core.frames import by_cycle
from assimilo_store.errors import FencedError, UnreadableSpecError
from assimilo_store.leases import (
    MOST_ATTEMPTS,
    SLICE_CYCLES,
    Committed,
    Failure,
    Lease,
    News,
    Progress,
)
from assimilo_worker.history import History, state_bytes
from assimilo_worker.metrics import Meter
from assimilo_worker.warm import Loaded, Warm
from assimilo_worker.watchdog import Watchdog

log = logging.getLogger(__name__)

# A backlog is committed, and gives way to other experiments, this often.
SLICE_SECONDS = 0.1
# A commit stores several states, so a slice lasts a second for so many bytes of one, within limits.
STATE_BYTES_PER_SECOND, LONGEST_SLICE_SECONDS = 3 << 20, 0.5
SLICE_BYTES = 16 << 20
# A slice is not drawn out while more than this of its states wait in memory to be stored.
UNWRITTEN_BYTES = 16 << 20
LINGER_SECONDS = 1.0
# Late readings come in bursts: a replay waits for a pause in them, but not for ever.
PAUSE_SECONDS, LONGEST_SETTLING_SECONDS = 0.1, 2.0
FEWEST_READINGS, USUAL_READINGS, MOST_READINGS = 500, 2_500, 40_000


class Turn:
    def __init__(
        self, lease: Lease, warm: Warm | None, stopping: threading.Event, watchdog: Watchdog
    ) -> None:
        self._lease = lease
        self._stopping = stopping
        self._watchdog = watchdog
        self._log = logging.LoggerAdapter(log, {"experiment": lease.experiment_id})
        self._meter = Meter()
        self._seen = lease.seen
        self._page = warm.page if warm else USUAL_READINGS
        self._attempts, self._careful = lease.attempts, lease.careful
        self._changed_from = math.inf
        """The earliest time touched by the changes seen in this turn."""
        unbroken = warm is not None and warm.epoch == lease.epoch - 1
        recent = warm.states if warm and unbroken else ()
        self._history = History(recent, lease.snapshots, lease.dropped, lease.epoch)
        self._loaded = warm.loaded if warm else self._load(lease.version)
        self._state: State | None = None
        self._rewind(math.inf)

    def run(self) -> Warm:
        """Work until nothing is left, another experiment waits, or the worker stops."""
        news: News | None = self._look(self._page)
        while news:
            committed = self._advance(news)
            if committed.failed or committed.others_waiting or self._stopping.is_set():
                break
            if committed.has_work:
                news = self._look(self._page)
            else:
                news = self._linger(self._page, LINGER_SECONDS)
        return Warm(self._loaded, self._lease.epoch, self._history.recent, self._page)

    def _advance(self, news: News) -> Committed:
        cycles, news = self._next_cycles(news)
        if self._attempts and (suspect := next(cycles, None)):
            if failure := self._verdict(suspect[0]):
                return self._commit(self._state, [], failure)
            # Put on record where this attempt starts, in case it is lost too.
            self._commit(self._state, [])
            cycles = chain([suspect], cycles)
        self._attempts = 0
        start = self._state
        with self._watchdog.watching(self._lease.experiment_id):
            analyses, failure = self._compute(cycles)
        used_up = not failure and next(cycles, None) is None
        caught_up = used_up and not news.more
        self._page = USUAL_READINGS if caught_up else _next_page(analyses, used_up)
        self._careful = 0 if caught_up else max(self._careful - len(analyses), 0)
        # With windows, the frames do not tell how many cycles are left.
        unknown = failure or used_up or self._loaded.spec.clock.window
        waiting = 0 if unknown else news.frame_count - len(analyses)
        return self._commit(start, analyses, failure, caught_up, waiting)

    def _verdict(self, frame: Frame) -> Failure | None:
        """Fail the cycle that has cost too many workers, unless its readings have changed since."""
        clock = self._loaded.spec.clock
        until = clock.cycle_time(frame.time) + clock.window_width
        if self._attempts < MOST_ATTEMPTS or self._changed_from <= until:
            return None
        return self._failure(
            f"it crashed or hung its worker {self._attempts} times; it may need more memory, or "
            "more time than ASSIMILO_CYCLE_TIMEOUT allows",
            frame,
        )

    def _commit(
        self,
        start: State | None,
        analyses: list[Analysis],
        failure: Failure | None = None,
        caught_up: bool = False,
        waiting: int = 0,
    ) -> Committed:
        if self._state:
            self._history.mark(self._state)
            if waiting:
                self._history.skip_short_lived(waiting)
        progress = Progress(
            seen=self._seen,
            start=start,
            end=self._state,
            analyses=analyses,
            caught_up=caught_up,
            snapshots=self._history.stored,
            new_snapshots=self._history.unwritten,
            window_width=self._loaded.spec.clock.window_width,
            failure=failure,
            horizon=self._history.horizon(),
            metrics=self._meter.drain(),
        )
        committed = self._lease.commit(progress)
        self._history.committed(committed.dropped)
        if failure and committed.failed and not failure.awaiting:
            self._log.warning("failed: %s", failure.error)
        return committed

    def _next_cycles(self, news: News) -> tuple[Iterator[list[Frame]], News]:
        """Whole cycles that follow the state, rewound past every change, and the news of them."""
        page = self._page
        while True:
            clock = self._loaded.spec.clock
            if self._state and self._reaches(news, self._state):
                self._replay_from(self._settle(news, self._state))
            else:
                cycles = by_cycle(news.frames, clock)
                if not (news.more and clock.window):
                    return cycles, news
                # The page may end inside a window.
                if whole := list(cycles)[:-1]:
                    return iter(whole), news
                page *= 4
            news = self._look(page)

    @property
    def _through(self) -> float:
        return self._state.through if self._state else -math.inf

    def _look(self, readings: int) -> News:
        return self._noted(self._lease.look(self._seen, self._through, readings))

    def _linger(self, readings: int, seconds: float) -> News | None:
        news = self._lease.next_news(self._seen, self._through, readings, seconds)
        return news and self._noted(news)

    def _noted(self, news: News) -> News:
        self._seen = news.position
        self._changed_from = min(self._changed_from, news.earliest)
        if news.version != self._loaded.version:
            self._loaded = self._load(news.version)
        spec, now = self._loaded.spec, time.time()
        self._history.retained = spec.retention.cycles
        self._history.present = now if spec.follows_the_calendar(now) else math.inf
        return news

    def _reaches(self, news: News, state: State) -> bool:
        clock = self._loaded.spec.clock
        return news.earliest < math.inf and clock.cycle_time(news.earliest) <= state.time

    def _settle(self, news: News, state: State) -> float:
        """The earliest time that a burst of late changes touches."""
        earliest, deadline = news.earliest, time.monotonic() + LONGEST_SETTLING_SECONDS
        while (
            not news.awaited
            and self._reaches(news, state)
            and time.monotonic() < deadline
            and (further := self._linger(0, PAUSE_SECONDS))
        ):
            news, earliest = further, min(earliest, further.earliest)
        return earliest

    def _replay_from(self, earliest: float) -> None:
        head = self._state.cycle if self._state else 0
        self._rewind(self._loaded.spec.clock.cycle_time(earliest))
        undone = head - (self._state.cycle if self._state else 0)
        self._meter.replay(undone)
        self._log.debug("rewound %d cycles", undone)

    def _rewind(self, before: float) -> None:
        spec = self._loaded.spec
        self._state = self._history.rewind(before, lambda stored: self._lease.load(stored, spec))

    def _compute(self, cycles: Iterator[list[Frame]]) -> tuple[list[Analysis], Failure | None]:
        analyses: list[Analysis] = []
        started = before = time.perf_counter()
        for frames in cycles:
            try:
                self._state, analysis = self._loaded.assimilator.step(self._state, frames)
            except ForecastAwaitedError:
                failure = self._failure("its forecast is awaited", frames[0])
                return analyses, failure._replace(awaiting=True)
            except Exception as error:
                return analyses, self._failure(self._cause(error), frames[0])
            analyses.append(analysis)
            self._history.add(self._state)
            after = time.perf_counter()
            self._meter.cycle(after - before)
            self._loaded.worked(after - before)
            before = after
            if (
                self._careful
                or after - started > self._slice_seconds(self._state)
                or len(analyses) == SLICE_CYCLES
                or len(analyses) * analysis.summary.nbytes > SLICE_BYTES
            ):
                break
        return analyses, None

    def _slice_seconds(self, state: State) -> float:
        size = state_bytes(state)
        if size * len(self._history.unwritten) > UNWRITTEN_BYTES:
            return SLICE_SECONDS
        return min(max(size / STATE_BYTES_PER_SECOND, SLICE_SECONDS), LONGEST_SLICE_SECONDS)

    def _cause(self, error: Exception) -> str:
        if isinstance(error, MemoryError):
            return "the worker ran out of memory"
        if isinstance(error, DivergenceError):
            return str(error)
        self._log.exception("a cycle raised an unexpected error")
        return f"{type(error).__name__}: {error}"

    def _failure(self, cause: str, frame: Frame) -> Failure:
        clock = self._loaded.spec.clock
        at = clock.cycle_time(frame.time)
        cycle = self._state.cycle + 1 if self._state else 1
        return Failure(f"cycle {cycle}, at time {clock.show(at)}: {cause}", at)

    def _load(self, version: int) -> Loaded:
        try:
            spec = self._lease.spec()
        except UnreadableSpecError as error:
            self._log.warning("failed: %s", error)
            self._lease.give_up(f"on a worker, {error}")
            raise FencedError from None
        with self._watchdog.watching(self._lease.experiment_id):
            return Loaded(version, spec, Assimilator(spec))


def _next_page(analyses: list[Analysis], used_up: bool) -> int:
    """About the readings that the next slice can use: what it leaves is fetched again."""
    taken = sum(max(len(analysis.sensors), 8) for analysis in analyses)
    return min(FEWEST_READINGS + (3 * taken if used_up else taken), MOST_READINGS)
