"""The parsed specs that a gateway keeps, within a budget."""

from collections import OrderedDict
from typing import NamedTuple

from assimilo_store.spec import StoredSpec

_CACHE_BYTES = 256 << 20


class Cached(NamedTuple):
    version: int
    spec: StoredSpec
    size: int


class SpecCache:
    """By token. The one that was used longest ago goes first."""

    def __init__(self) -> None:
        self._specs: OrderedDict[str, Cached] = OrderedDict()
        self._room = _CACHE_BYTES

    def get(self, token: str, version: int) -> StoredSpec | None:
        """At least as new as `version`."""
        cached = self._specs.get(token)
        if cached is None or cached.version < version:
            return None
        self._specs.move_to_end(token)
        return cached.spec

    def keep(self, token: str, cached: Cached) -> None:
        self.forget(token)
        self._specs[token] = cached
        self._room -= cached.size
        while self._room < 0 and len(self._specs) > 1:
            self.forget(next(iter(self._specs)))

    def forget(self, token: str) -> None:
        if cached := self._specs.pop(token, None):
            self._room += cached.size
