"""What every filter offers, and the part that all ensemble filters share."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats, Integers
from assimilo_core.beliefs import Belief, BeliefClass, Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.fields import Count, Positive, Spec
from assimilo_core.filters.parts import additive, evidence
from assimilo_core.filters.parts.inflation import Inflation
from assimilo_core.filters.parts.overflow import screen_members
from assimilo_core.filters.parts.parameters import regression_loss, restore_spread
from assimilo_core.filters.parts.wild import limit_innovations
from assimilo_core.models.base import Model
from assimilo_core.network import Network


class Filter(Spec):
    type: str

    belief: ClassVar[BeliefClass]
    exact_moments: ClassVar[bool] = False
    """See `Randomness`. Particle filters need independent draws."""
    plain_sensors_only: ClassVar[bool] = False
    """See `Placement.is_plain`."""
    serial: ClassVar[bool] = False
    """Whether each reading moves all variables in turn, unless there is a `localization`."""
    looks_back: ClassVar[bool] = False
    """Whether it reads `cycle.forecast`, which then has to be kept beside the analysis."""

    def objection(self, model: Model) -> str | None:
        """Why this filter cannot work with `model`, if it cannot."""
        return None

    def completed(self, model: Model) -> Self:
        """With the defaults that depend on the model filled in."""
        return self

    def effort(self, model: Model) -> float:
        """How many steps' work a member costs for each of the model's own steps."""
        return 1.0

    def fewest_steps(self, model: Model) -> float:
        """However short an interval is, it costs as much as one of so many model steps."""
        return 0.0

    @abstractmethod
    def state_size(self, model: Model) -> int:
        """About how many numbers a belief holds."""

    @abstractmethod
    def start(self, cycle: Cycle) -> Belief: ...

    @abstractmethod
    def forecast(self, belief: Belief, cycle: Cycle) -> Belief: ...

    def expect(self, belief: Belief, cycle: Cycle) -> None:
        """Note in `cycle` what the forecast `belief` expects of its readings."""
        cycle.predicted = belief.predict(cycle.network)
        if cycle.network.responses:
            assert isinstance(belief, Ensemble)
            evidence.expect(belief, cycle)

    @abstractmethod
    def analyse(self, belief: Belief, cycle: Cycle) -> tuple[Belief, float]:
        """The belief given the cycle's readings, and their log predictive density."""


class EnsembleFilter(Filter):
    members: Annotated[Count, Field(ge=2)] = 200
    inflation: Inflation = Inflation()
    innovation_limit: Annotated[Positive, Field(ge=1)] | None = None
    """A reading counts as no further than this many stds from the forecast, until track is lost."""
    replace_failed_members: Annotated[bool, Field(strict=True)] = True
    """Whether a member that overflows is redrawn from the others, or fails the experiment."""

    belief: ClassVar[BeliefClass] = Ensemble
    own_additive: ClassVar[bool] = False
    """Whether `update` puts `cycle.additive` in its gain. Otherwise that is done around it."""

    @abstractmethod
    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        """`analyse` for an inflated ensemble. Its members are free to be overwritten."""

    def keeps_shapes(self, model: Model) -> bool:
        """Whether it follows non-Gaussian shapes, which self-tuning is then slow to stretch."""
        return False

    def reached(self, cycle: Cycle) -> Integers | None:
        """The variables that this cycle's readings can change; None for all."""
        return None

    def with_usual_errors(self, network: Network) -> Network:
        """With all that this filter counts as the readings' error, in the climate."""
        return network

    def sampling_loss(self, cycle: Cycle) -> Floats:
        """By cluster, the share of a parameter's variance that the update took by chance."""
        return np.array([regression_loss(cycle, self.members)])

    def completed(self, model: Model) -> Self:
        self.inflation.check(model)
        return self.replace(inflation=self.inflation.completed())

    def state_size(self, model: Model) -> int:
        return model.dimension * self.members

    def start(self, cycle: Cycle) -> Ensemble:
        drawn = Ensemble.equally_weighted(cycle.prior.draw(self.members, cycle.randomness))
        return drawn.layered(layers) if (layers := cycle.network.layers) > 1 else drawn

    def forecast(self, belief: Belief, cycle: Cycle) -> Ensemble:
        assert isinstance(belief, Ensemble)
        size = cycle.model.dimension
        members = cycle.advance(belief.members[:size])
        if cycle.network.layers > 1:
            members = np.vstack([members, belief.members[:-size]])
        return screen_members(belief.moved_to(members), cycle, self.replace_failed_members)

    def analyse(self, belief: Belief, cycle: Cycle) -> tuple[Ensemble, float]:
        assert isinstance(belief, Ensemble)
        inflation, ceilings, as_read = self.inflation, None, (cycle.values, cycle.variances)
        forgiven = limit_innovations(cycle, self.innovation_limit) if self.innovation_limit else 0.0
        cycle.additive = inflation.added(belief, cycle, self.with_usual_errors)
        localization = getattr(self, "localization", None)
        factors = inflation.factors(cycle, localization, self.keeps_shapes(cycle.model))
        forecast = belief.moved_to(belief.members if cycle.in_place else belief.members.copy())
        if factors is not None:
            ceilings = inflation.widen_in_place(forecast, factors, self.reached(cycle), cycle)
        if pulling := cycle.additive > 0 and not self.own_additive:
            additive.doubt_readings(forecast, cycle)
        analysed, log_likelihood = self.update(forecast, cycle)
        if ceilings is not None:
            inflation.restrain(analysed, ceilings)
        if pulling:
            additive.pull(analysed, cycle, as_read[1])
        cycle.values, cycle.variances = as_read
        if cycle.model.estimated:
            restore_spread(analysed, cycle, self.sampling_loss(cycle))
        cycle.confine(analysed.members)
        return analysed, log_likelihood - forgiven
