"""Who has which share of one forecast, and what has come back."""

import threading
import time
from collections import deque
from collections.abc import Iterable

from assimilo_core.arrays import Floats


class Board:
    """Between the lease holder's thread and its dealer's. A share is a range of members."""

    def __init__(self, advanced: Floats, shares: Iterable[range]) -> None:
        self._advanced = advanced
        self._waiting = deque(shares)
        self._unfinished = set(self._waiting)
        self._lent: dict[range, float] = {}
        """Since when, oldest first."""
        self._changed = threading.Condition()
        self.helped = 0
        """The members that came back from helpers."""
        self.late = 0
        """The shares that the holder took back."""

    def is_open(self) -> bool:
        return bool(self._unfinished)

    def needs(self, share: range) -> bool:
        return share in self._unfinished

    def can_lend(self) -> bool:
        return bool(self._waiting)

    def take(self, patience: float) -> range | None:
        """For the holder: a share that no one has, or else one that has been out for `patience`
        seconds. None once all are finished."""
        with self._changed:
            while self._unfinished:
                if self._waiting:
                    return self._waiting.popleft()
                share, since = next(iter(self._lent.items()))
                if (left := since + patience - time.monotonic()) <= 0:
                    del self._lent[share]
                    self.late += 1
                    return share
                self._changed.wait(left)
            return None

    def lend(self) -> range | None:
        with self._changed:
            if not self._waiting:
                return None
            share = self._waiting.pop()
            self._lent[share] = time.monotonic()
            return share

    def give_back(self, share: range) -> None:
        with self._changed:
            if self._lent.pop(share, None) is not None:
                self._waiting.append(share)
                self._changed.notify()

    def finish(self, share: range, members: Floats, by_helper: bool = False) -> None:
        """The first result counts. Once all are in, nothing touches the ensemble again."""
        with self._changed:
            if share in self._unfinished:
                self._advanced[:, share.start : share.stop] = members
                self._unfinished.remove(share)
                self._lent.pop(share, None)
                self.helped += len(share) * by_helper
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._unfinished.clear()
            self._waiting.clear()
