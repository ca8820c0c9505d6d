"""What a worker keeps of experiments between their turns."""

import gc
import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from assimilo_core import Assimilator, State
from assimilo_store.spec import StoredSpec
from assimilo_worker.footprint import footprint

# When room is short, the states that only rewinds need keep this share of it.
REWIND_SHARE = 1 / 4
# What was evicted may refer to itself, and then stays until it is collected. It gets this share.
GARBAGE_SHARE = 1 / 8
# Caches grow, so they are measured again after this many times as much work as measuring takes.
_WORK_PER_MEASURE = 50


@dataclass
class Loaded:
    version: int
    spec: StoredSpec
    assimilator: Assimilator
    _size: int = 0
    _work_left: float = 0.0

    def worked(self, seconds: float) -> None:
        self._work_left -= seconds

    @property
    def size(self) -> int:
        if self._work_left <= 0:
            started = time.thread_time()
            # A model may know of memory that Python cannot see.
            self._size = max(
                footprint((self.spec, self.assimilator)), self.spec.model.cached_bytes()
            )
            self._work_left = _WORK_PER_MEASURE * (time.thread_time() - started)
        return self._size


class Warm(NamedTuple):
    loaded: Loaded
    epoch: int
    states: Sequence[State]
    """Valid only if no other lease has come after `epoch`."""
    page: int = 1
    """How many readings to fetch next."""

    @property
    def size(self) -> int:
        return self.loaded.size + sum(map(footprint, self.states))


class WarmCache:
    """The least recently used lose their older states first, and then go altogether.

    The newest always stays whole, whatever its size.
    """

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._entries: OrderedDict[str, tuple[Warm, int]] = OrderedDict()
        """Each with its bytes, counting one state."""
        self._rewinds: OrderedDict[str, int] = OrderedDict()
        """The bytes of the other states, where there are any."""
        self._entry_bytes = self._rewind_bytes = self._garbage_bytes = 0

    @property
    def size(self) -> int:
        return self._entry_bytes + self._rewind_bytes + self._garbage_bytes

    def take(self, token: str) -> Warm | None:
        """An entry is out of the cache while it changes, so a turn that breaks off leaves none."""
        warm, size = self._entries.pop(token, (None, 0))
        self._entry_bytes -= size
        self._rewind_bytes -= self._rewinds.pop(token, 0)
        return warm

    def put(self, token: str, warm: Warm) -> None:
        self.take(token)
        state_bytes = footprint(warm.states[-1]) if warm.states else 0
        size = warm.loaded.size + state_bytes
        self._entries[token] = warm, size
        self._entry_bytes += size
        if len(warm.states) > 1:
            self._rewinds[token] = state_bytes * (len(warm.states) - 1)
            self._rewind_bytes += self._rewinds[token]
        self._make_room(token)

    def _make_room(self, newest: str) -> None:
        room = self._budget * (1 - GARBAGE_SHARE)
        while self._entry_bytes + self._rewind_bytes > room and len(self._entries) > 1:
            oldest = next(iter(self._rewinds), newest)
            if oldest != newest and self._rewind_bytes > room * REWIND_SHARE:
                self._trim(oldest)
            else:
                self._evict(next(iter(self._entries)))
        if self._garbage_bytes > self._budget * GARBAGE_SHARE:
            gc.collect()
            self._garbage_bytes = 0

    def _trim(self, token: str) -> None:
        warm, size = self._entries[token]
        self._entries[token] = warm._replace(states=[warm.states[-1]]), size
        self._rewind_bytes -= self._rewinds.pop(token)

    def _evict(self, token: str) -> None:
        self._garbage_bytes += self._entries[token][1]
        self.take(token)
