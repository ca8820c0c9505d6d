"""Choosing the readings that together take most from the variance."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.interruption import may_stop
from assimilo_core.placement.outlook import NEARLY_ONE, Outlook

# Sets times the square of their size: up to this, every set is tried.
MOST_TRIED = 2_000_000
MOST_SWEEPS = 10
# A smaller share of the fall is rounding, and no reason for an exchange.
NOTICEABLE = 1e-9


class Choice(NamedTuple):
    readings: list[int]
    falls: list[float]
    """What each adds to those before it. Each is the most useful of those left."""
    optimal: bool
    """Whether every set was tried."""


def choose(outlook: Outlook, count: int, most_tried: int = MOST_TRIED) -> Choice:
    search = Search(outlook)
    offered = len(search.alone)
    optimal = count in (1, offered)
    if not optimal and math.comb(offered, count) * count**2 <= most_tried:
        chosen, optimal = search.exhaustive(count), True
    else:
        chosen = search.greedy(count, range(offered))[0]
        chosen = chosen if optimal else search.exchanged(chosen)
    if outlook.tapered and count > 1 and not outlook.is_possible(np.array(chosen)):
        return Choice(*outlook.tapered.in_turn(count), count == offered)
    return Choice(*search.greedy(count, sorted(chosen)), optimal)


class Search:
    """It asks the outlook only for the rows of readings that it has chosen at some point."""

    def __init__(self, outlook: Outlook) -> None:
        self._outlook = outlook
        self._kept: dict[int, tuple[Floats, Floats]] = {}
        self.alone = outlook.falls()

    def falls_beside(self, chosen: Sequence[int]) -> Floats:
        """What each reading would add to the `chosen`; for those themselves, minus infinity."""
        if not chosen:
            return self.alone
        may_stop()
        correlations, overlaps = map(np.array, zip(*map(self._rows, chosen), strict=True))
        # Each reading's regression on the chosen; only its residual is news.
        slopes = np.linalg.solve(correlations[:, chosen], correlations)
        news = 1 - (slopes * correlations).sum(axis=0)
        effect = self.alone + (slopes * (overlaps[:, chosen] @ slopes - 2 * overlaps)).sum(axis=0)
        falls = np.divide(np.maximum(effect, 0), news, out=np.zeros(len(news)), where=news > 0)
        falls[list(chosen)] = -np.inf
        return np.asarray(falls)

    def greedy(self, count: int, among: Sequence[int]) -> tuple[list[int], list[float]]:
        chosen: list[int] = []
        added: list[float] = []
        for _ in range(count):
            falls = self.falls_beside(chosen)
            chosen.append(among[falls[np.asarray(among)].argmax()])
            added.append(float(falls[chosen[-1]]))
        return chosen, added

    def exchanged(self, chosen: list[int]) -> list[int]:
        """Replace each in turn by the best beside the others, until nothing changes."""
        chosen, least = chosen.copy(), NOTICEABLE * self.alone.max()
        for _ in range(MOST_SWEEPS):
            before = chosen.copy()
            for slot, own in enumerate(before):
                falls = self.falls_beside(chosen[:slot] + chosen[slot + 1 :])
                if falls.max() > falls[own] + least:
                    chosen[slot] = int(falls.argmax())
            if chosen == before:
                break
        return chosen

    def exhaustive(self, count: int) -> list[int]:
        every = np.arange(len(self.alone))
        correlations = NEARLY_ONE * self._outlook.correlations(every)
        np.fill_diagonal(correlations, 1)
        sets = np.array(list(combinations(every.tolist(), count)))
        pairs = sets[:, :, None], sets[:, None, :]
        shares = np.linalg.solve(correlations[pairs], self._outlook.overlaps(every)[pairs])
        return list(sets[np.trace(shares, axis1=1, axis2=2).argmax()].tolist())

    def _rows(self, reading: int) -> tuple[Floats, Floats]:
        if reading not in self._kept:
            one = np.array([reading])
            correlations = NEARLY_ONE * self._outlook.correlations(one)[0]
            correlations[reading] = 1
            self._kept[reading] = correlations, self._outlook.overlaps(one)[0]
        return self._kept[reading]
