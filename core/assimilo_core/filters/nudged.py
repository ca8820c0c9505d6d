"""The particle filter that pushes its members toward the coming readings, and weighs the push.

Each step's noise L w becomes L (w + v). Whatever the control v, multiplying a member's weight by
exp(-v·w - v·v / 2) makes up for it exactly.
"""

import math
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief, Ensemble
from assimilo_core.course import Course, why_not_steerable
from assimilo_core.cycle import Cycle
from assimilo_core.fields import Positive
from assimilo_core.filters.bootstrap import WeighingFilter, log_densities
from assimilo_core.filters.parts.overflow import RUNAWAY
from assimilo_core.filters.parts.steering import Steering, Target, crowding
from assimilo_core.models.base import Model

# The relaxation grows by e to this power from one cycle's readings to the next.
GROWTH = 5.0
# The optimal control looks ahead afresh whenever this share of the steps then left remains.
REPLAN_AT = 0.25
# In a long gap, the steps before these are left alone.
MOST_NUDGED = 1000
# A push takes dense products, which no limit on model steps counts. Of those, in one cycle.
MOST_PRODUCTS = 1e10
# Of the strength over 1, by crowding; tuned on the two-scale Lorenz-96. With less it loses track,
# and with more the members follow the readings' errors.
SURPLUS_RATE, LARGEST_USUAL_SURPLUS = 6.0, 9.0


class Nudged(WeighingFilter):
    """For readings that lie many noisy steps apart."""

    type: Literal["nudged"] = "nudged"
    control: Literal["optimal", "relaxation"] = "optimal"
    """That of Lingala et al., section 4.2.3; or van Leeuwen's pull, which grows with time."""
    strength: Annotated[Positive, Field(le=1e6)] | None = None
    """It pushes as if the noise had this many times its variance. Left out, that is 1 unless a
    cycle has too many readings for the members' weights."""

    looks_back: ClassVar[bool] = True

    def objection(self, model: Model) -> str | None:
        return why_not_steerable(model)

    def effort(self, model: Model) -> float:
        return 2 + (self.control == "optimal") / (1 - REPLAN_AT)

    def forecast(self, belief: Belief, cycle: Cycle) -> Ensemble:
        """Without nudging, since quality control has yet to say which readings count."""
        assert isinstance(belief, Ensemble)
        cycle.notes["start"] = belief.members[: cycle.model.dimension]
        return super().forecast(belief, cycle)

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        if not (cycle.notes and cycle.network.plain and (course := Course.of(cycle)).steps):
            return super().update(ensemble, cycle)
        assert isinstance(cycle.forecast, Ensemble)
        members = ensemble.members[: cycle.model.dimension]
        # The nudged members are to be inflated as the plain ones were.
        stretch = np.ones(len(members)) if cycle.stretch is None else cycle.stretch
        shift = members - stretch[:, None] * cycle.forecast.members[: len(members)]
        nudged, logs = self._nudge(course, Target.of(cycle).before(stretch, shift), cycle)
        # A member that overflows keeps its place in the forecast, where it may have been replaced.
        sound = np.abs(nudged).max(axis=0) < RUNAWAY * (1 + np.abs(members).max())
        sound &= np.isfinite(logs)
        members[:, sound] = (stretch[:, None] * nudged + shift)[:, sound]
        logs[~sound] = 0
        return self.weigh_proposed(ensemble, logs, cycle, partial(log_densities, cycle=cycle))

    def _usual_strength(self, readings: int) -> float:
        """The relaxation has its full strength only at the end, so it needs more."""
        surplus = min(SURPLUS_RATE * (crowding(readings, self.members) - 1), LARGEST_USUAL_SURPLUS)
        return 1 + surplus * (GROWTH if self.control == "relaxation" else 1)

    def _nudge(self, course: Course, target: Target, cycle: Cycle) -> tuple[Floats, Floats]:
        """Cross the interval again. Returns the members, and the logs of their weights' factors."""
        generator, steps = cycle.randomness.stream("nudging"), course.steps
        steering = Steering(target, noise := course.noise(steps - 1))
        products = (steering.seen.size + noise.root.size) * self.members
        first = max(steps - min(math.ceil(MOST_PRODUCTS / max(products, 1)), MOST_NUDGED), 0)
        strength = self.strength or self._usual_strength(len(target.values))
        members, logs = course.set_out(cycle.notes["start"], first), np.zeros(self.members)
        replan = steps
        for step in range(first, steps):
            members, left = course.drift(members, step, step + 1, generator), steps - step
            if self.control == "relaxation":
                ramp = math.exp(-GROWTH * (left - 1) / (steps - first))
                control = steering.control(target.misses(members), strength * ramp, left)
            else:
                if left <= replan or left == 1:
                    ahead = (
                        course.drift(members, step + 1, steps, generator) if left > 1 else members
                    )
                    misses = np.nan_to_num(target.misses(ahead))
                    replan = int(REPLAN_AT * left)
                control = steering.control(misses, strength, left)
            noise = course.noise(step)
            draws = generator.standard_normal(control.shape)
            logs -= np.sum(control * (draws + control / 2), axis=0)
            members[noise.rows] += noise.times(draws + control)
            cycle.confine(members)
            if self.control == "optimal":
                # Until the next look ahead, a push is taken to last as it is.
                misses -= steering.seen @ (draws + control)
        return members, logs
