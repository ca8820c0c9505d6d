"""A spec as it is stored: the core's, and how much history to keep."""

from typing import Annotated

from pydantic import Field

from assimilo_core.fields import Count, Spec
from assimilo_core.spec import ExperimentSpec


class Retention(Spec):
    cycles: Annotated[Count, Field(ge=1)] | None = None
    """Keep at least this many of the newest cycles, with their readings. Null keeps all."""


class StoredSpec(ExperimentSpec):
    retention: Retention = Retention()

    @property
    def rough_bytes(self) -> int:
        """What its names take, in memory or as JSON: a measure of the work that they can cause."""
        return 64 * (self.model.dimension + len(self.sensors))
