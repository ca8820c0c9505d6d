"""The sensors that report in one cycle, in the form that kernels take."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array

from assimilo_core.arrays import Floats, Integers
from assimilo_core.frames import FORECAST, Frame
from assimilo_core.models.base import Model
from assimilo_core.responses import Response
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

    def matrix(self, width: int) -> csr_array:
        return csr_array((self.values, self.columns, self.starts), (len(self.starts) - 1, width))


class Network:
    """Readings are taken by place, then by sensor id, whatever order they came in.

    The first `plain` are linear with a fixed Gaussian error. The rest have `responses`.
    """

    def __init__(
        self,
        model: Model,
        sensors: Sequence[str],
        placed: Sequence[tuple[Footprint, float | Response]],
        layers: int = 1,
    ) -> None:
        homes = [footprint.home for footprint, _ in placed]
        later = [isinstance(error, Response) for _, error in placed]
        order = sorted(range(len(sensors)), key=lambda i: (later[i], homes[i], sensors[i]))
        self.model = model
        self.layers = layers
        """See `Ensemble.layered`. A reading reaches a variable's earlier values as it does the
        variable itself."""
        self.order = np.array(order, dtype=np.int64)
        self.sensors = [sensors[index] for index in order]
        self.homes = np.array([homes[index] for index in order], dtype=np.int64)
        self.footprints = [placed[index][0] for index in order]
        self.plain = later.count(False)
        self.responses: dict[int, Response] = {}
        self.variances = np.full(len(order), np.nan)
        for reading, (footprint, error) in enumerate(placed[index] for index in order):
            if isinstance(error, Response):
                self.responses[reading] = error
            else:
                self.variances[reading] = error**2 + footprint.variance
        self.operator = SparseRows.stack(list(map(self._row, self.sensors, self.footprints)))
        self._placed = [placed[index] for index in order]
        self._derived: dict[tuple[object, ...], Any] = {}

    def only(self, readings: Integers) -> "Network":
        """With just these readings, in the same order."""
        sensors, placed = [self.sensors[r] for r in readings], [self._placed[r] for r in readings]
        return Network(self.model, sensors, placed, self.layers)

    def missing(self, variances: Floats) -> "Network":
        """With these for the footprints' variances: of what the model's variables do not hold."""
        placed: list[tuple[Footprint, float | Response]] = []
        for (own, error), variance in zip(self._placed, variances.tolist(), strict=True):
            footprint = own._replace(variance=variance)
            kept = replace(error, footprint=footprint) if isinstance(error, Response) else error
            placed.append((footprint, kept))
        return Network(self.model, self.sensors, placed, self.layers)

    def in_all_layers(self, variables: Integers) -> Integers:
        return (self.model.dimension * np.arange(self.layers)[:, None] + variables).ravel()

    def derive(self, compute: Callable[..., Derived], *arguments: object) -> Derived:
        """`compute(self, *arguments)`, kept for as long as this network is."""
        key = (compute, *arguments)
        if key not in self._derived:
            self._derived[key] = compute(self, *arguments)
        derived: Derived = self._derived[key]
        return derived

    def _row(self, sensor: str, footprint: Footprint) -> tuple[Integers, Floats]:
        if (bias := self.model.bias_rows.get(sensor)) is None:
            return footprint.variables, footprint.weights
        return np.append(footprint.variables, bias), np.append(footprint.weights, 1.0)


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
        self._sensors = {sensor.id: sensor for sensor in sensors}
        self._network = lru_cache(maxsize=8)(self._build)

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
        if any(name in present for name in self._not_sensors):
            present = {s: value for s, value in present.items() if s not in self._not_sensors}
        return present

    def _build(self, sensors: tuple[str, ...], overrides: tuple[tuple[int, str], ...]) -> Network:
        by_place = dict(overrides)
        placed = [self._place(sensor, by_place.get(index)) for index, sensor in enumerate(sensors)]
        return Network(self._system, sensors, placed, self._layers)

    def _place(self, sensor: str, override: str | None) -> tuple[Footprint, float | Response]:
        if override is None:
            return self._declared[sensor]
        own = Placement.model_validate_json(override)
        merged = own.over(self._sensors.get(sensor))
        if not own.places and merged.is_plain and isinstance(merged.std, float):
            return self._declared[sensor][0], merged.std
        return self.resolved(merged)

    def resolved(self, placement: Placement) -> tuple[Footprint, float | Response]:
        if placement.is_plain and isinstance(placement.std, float):
            return placement.footprint(self._model), placement.std
        response = Response.of(placement, self._model)
        return response.footprint, response

    @cached_property
    def _declared(self) -> dict[str, tuple[Footprint, float | Response]]:
        return {name: self.resolved(sensor) for name, sensor in self._sensors.items()}
