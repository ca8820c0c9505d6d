"""What the gateway keeps between requests for the experiments that are being watched."""

from bisect import bisect_right
from collections import OrderedDict
from functools import cached_property

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_service.thinning.layers import Layer, layers_of
from assimilo_service.thinning.rejections import Rejections
from assimilo_service.thinning.siting import Siting
from assimilo_store.experiments import Experiment
from assimilo_store.spec import StoredSpec

WATCHED = 16


class Watched:
    """All of it can be rebuilt. Its properties take work on first use, so use them in a thread."""

    def __init__(self, spec: StoredSpec) -> None:
        self.spec = spec
        self.rejections = Rejections()

    @cached_property
    def siting(self) -> Siting:
        return Siting(self.spec)

    @cached_property
    def layers(self) -> list[Layer]:
        return layers_of(self.spec.model)

    @cached_property
    def sites(self) -> Floats:
        """(sensors, 3): for each of `siting.homes`, the number of its layer, and its x and y."""
        starts, sites = [layer.variables.start for layer in self.layers], []
        for sensor, home in self.siting.homes:
            number = bisect_right(starts, home) - 1
            sites.append((number, *self.layers[number].site(home, sensor.position)))
        return np.array(sites, dtype=np.float64).reshape(-1, 3)


class Memory:
    def __init__(self) -> None:
        self._watched: OrderedDict[tuple[str, int], Watched] = OrderedDict()

    def of(self, experiment: Experiment, spec: StoredSpec) -> Watched:
        name = experiment.token, experiment.version
        watched = self._watched.setdefault(name, Watched(spec))
        self._watched.move_to_end(name)
        if len(self._watched) > WATCHED:
            self._watched.popitem(last=False)
        return watched
