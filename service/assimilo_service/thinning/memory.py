"""What the gateway keeps between requests for the experiments that are being watched."""

from collections import OrderedDict
from functools import cached_property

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
