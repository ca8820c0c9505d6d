"""The sensors that report in one cycle, in the form that kernels take."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.coverage import Coverage, Placed
from assimilo_core.frames import FORECAST, Frame
from assimilo_core.models.base import Model
from assimilo_core.responses import Response
from assimilo_core.sensors import Footprint, Placement, Sensor
from assimilo_core.sparse import SparseRows as SparseRows

Derived = TypeVar("Derived")

# What is derived from a network grows with its variables and readings, so few large ones are kept.
MOST_KEPT, ROOM_FOR_KEPT = 8, 60_000


class Network:
    """Readings are taken by place, then by sensor id, whatever order they came in.

    The first `plain` are linear with a fixed Gaussian error. The rest have `responses`.
    """

    def __init__(
        self,
        model: Model,
        sensors: Sequence[str],
        placed: Sequence[Placed] | Coverage,
        layers: int = 1,
        order: Integers | None = None,
    ) -> None:
        """With an `order`, the readings have been put in order already, from those positions."""
        coverage = placed if isinstance(placed, Coverage) else Coverage.of(placed)
        if order is None:
            by_id = np.array(sorted(range(len(sensors)), key=sensors.__getitem__), np.int64)
            order = by_id[np.lexsort((coverage.homes[by_id], np.isnan(coverage.stds[by_id])))]
            sensors, coverage = [sensors[index] for index in order.tolist()], coverage.take(order)
        self.order = order
        self.model = model
        self.layers = layers
        """See `Ensemble.layered`. A reading reaches a variable's earlier values as it does the
        variable itself."""
        self.sensors, self.coverage = list(sensors), coverage
        self.homes, self.responses = coverage.homes, coverage.responses
        self.plain = len(sensors) - len(self.responses)
        self.variances = coverage.stds**2 + coverage.missed
        self.operator = self._with_biases(coverage.rows) if model.bias_rows else coverage.rows
        self._derived: dict[tuple[object, ...], Any] = {}

    @cached_property
    def footprints(self) -> list[Footprint]:
        return [self.coverage.placed(reading)[0] for reading in range(len(self.sensors))]

    def only(self, readings: Integers) -> "Network":
        """With just these readings, which may be named in any order and more than once."""
        order = readings.argsort(kind="stable")
        readings = readings[order]
        sensors = [self.sensors[reading] for reading in readings.tolist()]
        return Network(self.model, sensors, self.coverage.take(readings), self.layers, order)

    def missing(self, variances: Floats) -> "Network":
        """With these for the footprints' variances: of what the model's variables do not hold."""
        responses = {
            reading: replace(own, footprint=own.footprint._replace(variance=variances[reading]))
            for reading, own in self.responses.items()
        }
        coverage = self.coverage._replace(missed=variances, responses=responses)
        return Network(self.model, self.sensors, coverage, self.layers)

    def in_all_layers(self, variables: Integers) -> Integers:
        return (self.model.dimension * np.arange(self.layers)[:, None] + variables).ravel()

    def rows_in_all_layers(self, rows: SparseRows) -> SparseRows:
        if self.layers == 1:
            return rows
        copies = rows.take(np.repeat(np.arange(len(rows.starts) - 1), self.layers))
        columns = copies.columns + copies.entries[0] % self.layers * self.model.dimension
        return SparseRows(rows.starts * self.layers, columns, copies.values)

    def derive(self, compute: Callable[..., Derived], *arguments: object) -> Derived:
        """`compute(self, *arguments)`, kept for as long as this network is."""
        key = (compute, *arguments)
        if key not in self._derived:
            self._derived[key] = compute(self, *arguments)
        derived: Derived = self._derived[key]
        return derived

    def forget(self) -> None:
        """Drop what was derived. It is worked out again if it is needed."""
        self._derived.clear()

    def _with_biases(self, rows: SparseRows) -> SparseRows:
        biases = np.array([self.model.bias_rows.get(each, -1) for each in self.sensors], np.int64)
        biased = np.flatnonzero(biases >= 0)
        added = biased, biases[biased], np.ones(len(biased))
        return SparseRows.gather(len(biases), rows.entries, added)


def networks_kept(model: Model, sensors: int) -> int:
    return min(max(ROOM_FOR_KEPT // (model.dimension + sensors), 1), MOST_KEPT)


class Instruments:
    """Turns a cycle's frames into a network and its values. Networks repeat, so they are kept."""

    def __init__(
        self, model: Model, sensors: Sequence[Sensor], layers: int = 1, system: Model | None = None
    ) -> None:
        """`system` is the model with its sensors' biases, if they have any."""
        self._model = model
        self._system = system or model
        self._layers = layers
        self._not_sensors = {FORECAST, *model.input_defaults}
        self._sensors = sensors
        self._network = lru_cache(networks_kept(model, len(sensors)))(self._build)

    def observe(self, frames: Sequence[Frame]) -> tuple[Network, Floats]:
        sensors: list[str] = []
        values: list[float | None] = []
        overrides: list[tuple[int, str]] = []
        for frame in frames:
            present = self._present(frame)
            if frame.overrides:
                places = enumerate(present, len(sensors))
                overrides += [(i, frame.overrides[s]) for i, s in places if s in frame.overrides]
            sensors += present
            values += present.values()
        network = self._network(tuple(sensors), tuple(overrides))
        return network, np.array(values, dtype=np.float64)[network.order]

    def times(self, frames: Sequence[Frame]) -> list[float]:
        """Of each reading, before the network's `order` is applied."""
        return [frame.time for frame in frames for _ in self._present(frame)]

    def _present(self, frame: Frame) -> dict[str, float | None]:
        present = frame.values
        if None in present.values():
            present = {sensor: value for sensor, value in present.items() if value is not None}
        if not present.keys().isdisjoint(self._not_sensors):
            present = {s: value for s, value in present.items() if s not in self._not_sensors}
        return present

    def _build(self, sensors: tuple[str, ...], overrides: tuple[tuple[int, str], ...]) -> Network:
        if not (by_place := dict(overrides)):
            rows = self._rows
            return self.declared.only(np.array([rows[each] for each in sensors], np.int64))
        placed = [self._place(each, by_place.get(index)) for index, each in enumerate(sensors)]
        return Network(self._system, sensors, placed, self._layers)

    def _place(self, sensor: str, override: str | None) -> Placed:
        if override is None:
            return self.declared.coverage.placed(self._rows[sensor])
        own, row = Placement.model_validate_json(override), self._rows.get(sensor)
        merged = own.over(None if row is None else self._sensors[self.declared.order[row]])
        if not own.places and merged.is_plain and isinstance(merged.std, float):
            return self._place(sensor, None)[0], merged.std
        return self.resolved(merged)

    def resolved(self, placement: Placement) -> Placed:
        if placement.is_plain and isinstance(placement.std, float):
            return placement.footprint(self._model), placement.std
        response = Response.of(placement, self._model)
        return response.footprint, response

    @cached_property
    def declared(self) -> Network:
        """Of all the declared sensors. Most cycles take a part of it."""
        placed = [self.resolved(sensor) for sensor in self._sensors]
        return Network(self._system, [each.id for each in self._sensors], placed, self._layers)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {sensor: row for row, sensor in enumerate(self.declared.sensors)}
