"""What the filters share whose members are the large scales of what the sensors see.

Given a member, the small scales are Gaussian (Lee and Majda 2015), so they integrate out of its
likelihood and leave their variance beside the instrument's.
"""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief, Ensemble
from assimilo_core.climate import climate_std
from assimilo_core.cycle import Cycle
from assimilo_core.fields import NonNegative
from assimilo_core.filters.base import EnsembleFilter
from assimilo_core.filters.parts import small_scales
from assimilo_core.models.base import Model
from assimilo_core.models.multiscale import Persistent, Unresolved
from assimilo_core.network import Network

# Of the climate's std. Over a long gap the model's own chaos makes up the spread.
LOUDEST_NOISE = 0.25


class MultiscaleFilter(EnsembleFilter):
    noise: NonNegative | None = None
    """The std, per square root of time, of the noise added to each forecast for the error of the
    model's closure. By default the model's own figure."""
    persistence: NonNegative | None = None
    """The model time for which the small scales at a place stay alike, so that readings there
    count as one between them. By default the model's own figure; 0 makes each count in full."""
    report_small_scales: Annotated[bool, Field(strict=True)] = False
    """Whether each analysis gives their posterior at the sensors, as `diagnostics.small_scales`."""

    plain_sensors_only: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True

    def objection(self, model: Model) -> str | None:
        if not isinstance(model, Unresolved):
            return "it needs a model with unresolved small scales, such as `mmt`"
        return super().objection(model)

    def completed(self, model: Model) -> Self:
        own = small_scales.unresolved(model)
        usual = {
            "noise": own.closure_error,
            "persistence": own.small_scale_time if isinstance(own, Persistent) else 0.0,
        }
        absent = {key: value for key, value in usual.items() if getattr(self, key) is None}
        return super().completed(model).replace(**absent)

    def forecast(self, belief: Belief, cycle: Cycle) -> Ensemble:
        forecast = super().forecast(belief, cycle)
        if not self.noise:
            return forecast
        model, members = cycle.model, forecast.members.copy()
        noise = cycle.randomness.noise("closure error", (model.dimension, self.members))
        std = np.full(model.dimension, self.noise * np.sqrt(cycle.interval))
        if (climate := climate_std(model)) is not None:
            std = np.minimum(std, LOUDEST_NOISE * climate)
        own = slice(model.estimated.start)
        members[own] += std[own, None] * model.correlate(noise)[own]
        return forecast.moved_to(members)

    def expect(self, belief: Belief, cycle: Cycle) -> None:
        """Quality control and the diagnostics, too, must count the small scales as error."""
        super().expect(belief, cycle)
        cycle.variances = cycle.network.variances + self.expected_variances(cycle)

    def expected_variances(self, cycle: Cycle) -> Floats:
        """(readings,): of the small scales in each, by the forecast."""
        forecast, network = cycle.forecast, cycle.network
        assert isinstance(forecast, Ensemble)
        weights = forecast.weights[forecast.clusters[network.homes]]
        return np.asarray(np.vecdot(small_scales.variances(forecast.members, network), weights))

    def with_usual_errors(self, network: Network) -> Network:
        return network.derive(small_scales.counted_as_error)

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        forgiven = 0.0
        if self.persistence:
            repeats = small_scales.repeats(cycle, self.persistence)
            forgiven = small_scales.doubt(cycle, repeats * self.expected_variances(cycle))
        analysed, log_likelihood = super().update(ensemble, cycle)  # type: ignore[safe-super]
        return analysed, log_likelihood - forgiven

    def analyse(self, belief: Belief, cycle: Cycle) -> tuple[Ensemble, float]:
        as_read, agreement = (cycle.network, cycle.values, cycle.predicted, cycle.variances), 0.0
        sensors = cycle.network.sensors
        if pool := cycle.network.derive(small_scales.pool):
            cycle.network = pool.network
            cycle.values, agreement = pool.merge(cycle.values)
            self.expect(belief, cycle)
        analysed, log_likelihood = super().analyse(belief, cycle)
        if self.report_small_scales:
            found = small_scales.posterior(analysed, cycle.network, cycle.values)
            moments = (found[:, pool.groups] if pool else found).T.tolist()
            cycle.figures["small_scales"] = {
                sensor: {"mean": mean, "std": std}
                for sensor, (mean, std) in zip(sensors, moments, strict=True)
            }
        cycle.network, cycle.values, cycle.predicted, cycle.variances = as_read
        return analysed, log_likelihood + agreement
