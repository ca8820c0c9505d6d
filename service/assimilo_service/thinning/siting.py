"""Which variable each sensor belongs to, and which sensors carry a twin's truth."""

from collections import defaultdict
from functools import cached_property

from assimilo_core import ExperimentSpec
from assimilo_core.sensors import Sensor

TRUTH = "truth"


def is_truth(sensor: Sensor) -> bool:
    return sensor.evaluate_only and sensor.variable is not None and sensor.id.startswith(TRUTH)


def converted(sensor: Sensor, value: float) -> float:
    return sensor.scale * value + sensor.offset


class Siting:
    def __init__(self, spec: ExperimentSpec) -> None:
        self._spec = spec
        self.truths: dict[int, Sensor] = {}
        self.homes: list[tuple[Sensor, int]] = []
        """The other sensors, each with the variable that it sees best."""
        for sensor in spec.sensors:
            if sensor.variable is None:
                self.homes.append((sensor, sensor.footprint(spec.model).home))
            elif is_truth(sensor):
                self.truths[spec.model.index_of(sensor.variable)] = sensor
            else:
                self.homes.append((sensor, spec.model.index_of(sensor.variable)))

    def on(self, variable: int) -> list[Sensor]:
        """Those whose readings are in the variable's units: on it, or nearest to it."""
        return self._by_variable.get(variable, [])

    def may_reject(self, sensor: Sensor) -> bool:
        quality = self._spec.quality
        limits = (sensor.min, sensor.max, quality.min, quality.max)
        return quality.is_on or any(limit is not None for limit in limits)

    @cached_property
    def _by_variable(self) -> dict[int, list[Sensor]]:
        found = defaultdict(list)
        for sensor, home in self.homes:
            if sensor.variable is not None or sensor.position is not None:
                found[home].append(sensor)
        return found
