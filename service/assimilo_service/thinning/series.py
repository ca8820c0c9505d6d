"""A few variables through time, and the figures by which the filter is judged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
from scipy.special import ndtr

from assimilo_core.arrays import Floats
from assimilo_service.thinning.readings import readings_of
from assimilo_service.thinning.strides import spread_over
from assimilo_service.thinning.viewing import Chosen, Viewing
from assimilo_store.excerpts import Excerpt

MOST_SENSORS = 8
# The error is measured on this many of the variables whose truth is known.
MOST_TRUTHS = 64
MOST_INNOVATIONS = 100
BINS = 10
ROWS = ("mean", "std", "lower", "median", "upper")


class Sample:
    """Some cycles of some variables: first those asked for, then those that are scored."""

    def __init__(self, viewing: Viewing, chosen: Chosen, variables: Sequence[int]) -> None:
        self._viewing, self._chosen = viewing, chosen
        truths = viewing.siting.truths
        self._scored = slice(len(variables), None)
        self._variables = [*variables, *spread_over(list(truths), MOST_TRUTHS)]
        self._known = [column for column, i in enumerate(self._variables) if i in truths]
        self._sensors = [truths[self._variables[column]] for column in self._known]
        self.excerpts: list[Excerpt] = []

    async def read(self, innovations: int = 0) -> None:
        self.excerpts = await self._viewing.gateway.store.excerpts.of_cycles(
            self._viewing.experiment,
            self._chosen.numbers,
            self._variables,
            innovations=innovations,
            sensors=[sensor.id for sensor in self._sensors],
        )

    def arrays(self) -> tuple[Floats, Floats]:
        """The (rows, variables, cycles) summaries, and the (variables, cycles) truth or NaN."""
        count, size = len(self.excerpts), len(self._variables)
        summaries = np.array([e.summary for e in self.excerpts]).reshape(count, len(ROWS), size)
        read = np.array([e.read for e in self.excerpts]).reshape(count, len(self._sensors))
        truth = np.full((size, count), np.nan)
        for column, sensor, values in zip(self._known, self._sensors, read.T, strict=True):
            truth[column] = sensor.scale * values + sensor.offset
        return np.ascontiguousarray(summaries.transpose(1, 2, 0)), truth

    def scored(self) -> tuple[Floats, Floats]:
        summaries, truth = self.arrays()
        return summaries[:, self._scored], truth[self._scored]

    def diagnostics(self) -> dict[str, list[float | None]]:
        """Each that is a number in some cycle, and `error` where a truth is known."""
        cycles = [orjson.loads(excerpt.diagnostics) for excerpt in self.excerpts]
        names = {n: 0 for c in cycles for n, value in c.items() if isinstance(value, int | float)}
        figures = {name: [cycle.get(name) for cycle in cycles] for name in names}
        summaries, truth = self.scored()
        if not np.isnan(truth).all():
            squares = np.ma.masked_invalid((summaries[0] - truth) ** 2)
            figures["error"] = np.ma.sqrt(squares.mean(axis=0)).tolist()
        return figures


async def series(
    viewing: Viewing, variables: list[int], points: int, last: int | None
) -> dict[str, Any]:
    chosen = viewing.cycles(points, last)
    sample = Sample(viewing, chosen, variables)
    await sample.read()
    siting, names = viewing.siting, viewing.spec.model.names
    shown = {index: siting.on(index)[:MOST_SENSORS] for index in variables}
    sensors = [sensor for own in shown.values() for sensor in own]
    if chosen.total < len(viewing.extent.cycles) and sample.excerpts:
        viewing = await viewing.narrowed(sample.excerpts[0].time)
    readings, stride = await readings_of(viewing, sensors, points)

    def answer() -> dict[str, Any]:
        summaries, truth = sample.arrays()
        described = [
            {
                "name": names[index],
                "index": index,
                **dict(zip(ROWS, summaries[:, column], strict=True)),
                "truth": truth[column] if index in siting.truths else None,
                "readings": [readings[sensor.id] for sensor in shown[index]],
                "sensors": len(siting.on(index)),
            }
            for column, index in enumerate(variables)
        ]
        return viewing.about(chosen, sample.excerpts) | {
            "reading_stride": stride,
            "variables": described,
            "diagnostics": sample.diagnostics(),
        }

    return await viewing.gateway.in_thread(answer)


async def scores(viewing: Viewing, points: int, last: int | None) -> dict[str, Any]:
    chosen = viewing.cycles(points, last)
    sample = Sample(viewing, chosen, [])
    await sample.read(MOST_INNOVATIONS)

    def answer() -> dict[str, Any]:
        figures = sample.diagnostics()
        known = {name: [v for v in own if v is not None] for name, own in figures.items()}
        known.pop("total_log_likelihood", None)
        pairs = np.concatenate([np.empty((0, 2)), *(e.innovations for e in sample.excerpts)])
        return {
            "cycles": chosen.total,
            "stride": chosen.stride,
            "means": {name: float(np.mean(own)) for name, own in known.items()},
            "reading_ranks": _tenths(pairs[:, 0], np.sqrt(pairs[:, 1])),
            "truth": _against_truth(*sample.scored()),
        }

    return await viewing.gateway.in_thread(answer)


def _against_truth(summaries: Floats, truth: Floats) -> dict[str, Any] | None:
    known = ~np.isnan(truth)
    if not known.any():
        return None
    (mean, std, lower, _, upper), values = summaries[:, known], truth[known]
    return {
        "variables": int(known.any(axis=1).sum()),
        "coverage": float(np.mean((lower <= values) & (values <= upper))),
        "ranks": _tenths(values - mean, std),
    }


def _tenths(departures: Floats, stds: Floats) -> list[int]:
    """How many fall in each tenth of a Gaussian. Past members are not stored, so ranks are not."""
    with np.errstate(all="ignore"):
        levels = ndtr(np.nan_to_num(departures / stds))
    counts: list[int] = np.histogram(levels, BINS, (0, 1))[0].tolist()
    return counts
