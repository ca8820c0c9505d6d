"""Where each sensor's rejected readings are, so that no stride has to pass one by."""

import asyncio
import math
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict

from assimilo_store.excerpts import Changes, decode_set_aside
from assimilo_store.experiments import Experiment
from assimilo_store.gateway import Store
from assimilo_store.results import Span

VERDICTS = ("outlier", "out_of_range", "stuck")


class Rejected:
    """Of one sensor, in time order."""

    def __init__(self) -> None:
        self.cycle_times, self.times, self.verdicts = array("d"), array("d"), array("b")

    def within(self, span: Span) -> range:
        return range(bisect_left(self.times, span.start), bisect_right(self.times, span.end))

    def verdict(self, time: float) -> str | None:
        places = self.within(Span(time, time))
        return VERDICTS[self.verdicts[places[0]]] if places else None

    def forget(self, places: slice) -> None:
        del self.cycle_times[places], self.times[places], self.verdicts[places]


class Rejections:
    """Built in one pass over the analyses. From then on, only what has changed is read."""

    def __init__(self) -> None:
        self.by_sensor: defaultdict[str, Rejected] = defaultdict(Rejected)
        self._revision = 0
        self._through = self._horizon = -math.inf
        self._updating = asyncio.Lock()

    async def update(self, store: Store, experiment: Experiment, newest: float) -> None:
        """Until it knows the experiment's revision, and its analysis at the time `newest`."""
        async with self._updating:
            while True:
                changes = await store.excerpts.changes(experiment, self._revision)
                self._take(changes)
                caught_up = self._revision >= experiment.revision and changes.latest >= newest
                if caught_up or changes.earliest == math.inf:
                    break
            if experiment.horizon > self._horizon:
                self._horizon = experiment.horizon
                for own in self.by_sensor.values():
                    own.forget(slice(bisect_right(own.cycle_times, self._horizon)))

    def _take(self, changes: Changes) -> None:
        if changes.earliest <= self._through:
            for own in self.by_sensor.values():
                own.forget(slice(bisect_left(own.cycle_times, changes.earliest), None))
        for time, text in changes.set_aside:
            self._through = max(self._through, time)
            for aside in sorted(decode_set_aside(text), key=lambda aside: aside.time):
                if (verdict := aside.reason or aside.verdict) in VERDICTS:
                    own = self.by_sensor[aside.sensor]
                    own.cycle_times.append(time)
                    own.times.append(aside.time)
                    own.verdicts.append(VERDICTS.index(verdict))
        self._revision = changes.revision
