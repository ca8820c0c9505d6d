"""What a commit adds to the counters that gateways publish."""

from bisect import bisect_left
from collections import Counter

from assimilo_store.counters import CYCLE_BUCKETS, bucket_name


class Meter:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._buckets: Counter[int] = Counter()
        self._seconds = 0.0

    def cycle(self, seconds: float) -> None:
        self._buckets[bisect_left(CYCLE_BUCKETS, seconds)] += 1
        self._seconds += seconds

    def replay(self, cycles: int) -> None:
        self._counts.update(replays=1, replayed_cycles=cycles)

    def drain(self) -> dict[str, float]:
        buckets = {bucket_name(CYCLE_BUCKETS[i]): count for i, count in self._buckets.items()}
        totals: dict[str, float] = {**self._counts, **buckets, "cycle_seconds": self._seconds}
        self._counts, self._buckets, self._seconds = Counter(), Counter(), 0.0
        return totals
