"""The sensors that report in one cycle, in the form that kernels take."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from assimilo_core.arrays import Floats, Integers
from assimilo_core.frames import Frame
from assimilo_core.models.base import Model
from assimilo_core.sensors import Footprint, Placement, Sensor

Derived = TypeVar("Derived")


class SparseRows(NamedTuple):
    """Row r has `values[starts[r]:starts[r + 1]]` at the same slice of `columns`."""

    starts: Integers
    columns: Integers
    values: Floats

    @classmethod
    def stack(cls, rows: Sequence[tuple[Integers, Floats]]) -> "SparseRows":
        return cls(
            np.cumsum([0, *(len(columns) for columns, _ in rows)], dtype=np.int64),
            np.concatenate([np.empty(0, np.int64), *(columns for columns, _ in rows)]),
            np.concatenate([np.empty(0), *(values for _, values in rows)]),
        )


class Network:
    """Readings are taken by place, then by sensor id, whatever order they came in."""

    def __init__(
        self, model: Model, sensors: Sequence[str], placed: Sequence[tuple[Footprint, float]]
    ) -> None:
        homes = [footprint.home for footprint, _ in placed]
        order = sorted(range(len(sensors)), key=lambda index: (homes[index], sensors[index]))
        self.model = model
        self.order = np.array(order, dtype=np.int64)
        self.sensors = [sensors[index] for index in order]
        self.homes = np.array([homes[index] for index in order], dtype=np.int64)
        self.footprints = [placed[index][0] for index in order]
        self.variances = np.array([placed[i][1] ** 2 + placed[i][0].variance for i in order])
        self.operator = SparseRows.stack([(row.variables, row.weights) for row in self.footprints])
        self._derived: dict[tuple[object, ...], Any] = {}

    def derive(self, compute: Callable[..., Derived], *arguments: object) -> Derived:
        """`compute(self, *arguments)`, kept for as long as this network is."""
        key = (compute, *arguments)
        if key not in self._derived:
            self._derived[key] = compute(self, *arguments)
        derived: Derived = self._derived[key]
        return derived


class Instruments:
    """Turns a cycle's frames into a network and its values. Networks repeat, so they are kept."""

    def __init__(self, model: Model, sensors: Sequence[Sensor]) -> None:
        self._model = model
        self._sensors = {sensor.id: sensor for sensor in sensors}
        self._network = lru_cache(maxsize=8)(self._build)

    def observe(self, frames: Sequence[Frame]) -> tuple[Network, Floats]:
        sensors: list[str] = []
        values: list[float | None] = []
        overrides: list[tuple[int, str]] = []
        for frame in frames:
            present = frame.values
            if None in present.values():
                present = {sensor: value for sensor, value in present.items() if value is not None}
            if frame.overrides:
                places = enumerate(present, len(sensors))
                overrides += [(i, frame.overrides[s]) for i, s in places if s in frame.overrides]
            sensors += present
            values += present.values()
        network = self._network(tuple(sensors), tuple(overrides))
        return network, np.array(values, dtype=np.float64)[network.order]

    def _build(self, sensors: tuple[str, ...], overrides: tuple[tuple[int, str], ...]) -> Network:
        by_place = dict(overrides)
        placed = [self._place(sensor, by_place.get(index)) for index, sensor in enumerate(sensors)]
        return Network(self._model, sensors, placed)

    def _place(self, sensor: str, override: str | None) -> tuple[Footprint, float]:
        if override is None:
            return self._footprints[sensor], self._sensors[sensor].std
        own = Placement.model_validate_json(override)
        footprint = own.footprint(self._model) if own.places else self._footprints[sensor]
        return footprint, own.std or self._sensors[sensor].std

    @cached_property
    def _footprints(self) -> dict[str, Footprint]:
        return {name: sensor.footprint(self._model) for name, sensor in self._sensors.items()}
