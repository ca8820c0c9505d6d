"""Members that the forecast lost, or failed to tell apart."""

import numpy as np
from numpy.typing import NDArray

from assimilo_core.arrays import Floats, Mask, row_blocks
from assimilo_core.beliefs import Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.errors import DivergenceError, quoted
from assimilo_core.jit import kernel
from assimilo_core.passage import without_biases

OVERFLOW = 1e140
# A member this many times larger than the typical one is on its way there.
RUNAWAY = 1e8
# Of the healthy members' std: enough to part a copy from its donor.
COPY_JITTER = 0.1
# Noise leaves copies only where it vanishes or meets a bound, and so many members show that.
SAMPLE = 4096
USUAL_CAUSES = (
    "a wild reading, too long a `dt`, or a formula taken outside its domain can cause that"
)
ROUGH_ANALYSIS = (
    "a wild reading, or a prior or an analysis with steep steps, can make this field too fast for "
    "its `dt`. Use `eakf` with `localization` and `adaptive` inflation, or a shorter `dt`"
)


def screen_members(forecast: Ensemble, cycle: Cycle, replace: bool) -> Ensemble:
    """Replace members that overflowed, and report them and any duplicates."""
    sizes, largest, keys = _inspect(forecast.members[: cycle.model.dimension])
    count = len(sizes)
    keys = keys if largest < np.inf else keys[np.isfinite(sizes)]
    spared = count > SAMPLE and cycle.model.noisy.all() and not _duplicates(keys[:SAMPLE])
    duplicates = 0 if spared else _duplicates(keys)
    cycle.figures["members_replaced"] = 0
    if duplicates:
        cycle.warn("duplicate_members", f"{duplicates} of {count} members are copies of others")
    if largest < RUNAWAY:
        return forecast
    failed = ~(sizes < OVERFLOW)
    if failed.all() or (failed.any() and not replace):
        peaks = np.maximum(forecast.members.max(axis=1), -forecast.members.min(axis=1))
        row = int((~(peaks < OVERFLOW)).argmax())
        raise DivergenceError(
            f"{'all' if failed.all() else f'{failed.sum()} of'} {count} members overflowed in "
            f"the forecast, in {quoted(cycle.model.names[row])} for one; "
            + (ROUGH_ANALYSIS if without_biases(cycle.model).smooth else USUAL_CAUSES)
        )
    if replace:
        failed |= sizes > RUNAWAY * (1 + np.quantile(sizes[~failed], 0.5, method="lower"))
    if not failed.any():
        return forecast
    cycle.figures["members_replaced"] = int(failed.sum())
    cycle.warn(
        "members_replaced",
        f"{failed.sum()} of {count} members overflowed and were redrawn from the others",
    )
    return _redraw(forecast, failed, cycle)


def _redraw(forecast: Ensemble, failed: Mask, cycle: Cycle) -> Ensemble:
    generator, size = cycle.randomness.stream("replacement"), cycle.model.dimension
    healthy = np.flatnonzero(~failed)
    parents = np.arange(len(failed))
    parents[failed] = generator.choice(healthy, int(failed.sum()))
    members = forecast.members.take(parents, axis=1)
    for rows in row_blocks(size, len(failed)):
        spread = forecast.members[rows, healthy].std(axis=1, keepdims=True)
        noise = generator.standard_normal((len(spread), int(failed.sum())))
        members[rows, failed] += COPY_JITTER * spread * noise
    cycle.confine(members)
    # A copy takes its donor's weight, which keeps equal weights equal.
    weights = np.ascontiguousarray(forecast.weights[:, parents])
    weights[weights.sum(axis=1) == 0] = 1
    return Ensemble(members, weights / weights.sum(axis=1, keepdims=True), forecast.clusters)


@kernel
def _inspect(members: Floats) -> tuple[Floats, float, NDArray[np.uint64]]:
    """Each member's sum of magnitudes, the largest (NaN if any is), and a key that copies share."""
    size, count = members.shape
    sizes, marks = np.empty(count), np.empty(count)
    for member in range(count):
        # Adding zero gives both zeros one key.
        sizes[member], marks[member] = abs(members[0, member]), members[0, member] + 0.0
    for i in range(1, size):
        values = members[i]
        for member in range(count):
            sizes[member] += abs(values[member])
            marks[member] += values[member] * (1 + i / size)
    # Magnitudes order as their bits do, with NaN last, and integers' maxima vectorize.
    bits, largest = sizes.view(np.uint64), np.uint64(0)
    for member in range(count):
        largest = max(largest, bits[member])
    return sizes, np.uint64(largest).view(np.float64), marks.view(np.uint64)


@kernel
def _duplicates(keys: NDArray[np.uint64]) -> int:
    """By an open hash table; a sort would cost more than the rest together."""
    table, duplicates = np.full(4 * len(keys) + 1, -1, np.int32), 0
    for member in range(len(keys)):
        slot = np.int64(keys[member] % np.uint64(len(table)))
        while table[slot] >= 0 and keys[table[slot]] != keys[member]:
            slot = np.int64(slot + 1 if slot + 1 < len(table) else 0)
        duplicates += table[slot] >= 0
        table[slot] = member
    return duplicates
