"""One worker's turn at one experiment: rewind, compute, commit, linger."""

import faulthandler
import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from assimilo_core import Analysis, Assimilator, DivergenceError, Frame, State
from assimilo_core.frames import by_cycle
from assimilo_store.leases import Committed, Failure, Lease, News, Progress
from assimilo_worker.history import History
from assimilo_worker.metrics import Meter
from assimilo_worker.warm import Loaded, Warm

log = logging.getLogger(__name__)

# A backlog is committed, and gives way to other experiments, this often.
SLICE_SECONDS = 0.1
SLICE_BYTES = 16 << 20
LINGER_SECONDS = 1.0
# Late readings come in bursts: a replay waits for a pause in them, but not for ever.
PAUSE_SECONDS, LONGEST_SETTLING_SECONDS = 0.1, 2.0
FEWEST_READINGS, USUAL_READINGS, MOST_READINGS = 500, 10_000, 40_000
# After a worker is lost, this many cycles are committed one by one, to find the one at fault.
CAREFUL_CYCLES = 64


class Turn:
    def __init__(
        self, lease: Lease, warm: Warm | None, stopping: threading.Event, cycle_timeout: float
    ) -> None:
        self._lease = lease
        self._stopping = stopping
        self._cycle_timeout = cycle_timeout
        self._log = logging.LoggerAdapter(log, {"experiment": lease.experiment_id})
        self._meter = Meter()
        self._seen = lease.seen
        self._page = USUAL_READINGS
        self._careful = CAREFUL_CYCLES if lease.attempts else 0
        unbroken = warm is not None and warm.epoch == lease.epoch - 1
        recent = warm.states if warm and unbroken else ()
        self._history = History(recent, lease.snapshots, lease.dropped, lease.epoch)
        self._loaded = warm.loaded if warm else self._load(lease.version)
        self._state: State | None = None
        self._rewind(math.inf)

    def run(self) -> Warm:
        """Work until nothing is left, another experiment waits, or the worker stops."""
        while True:
            committed = self._advance()
            if committed.failed or committed.others_waiting or self._stopping.is_set():
                break
            if not (committed.has_work or self._lease.linger(self._seen, LINGER_SECONDS)):
                break
        return Warm(self._loaded, self._lease.epoch, self._history.recent)

    def _advance(self) -> Committed:
        cycles, more = self._next_cycles()
        start = self._state
        with self._watchdog():
            analyses, failure = self._compute(cycles)
        if self._state:
            self._history.mark(self._state)
        progress = Progress(
            seen=self._seen,
            start=start,
            end=self._state,
            analyses=analyses,
            caught_up=not more and next(cycles, None) is None and not failure,
            snapshots=self._history.stored,
            new_snapshots=self._history.unwritten,
            window_width=self._loaded.spec.clock.window_width,
            failure=failure,
            horizon=self._history.horizon(),
            metrics=self._meter.drain(),
        )
        committed = self._lease.commit(progress)
        self._history.committed(committed.dropped)
        if failure and committed.failed:
            self._log.warning("failed: %s", failure.error)
        # Fetch about what the next slice can use.
        taken = sum(max(len(analysis.sensors), 8) for analysis in analyses)
        used_up = progress.caught_up
        self._page = USUAL_READINGS if used_up else min(FEWEST_READINGS + 2 * taken, MOST_READINGS)
        return committed

    def _next_cycles(self) -> tuple[Iterator[list[Frame]], bool]:
        """Whole cycles that follow the state, once it has been rewound past every change."""
        page = self._page
        while True:
            news = self._look(page)
            clock = self._loaded.spec.clock
            if self._state and self._reaches(news, self._state):
                self._replay_from(self._settle(news, self._state))
                continue
            cycles = by_cycle(news.frames, clock)
            if not (news.more and clock.window):
                return cycles, news.more
            # The page may end inside a window.
            if whole := list(cycles)[:-1]:
                return iter(whole), True
            page *= 4

    def _look(self, readings: int) -> News:
        after = self._state.through if self._state else -math.inf
        news = self._lease.look(self._seen, after, readings)
        self._seen = news.position
        if news.version != self._loaded.version:
            self._loaded = self._load(news.version)
        self._history.retained = self._loaded.spec.retention.cycles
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
            and self._lease.linger(self._seen, PAUSE_SECONDS)
        ):
            news = self._look(0)
            earliest = min(earliest, news.earliest)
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
            except Exception as error:
                return analyses, self._failure(error, frames[0])
            analyses.append(analysis)
            self._history.add(self._state)
            after = time.perf_counter()
            self._meter.cycle(after - before)
            before = after
            if self._careful:
                self._careful -= 1
                break
            if (
                after - started > SLICE_SECONDS
                or len(analyses) * analysis.summary.nbytes > SLICE_BYTES
            ):
                break
        return analyses, None

    def _failure(self, error: Exception, frame: Frame) -> Failure:
        cause = str(error)
        if isinstance(error, MemoryError):
            cause = "the worker ran out of memory"
        elif not isinstance(error, DivergenceError):
            self._log.exception("a cycle raised an unexpected error")
            cause = f"{type(error).__name__}: {error}"
        clock = self._loaded.spec.clock
        at = clock.cycle_time(frame.time)
        cycle = self._state.cycle + 1 if self._state else 1
        return Failure(f"cycle {cycle}, at time {clock.show(at)}: {cause}", at)

    def _load(self, version: int) -> Loaded:
        spec = self._lease.spec()
        with self._watchdog():
            return Loaded(version, spec, Assimilator(spec))

    @contextmanager
    def _watchdog(self) -> Iterator[None]:
        """Nothing interrupts a compiled kernel, so a hung worker ends its whole process."""
        faulthandler.dump_traceback_later(self._cycle_timeout + SLICE_SECONDS, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
