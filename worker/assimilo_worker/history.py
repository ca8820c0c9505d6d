"""The states that an experiment can rewind to: the last few in memory, fewer and fewer stored."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from itertools import count

from assimilo_core import State
from assimilo_store.formats import Snapshot
from assimilo_worker.garbage import give_back_memory

RECENT_STATES = 32
RECENT_BYTES = 32 << 20
# Of one experiment's snapshots. Those that it cannot do without may take more.
STORED_BYTES = 2 << 30
# A power of two: the fewest cycles between two stored snapshots.
SPACING = 16
# Retention drops history in steps of at most this share of what it keeps.
RETENTION_STEP = 1 / 8


def state_bytes(state: State) -> int:
    return sum(array.nbytes for array in state.belief.arrays().values())


class History:
    def __init__(
        self, recent: Iterable[State], stored: list[Snapshot], dropped: int, epoch: int
    ) -> None:
        self.recent = deque(recent)
        self.stored = stored
        self.unwritten: dict[Snapshot, State] = {}
        self.retained: int | None = None
        """The cycles that retention keeps."""
        self.present = math.inf
        """Retention counts back from this time, so that a fast clock cannot push the rest out."""
        self._dropped = dropped
        self._writers = (f"{epoch}-{number}" for number in count())

    def rewind(self, time: float, load: Callable[[Snapshot], State]) -> State | None:
        """Forget the states from `time` on, and return the newest that is left."""
        while self.recent and self.recent[-1].time >= time:
            self.recent.pop()
        self.stored = [snapshot for snapshot in self.stored if snapshot.time < time]
        if self.stored and (not self.recent or self.recent[-1].cycle < self.stored[-1].cycle):
            self.recent = deque([load(self.stored[-1])])
        return self.recent[-1] if self.recent else None

    def add(self, state: State) -> None:
        self.recent.append(state)
        if len(self.recent) > min(RECENT_STATES, max(1, RECENT_BYTES // state_bytes(state))):
            self.recent.popleft()
        if state.cycle % min(SPACING, self._step) == 0:
            self.mark(state)

    def mark(self, head: State) -> None:
        """Have `head` stored by the next commit, and thin the snapshots before it."""
        if not self.stored or self.stored[-1].cycle != head.cycle:
            snapshot = Snapshot(head.cycle, head.time, head.through, next(self._writers))
            self.stored.append(snapshot)
            self.unwritten[snapshot] = head
        counted, size = self._last_counted(), state_bytes(head)
        # Where memory holds only the head, a reading for its cycle would otherwise replay many.
        newest = self.stored[-2:] if 2 * size > RECENT_BYTES else self.stored[-1:]
        older = self.stored[: -len(newest)]
        self.stored = [s for s in older if self._worth_keeping(s.cycle, head.cycle, counted)]
        self.stored += newest
        if (excess := len(self.stored) - STORED_BYTES // size) > 0:
            self._shed(excess, newest)
        self.unwritten = {s: self.unwritten[s] for s in self.stored if s in self.unwritten}

    def skip_short_lived(self, waiting: int) -> None:
        """Store no snapshot before the head that so many `waiting` cycles would thin out again."""
        head, counted = self.stored[-1], self._last_counted()
        for snapshot in list(self.unwritten):
            if snapshot != head and not self._worth_keeping(
                snapshot.cycle, head.cycle + waiting, counted
            ):
                self.stored.remove(snapshot)
                del self.unwritten[snapshot]

    def horizon(self) -> Snapshot | None:
        """The snapshot up to which retention can now drop everything."""
        if self.retained is None:
            return None
        last = self._last_counted() - self.retained
        return next((s for s in reversed(self.stored) if self._dropped < s.cycle <= last), None)

    def committed(self, dropped: int) -> None:
        self._dropped = dropped
        self.stored = [snapshot for snapshot in self.stored if snapshot.cycle >= dropped]
        if any(state_bytes(state) > RECENT_BYTES for state in self.unwritten.values()):
            # An exception that was handled can keep its frames, and with them a whole ensemble.
            give_back_memory()
        self.unwritten = {}

    @property
    def _step(self) -> int:
        if self.retained is None:
            return SPACING
        return 1 << int(math.log2(max(self.retained * RETENTION_STEP, 1)))

    def _shed(self, count: int, needed: list[Snapshot]) -> None:
        """The oldest go, since most late readings are recent; but not what retention rests on."""
        later = [snapshot for snapshot in self.stored if snapshot.cycle != self._dropped]
        if self.retained:
            needed = needed + [s for s in later if s.cycle % self._step == 0][:1]
        spare = [snapshot for snapshot in later if snapshot not in needed][:count]
        self.stored = [snapshot for snapshot in self.stored if snapshot not in spare]

    def _last_counted(self) -> int:
        return next((s.cycle for s in reversed(self.stored) if s.time <= self.present), 0)

    def _worth_keeping(self, cycle: int, head: int, counted: int) -> bool:
        """A multiple of 2ⁿ lasts for 2ⁿ⁺¹ cycles, so a rewind overshoots by about its length."""
        if cycle == self._dropped:
            return True
        age, power = head - cycle, cycle & -cycle
        if (
            self.retained
            and power >= self._step
            and 0 <= counted - cycle < self.retained + self._step
        ):
            return True
        return power >= SPACING and age < 2 * power
