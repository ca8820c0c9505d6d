"""Sorting readings on disk: runs that are sorted in memory, then merged page by page."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from assimilo_service.bulk.scratch import DiskArray, Rows, Scratch

KEYS = ("time", "sensor", "order")
# A merge holds about one run, and a page of each of the others.
PAGES_IN_A_RUN = 128


def in_order(rows: Rows, keys: tuple[str, ...] = KEYS) -> Rows:
    """Rows that `keys` do not tell apart keep their order."""
    return rows.take(np.lexsort([rows[name] for name in reversed(keys)]))


def joined(parts: list[Rows]) -> Rows:
    """Far quicker than `np.concatenate`, which copies field by field."""
    return np.frombuffer(b"".join(part.data for part in parts), parts[0].dtype)


class Runs:
    """Rows with the fields in `KEYS`, of which `order` counts them as they came."""

    def __init__(self, scratch: Scratch, dtype: np.dtype[np.void], run_rows: int) -> None:
        self._rows = DiskArray(scratch, dtype)
        self._page = max(run_rows // PAGES_IN_A_RUN, 2)
        self._run_pages = max(run_rows // self._page, 2)
        self._run_ends = [0]
        self._page_starts: list[Rows] = []
        self._page_heads: list[Rows] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, run: Rows) -> None:
        start = len(self._rows)
        run["order"] = np.arange(start, start + len(run))
        run = in_order(run, KEYS[:-1])
        self._rows.append(run)
        self._run_ends.append(len(self._rows))
        self._page_starts.append(np.arange(start, start + len(run), self._page))
        self._page_heads.append(run[:: self._page].copy())

    def as_they_came(self) -> Iterator[Rows]:
        """The runs; within each, `order` tells the rest."""
        return (self._rows[start:stop] for start, stop in pairwise(self._run_ends))

    def merged(self) -> Iterator[Rows]:
        if len(self._page_heads) < 2:
            yield from self.as_they_came()
            return
        heads = joined(self._page_heads)
        edges = np.concatenate([*self._page_starts, [len(self._rows)]])
        pages = np.lexsort([heads[name] for name in reversed(KEYS)])
        waiting = heads[:0]
        for first in range(0, len(pages), self._run_pages):
            taken = pages[first : first + self._run_pages]
            read = [self._rows[edges[page] : edges[page + 1]] for page in taken]
            rows = in_order(joined([waiting, *read]))
            # No page that is still on disk begins before the last one taken.
            ready = int(np.argmax(rows["order"] == heads[taken[-1]]["order"])) + 1
            yield rows[:ready]
            waiting = rows[ready:]
        if len(waiting):
            yield waiting
