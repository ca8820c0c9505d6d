"""Quantiles of weighted members. They interpolate, each member at the middle of its weight."""

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.jit import kernel

# Of an equal share. A member of no weight to speak of would still pull the interpolation its way.
NEGLIGIBLE = 1e-6
# So many numbers are sorted at a time, and stay in the processor's cache.
BLOCK = 32_768
# From here on it pays to sort only the members near each quantile.
MANY_MEMBERS = 8192
# A histogram that reaches this many stds from the mean holds the 5% and 95% points (Cantelli).
BINS, REACH = 4096, 4.5


def fill_quantiles(
    summary: Floats, levels: Floats, members: Floats, weights: Floats, clusters: Integers
) -> None:
    """Below the means and stds in (2 + levels, variables) `summary`. `levels` ascend."""
    size, count = members.shape
    least = NEGLIGIBLE / count
    if count >= MANY_MEMBERS:
        for i in range(size):
            values, shares = _condensed(
                members[i], weights[clusters[i]], least, levels, summary[0, i], summary[1, i]
            )
            _weighted(summary, i, levels, values, values.argsort(), shares, _ONE_CLUSTER, 0.0)
        return
    rows, equal = BLOCK // count, _are_equal(weights)
    for first in range(0, size, rows):
        block = members[first : first + rows]
        if equal:
            _unweighted(summary, first, levels, np.sort(block))
        else:
            order = block.argsort()
            _weighted(summary, first, levels, block, order, weights, clusters[first:], least)


def plain_quantiles(values: Floats, shares: Floats, levels: Floats) -> Floats:
    """Of one variable. The plain twin of `fill_quantiles`."""
    order = values.argsort()
    order = order[shares[order] >= NEGLIGIBLE / len(values)]
    return np.asarray(np.interp(levels, shares[order].cumsum() - shares[order] / 2, values[order]))


_ONE_CLUSTER: Integers = np.zeros(1, np.int64)


@kernel
def _are_equal(weights: Floats) -> bool:
    for cluster in range(len(weights)):
        for member in range(weights.shape[1]):
            if weights[cluster, member] != weights[0, 0]:
                return False
    return True


@kernel
def _unweighted(summary: Floats, first: int, levels: Floats, ranked: Floats) -> None:
    """For the variables from `first` on, whose sorted members are the rows of `ranked`."""
    rows, count = ranked.shape
    for number in range(len(levels)):
        place = min(max(levels[number] * count - 0.5, 0.0), count - 1.0)
        below = int(place)
        above, fraction = min(below + 1, count - 1), place - below
        for i in range(rows):
            low = ranked[i, below]
            summary[2 + number, first + i] = low + fraction * (ranked[i, above] - low)


@kernel
def _weighted(
    summary: Floats,
    first: int,
    levels: Floats,
    block: Floats,
    order: Integers,
    weights: Floats,
    clusters: Integers,
    least: float,
) -> None:
    """For the variables from `first` on, whose members are the rows of `block`."""
    for i in range(len(block)):
        found, below, last_level, last_value = 0, 0.0, 0.0, np.nan
        for rank in range(block.shape[1]):
            share = weights[clusters[i], order[i, rank]]
            if share < least:
                continue
            value, level = block[i, order[i, rank]], below + share / 2
            while found < len(levels) and levels[found] <= level:
                fraction = (level - levels[found]) / (level - last_level)
                step = 0.0 if below == 0 else fraction * (value - last_value)
                summary[2 + found, first + i] = value - step
                found += 1
            below, last_level, last_value = below + share, level, value
        for rest in range(found, len(levels)):
            summary[2 + rest, first + i] = last_value


@kernel
def _condensed(
    values: Floats, shares: Floats, least: float, levels: Floats, mean: float, std: float
) -> tuple[Floats, Floats]:
    """(1, fewer) members and weights with the same quantiles.

    In a histogram, the bin that holds a quantile and the occupied bin on each side of it keep
    their members. Each run of other bins becomes one member, with all their weight.
    """
    count = len(values)
    bins, scale = np.empty(count, np.uint16), BINS / (2 * REACH * std)
    for member in range(count):
        place = (values[member] - mean) * scale + BINS / 2
        place = place if place > 0 else 0.0
        inside = np.int32(place if place < BINS - 1 else BINS - 1)
        bins[member] = BINS if shares[member] < least else inside
    masses = np.zeros(BINS + 1)
    for member in range(count):
        masses[bins[member]] += shares[member]

    kept = np.zeros(BINS + 1, np.bool_)
    found, below, previous, follows = 0, 0.0, -1, False
    for this in range(BINS):
        if masses[this] > 0:
            below += masses[this]
            kept[this], follows = follows, False
            while found < len(levels) and levels[found] <= below:
                kept[this] = kept[max(previous, 0)] = follows = True
                found += 1
            previous = this

    few, weights, length = np.empty(count + len(levels)), np.empty(count + len(levels)), 0
    for member in range(count):
        if kept[bins[member]]:
            few[length], weights[length] = values[member], shares[member]
            length += 1
    lump = 0.0
    for this in range(BINS):
        if not kept[this]:
            lump += masses[this]
        elif lump > 0:
            few[length], weights[length] = mean + (this - 0.5 - BINS / 2) / scale, lump
            length, lump = length + 1, 0.0
    return few[:length].reshape(1, length), weights[:length].reshape(1, length)
