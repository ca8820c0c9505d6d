"""The filter for a spec that names none."""

from assimilo_core.filters.base import Filter
from assimilo_core.filters.clustered import Clustered
from assimilo_core.filters.eakf import Eakf
from assimilo_core.filters.kalman import Kalman
from assimilo_core.filters.parts.inflation import Inflation
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.geometry import Ring
from assimilo_core.models.base import Model


def choose_filter(model: Model) -> tuple[Filter, str]:
    """A filter that suits `model`, and why."""
    if Kalman().objection(model) is None:
        return Kalman(), "kalman is exact for a linear model with Gaussian noise"
    if isinstance(model.geometry, Ring):
        localized = Eakf(
            members=50,
            localization=Localization(radius=24),
            inflation=Inflation(multiplicative=1.1),
        )
        return localized, "a localized, inflated eakf is the most accurate on a chaotic ring"
    return Clustered(), "clustered follows a small nonlinear model without tuning"
