"""A spool as parts that keep Redis busy for ten or twenty milliseconds, or hold one time."""

from collections.abc import Iterable, Iterator

import numpy as np

from assimilo_core.batch import Tally
from assimilo_core.clock import Clock
from assimilo_service.bulk.cells import CELL, NO_OVERRIDE
from assimilo_service.bulk.scratch import Rows
from assimilo_service.bulk.sorting import joined
from assimilo_service.bulk.spool import Spool
from assimilo_store.parts import Part
from assimilo_store.readings import terms_of

# In readings. A time costs Redis as much as `TIME_COST` of them.
PART_COST, TIME_COST = 8000, 2
# A time is kept whole up to this many parts. A worker would start its cycle on the first of them,
# only to do it again, and a cycle of that many readings takes seconds.
WHOLE_TIME_PARTS = 32


def parts_of(spool: Spool, clock: Clock, part_cost: int = PART_COST) -> Iterator[Part]:
    """At least one. The first has the counts of them all."""
    names = np.array(spool.sensors, dtype=object)
    readings, tally = spool.totals.cells, spool.tally()
    for cells in _cut(spool.cells(), part_cost):
        ends = np.flatnonzero(np.diff(cells["time"], append=np.inf)) + 1
        times, overrides = cells["time"][ends - 1].tolist(), None
        if (cells["override"] != NO_OVERRIDE).any():
            overrides = list(map(spool.overrides.text, cells["override"].tolist()))
        terms = terms_of(times, clock, readings, tally)
        sensors = names[cells["sensor"]].tolist()
        yield Part(times, ends.tolist(), sensors, cells["value"], overrides, terms)
        readings, tally = 0, Tally()


def _cut(blocks: Iterable[Rows], part_cost: int) -> Iterator[Rows]:
    """Between times, unless one time is more than `WHOLE_TIME_PARTS`."""
    rest = np.zeros(0, CELL)
    for block in blocks:
        rest = joined([rest, block])
        while True:
            begins = np.diff(rest["time"][: part_cost + 1], prepend=-np.inf) != 0
            fitting = max(int(np.sum((1 + TIME_COST * begins).cumsum() <= part_cost)), 1)
            if fitting >= len(rest):
                break
            if not (end := int(np.flatnonzero(begins[: fitting + 1])[-1])):
                times = rest["time"][: WHOLE_TIME_PARTS * part_cost]
                end = int(np.searchsorted(times, times[0], "right"))
                if end == len(rest):
                    break
            yield rest[:end]
            rest = rest[end:]
    yield rest
