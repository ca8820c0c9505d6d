"""The local ensemble transform Kalman filter (Hunt, Kostelich and Szunyogh 2007)."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from assimilo_core.beliefs import Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.filters.etkf import transform_globally
from assimilo_core.filters.localized import LocalizedFilter
from assimilo_core.filters.parts.local_transform import transform_locally
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.filters.parts.rotation import rotate
from assimilo_core.filters.parts.serial import serial_log_density, take_serially
from assimilo_core.filters.parts.subspace import Scaled, by_layer
from assimilo_core.models.base import Model

# The default radius takes in this many places for each member, as tuned radii do on Lorenz-96.
PLACES_PER_MEMBER = 4


class Letkf(LocalizedFilter):
    """An `etkf` for each place, which trusts a reading the less the further away it is."""

    type: Literal["letkf"] = "letkf"
    rotate: Annotated[bool, Field(strict=True)] = True
    """Whether to mix the members at random after each update, keeping mean and covariance."""

    def completed(self, model: Model) -> Self:
        method = super().completed(model)
        # More members than variables span the whole state.
        if self.localization or self.members > model.dimension:
            return method
        localization = Localization.holding(PLACES_PER_MEMBER * self.members, model)
        return method.replace(localization=localization)

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        if self.localization:
            log_likelihood = _transform(ensemble, cycle, self.localization)
        else:
            log_likelihood = transform_globally(ensemble, cycle)
        if self.rotate:
            rotate(ensemble.members, cycle)
        return ensemble, log_likelihood


def _transform(ensemble: Ensemble, cycle: Cycle, localization: Localization) -> float:
    readings = Scaled.of(ensemble.members, cycle)
    together = readings.moderate()
    readings.root[~together] = readings.innovations[~together] = 0
    # Local analyses define no joint density, so it is that of a serial pass.
    log_likelihood = serial_log_density(
        ensemble.members, cycle, localization, np.flatnonzero(together)
    )
    places = localization.places(cycle.network)
    transform_locally(by_layer(ensemble.members, cycle), readings, places)
    rest = np.flatnonzero(~together)
    return log_likelihood + take_serially(ensemble, cycle, localization, plain=rest)
