"""The serial ensemble adjustment Kalman filter (Anderson 2003)."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from assimilo_core.beliefs import Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.filters.localized import LocalizedFilter
from assimilo_core.filters.parts.rotation import rotate
from assimilo_core.filters.parts.serial import take_serially


class Eakf(LocalizedFilter):
    """Moves the members to the Kalman mean and covariance, one reading at a time."""

    type: Literal["eakf"] = "eakf"
    rotate: Annotated[bool, Field(strict=True)] = False
    """Whether to mix the members at random after each update, keeping mean and covariance."""

    serial: ClassVar[bool] = True

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        log_likelihood = take_serially(ensemble, cycle, self.localization)
        if self.rotate:
            rotate(ensemble.members, cycle)
        return ensemble, log_likelihood
