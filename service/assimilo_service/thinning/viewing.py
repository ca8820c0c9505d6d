"""What every thinned answer starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from assimilo_service.context import Gateway
from assimilo_service.selection import time_span
from assimilo_service.thinning.memory import Watched
from assimilo_service.thinning.siting import Siting
from assimilo_service.thinning.strides import thinned
from assimilo_store.excerpts import Excerpt, Extent
from assimilo_store.experiments import Experiment
from assimilo_store.results import Span
from assimilo_store.spec import StoredSpec

# Redis copies a whole analysis to cut a number from it, so large ones get fewer points.
MOST_BYTES = 96 << 20
FEWEST_CYCLES = 8


@dataclass(frozen=True)
class Viewing:
    gateway: Gateway
    experiment: Experiment
    watched: Watched
    siting: Siting
    span: Span
    extent: Extent

    @classmethod
    async def of(
        cls,
        gateway: Gateway,
        experiment: Experiment,
        start: str | None = None,
        end: str | None = None,
    ) -> Self:
        spec = await gateway.store.experiments.spec(experiment)
        span, watched = time_span(start, end, spec.clock), gateway.thinning.of(experiment, spec)
        siting = await gateway.in_thread(lambda: watched.siting)
        extent = await gateway.store.excerpts.extent(experiment, span)
        return cls(gateway, experiment, watched, siting, span, extent)

    @property
    def spec(self) -> StoredSpec:
        return self.watched.spec

    async def narrowed(self, first: float, last: float = math.inf) -> Self:
        """To the cycles from the time `first` to `last`, with the readings of their windows."""
        half = self.spec.clock.window_width / 2
        # A reading halfway between two cycles belongs to the later.
        span = Span(max(first - half, self.span.start), min(last + 0.999999 * half, self.span.end))
        extent = await self.gateway.store.excerpts.extent(self.experiment, span)
        return replace(self, span=span, extent=extent)

    def cycles(self, points: int, last: int | None = None) -> "Chosen":
        """At most `points` of the span's cycles, or of its `last` so many."""
        cycles = self.extent.cycles[-last:] if last else self.extent.cycles
        record_bytes = 40 * self.spec.model.dimension + 30 * len(self.spec.sensors)
        affordable = max(MOST_BYTES // record_bytes, FEWEST_CYCLES)
        return Chosen(*thinned(cycles, min(points, affordable)), len(cycles))

    def about(self, chosen: "Chosen", excerpts: Sequence[Excerpt]) -> dict[str, Any]:
        return {
            "revision": self.experiment.revision,
            "cycles": chosen.total,
            "stride": chosen.stride,
            "cycle": [excerpt.cycle for excerpt in excerpts],
            "time": [self.spec.clock.show(excerpt.time) for excerpt in excerpts],
        }


@dataclass(frozen=True)
class Chosen:
    numbers: list[int]
    stride: int
    total: int
