"""What a worker keeps of experiments between their turns."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

from assimilo_core import Assimilator, State
from assimilo_store.spec import StoredSpec
from assimilo_worker.history import state_bytes

# Stands for an experiment's spec, networks and the like.
_OVERHEAD_BYTES = 128 << 10


class Loaded(NamedTuple):
    version: int
    spec: StoredSpec
    assimilator: Assimilator


class Warm(NamedTuple):
    loaded: Loaded
    epoch: int
    states: Sequence[State]
    """Valid only if no other lease has come after `epoch`."""

    @property
    def size(self) -> int:
        model = self.loaded.spec.model
        return _OVERHEAD_BYTES + model.cached_bytes() + sum(map(state_bytes, self.states))


class WarmCache:
    """The least recently used go first. The newest always stays, whatever its size."""

    def __init__(self, budget: int) -> None:
        self._entries: OrderedDict[str, tuple[Warm, int]] = OrderedDict()
        self._room = budget

    def take(self, token: str) -> Warm | None:
        """An entry is out of the cache while it changes, so a turn that breaks off leaves none."""
        warm, size = self._entries.pop(token, (None, 0))
        self._room += size
        return warm

    def put(self, token: str, warm: Warm) -> None:
        self.take(token)
        size = warm.size
        self._entries[token] = warm, size
        self._room -= size
        while self._room < 0 and len(self._entries) > 1:
            self.take(next(iter(self._entries)))
