"""Giving each of a cycle's readings its verdict, before the filter sees any."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.beliefs import Belief
from assimilo_core.cycle import Cycle
from assimilo_core.fields import LARGEST
from assimilo_core.network import Network, networks_kept
from assimilo_core.quality import buddies, drift, health
from assimilo_core.quality.rules import SetAside, Verdict
from assimilo_core.sensors import Sensor
from assimilo_core.spec import ExperimentSpec

_VERDICTS: dict[int, tuple[Verdict, str | None]] = {
    health.OUT_OF_RANGE: ("out_of_range", None),
    health.OUTLIER: ("outlier", None),
    health.EVALUATED: ("evaluated", "evaluate_only"),
    health.STUCK: ("evaluated", "stuck"),
}
ROUNDING = 4 * np.finfo(float).eps
# In stds of a sensor's error: a residual that shows its repeated value to be wrong.
CONTRADICTION = 3.5
# The share of a forecast's variance that other sensors must explain, to be witnesses.
WITNESSED = 0.2


class _Settings(NamedTuple):
    """One entry for each reading of a network."""

    rows: Integers
    scale: Floats
    offset: Floats
    lower: Floats
    upper: Floats
    codes: Integers
    correctable: Mask
    last: Mask
    """Of its sensor in this cycle. The others share its forecast's error, and so say no more."""
    is_ranged: bool
    repeats: bool
    """Whether any sensor has several readings."""

    def of_last(self, *arrays: NDArray[Any]) -> Sequence[NDArray[Any]]:
        return [each[self.last] for each in arrays] if self.repeats else arrays


class Screen:
    def __init__(self, spec: ExperimentSpec) -> None:
        self._spec = spec
        self._rules = spec.quality
        kept = networks_kept(spec.model, len(spec.sensors))
        self._narrowed = lru_cache(kept)(_narrowed)
        self._is_large = kept == 1
        """Then only the network that the filter gets may hold what the filter derives."""
        self._relied_on = np.array([False, *(not sensor.evaluate_only for sensor in spec.sensors)])

    def __call__(
        self,
        before: Floats | None,
        forecast: Belief,
        cycle: Cycle,
        reading_times: Callable[[], Sequence[float]],
    ) -> Floats:
        """Convert the values, leave only the used readings in `cycle`, and return the health."""
        rules, time = self._rules, cycle.randomness.time
        own = cycle.network.derive(self._settings)
        rows, record, sent = own.rows, health.grown(before, len(self._spec.sensors)), cycle.values
        values = own.scale * sent + own.offset
        codes, resting = own.codes.copy(), values == 0
        if own.is_ranged:
            # Scaling must not carry a reading at a limit past it.
            blur = ROUNDING * (np.abs(values) + np.abs(own.offset))
            resting |= np.minimum(np.abs(values - own.lower), np.abs(values - own.upper)) <= blur
            codes[~((values + blur >= own.lower) & (values - blur <= own.upper))] = (
                health.OUT_OF_RANGE
            )
        health.hear(record, rows, sent, resting, codes, time, rules.stuck_after)
        if rules.correct_drift:
            values = values - record[rows, health.CORRECTION] * own.correctable
        cycle.values = values
        innovations, variances = values - cycle.predicted[0], cycle.predicted[1] + cycle.variances
        if rules.is_on:
            self._judge(record, own, codes, forecast, cycle, innovations, variances)
        else:
            unwitnessed = np.zeros(len(rows), np.bool_)
            _score(record, own.of_last(rows, innovations, variances, codes, unwitnessed), False)
        if np.count_nonzero(codes != health.USED):
            cycle.set_aside = _set_aside(cycle, codes, reading_times(), innovations, variances)
            self._keep(cycle, codes == health.USED)
        elif self._is_large:
            self._narrowed.cache_clear()
        return record

    @property
    def only_watches(self) -> bool:
        """Whether every declared sensor's readings are used, and just as they are sent."""
        (scales, offsets, _, _), codes, _, is_ranged = self._by_row
        converts = (scales != 1).any() or offsets.any()
        return not (self._rules.is_on or is_ranged or converts or (codes != health.USED).any())

    def _judge(
        self,
        record: Floats,
        own: _Settings,
        codes: Integers,
        forecast: Belief,
        cycle: Cycle,
        innovations: Floats,
        variances: Floats,
    ) -> None:
        """What takes more than a sensor's own readings. It changes `record` and `codes`."""
        rules, time, rows, last = self._rules, cycle.randomness.time, own.rows, own.last
        repeats = record[rows, health.REPEATS]
        stuck = (repeats >= rules.stuck_after) & (record[rows, health.CONTRADICTED] > 0)
        if rules.hold_stuck and stuck.any() and self._is_minority(record, time, 0):
            codes[stuck & (codes == health.USED)] = health.STUCK
        if rules.outlier:
            distances = np.abs(innovations) / np.sqrt(variances)
            health.reject(record, rows, distances, last, rules.outlier, rules.patience, codes)
        residuals, spreads = buddies.residuals(forecast, cycle, last & (codes == health.USED))
        # A coarse sensor repeats itself too, but is then about right.
        wrong = np.abs(residuals) > CONTRADICTION * np.sqrt(cycle.variances)
        record[
            rows[wrong & (repeats > 2) & (record[rows, health.TWITCHES] < 1)], health.CONTRADICTED
        ] = 1
        unexplained = spreads - cycle.variances
        witnessed = own.correctable & (unexplained < (1 - WITNESSED) * cycle.predicted[1])
        may_suspect = rules.correct_drift and self._is_minority(record, time, 1)
        _score(record, own.of_last(rows, residuals, spreads, codes, witnessed), may_suspect)

    def _is_minority(self, record: Floats, time: float, more: int) -> bool:
        """Whether the doubted sensors, and `more`, leave most live ones to prove them wrong."""
        live = self._relied_on & (record[:, health.HEARD] > 0)
        live &= ~health.silent(record, time, silent_after(self._spec))
        stuck = record[:, health.REPEATS] >= self._rules.stuck_after
        suspected = record[:, health.SUSPECTED] > 0
        # A mere suspicion, which is often a neighbour's fault, must not keep out the culprit.
        bad = np.count_nonzero(live & (stuck | (suspected & (record[:, health.DRIFTING] > 0))))
        trusted = np.count_nonzero(live & ~stuck & ~suspected)
        return bool(2 * (bad + more) < live.sum() and trusted >= 3 * more)

    def _keep(self, cycle: Cycle, used: Mask) -> None:
        if self._is_large:
            cycle.network.forget()
        cycle.network = self._narrowed(cycle.network, used.tobytes())
        cycle.values, cycle.variances = cycle.values[used], cycle.variances[used]
        cycle.predicted = np.ascontiguousarray(cycle.predicted[:, used])

    def _settings(self, network: Network) -> _Settings:
        ids, sensors = self._spec.sensor_ids, network.sensors
        rows = np.array([1 + ids.get(sensor, -1) for sensor in sensors], np.int64)
        numbers, codes, plain, is_ranged = self._by_row
        correctable = plain[rows]
        correctable[network.plain :] = False
        lasts = dict(zip(sensors, range(len(sensors)), strict=True))
        repeats = len(lasts) < len(sensors)
        last = np.full(len(sensors), not repeats)
        if repeats:
            last[list(lasts.values())] = True
        scale, offset, lower, upper = numbers.take(rows, axis=1)
        return _Settings(
            rows, scale, offset, lower, upper, codes[rows], correctable, last, is_ranged, repeats
        )

    @cached_property
    def _by_row(self) -> tuple[Floats, Integers, Mask, bool]:
        """For each row of the health: its scale, offset and limits; its code; whether it is plain.
        And whether any has limits."""
        table = np.array([self._of(sensor) for sensor in (None, *self._spec.sensors)]).T
        codes = np.where(table[4], health.EVALUATED, health.USED).astype(np.int64)
        return table[:4].copy(), codes, table[5] > 0, bool(np.isfinite(table[2:4]).any())

    def _of(self, sensor: Sensor | None) -> tuple[float, ...]:
        lower, upper = self._rules.ends
        if sensor is None:
            return 1.0, 0.0, lower, upper, 0.0, 0.0
        lower = lower if sensor.min is None else sensor.min
        upper = upper if sensor.max is None else sensor.max
        return (
            sensor.scale,
            sensor.offset,
            lower,
            upper,
            float(sensor.evaluate_only),
            float(sensor.is_plain and not sensor.bias),
        )


def silent_after(spec: ExperimentSpec) -> float | None:
    """On the clock's own scale."""
    after = spec.quality.silent_after
    return None if after is None else after * (spec.clock.unit or 1.0)


def _score(record: Floats, readings: Sequence[NDArray[Any]], may_suspect: bool) -> None:
    rows, residuals, variances, codes, witnessed = readings
    drift.score(record, rows, residuals, variances, codes, witnessed, may_suspect)


def _set_aside(
    cycle: Cycle, codes: Integers, times: Sequence[float], innovations: Floats, variances: Floats
) -> list[SetAside]:
    network, unused = cycle.network, np.flatnonzero(codes != health.USED)
    figures = innovations.clip(-LARGEST, LARGEST), np.minimum(variances, LARGEST**2)
    columns = unused, *(each[unused] for each in (network.order, codes, *figures))
    return [
        SetAside(network.sensors[reading], times[sent], *_VERDICTS[code], innovation, variance)
        for reading, sent, code, innovation, variance in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]


def _narrowed(network: Network, used: bytes) -> Network:
    return network.only(np.flatnonzero(np.frombuffer(used, dtype=np.bool_)))
