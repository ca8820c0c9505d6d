"""From an experiment's state and a request to the advice on where to measure."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.assimilator import Assimilator, State
from assimilo_core.beliefs import Ensemble, Gaussian
from assimilo_core.cycle import Cycle
from assimilo_core.errors import DivergenceError, InputError
from assimilo_core.filters.kalman import GaussianFilter, Kalman
from assimilo_core.filters.nudged import Nudged
from assimilo_core.forecasting import check_reach
from assimilo_core.frames import Frame
from assimilo_core.interruption import may_stop
from assimilo_core.models.external import External
from assimilo_core.network import Instruments, Network
from assimilo_core.passage import Passage
from assimilo_core.placement.cautions import Caution, cautions
from assimilo_core.placement.choice import Choice, choose
from assimilo_core.placement.ensemble import ensemble_outlook
from assimilo_core.placement.gaussian import gaussian_outlook
from assimilo_core.placement.outlook import Outlook
from assimilo_core.placement.reach import reach_of
from assimilo_core.placement.request import Candidate, PlacementRequest, Targets
from assimilo_core.spec import ExperimentSpec

# Their worth takes a dense matrix with a row for each.
MOST_VALUED = 3000


class LatestCycle(NamedTuple):
    """What led to an analysis: the state before it, if any, and the cycle from there."""

    before: State | None
    cycle: Cycle


class Advice(NamedTuple):
    since: float
    """The time of the analysis, or of the prior."""
    time: float
    target_time: float
    variance: float
    """With the present sensors, and no candidate."""
    exact: bool
    candidates: list[Candidate]
    homes: list[int]
    """The variable that each candidate sees best."""
    falls: Floats
    """For each candidate alone."""
    best: Choice
    worths: list[tuple[str, int, float]]
    """Each present sensor's id, its home, and the rise without it."""
    warnings: list[Caution]


def replay_latest(
    spec: ExperimentSpec,
    state: State | None,
    cycles: Iterable[Sequence[Frame]],
    until: float = math.inf,
) -> tuple[State | None, LatestCycle | None]:
    """Run `cycles` from `state`, no further than `until`: the last state, and its cycle."""
    assimilator, latest = Assimilator(spec), None
    for frames in cycles:
        may_stop()
        before = state
        state, cycle, _ = assimilator.update(before, frames)
        latest = LatestCycle(before, cycle)
        if state.time >= until:
            break
    return state, latest


def advise(
    spec: ExperimentSpec | Mapping[str, Any],
    state: State | None,
    request: PlacementRequest | Mapping[str, Any],
    latest: LatestCycle | None = None,
    most_steps: float = math.inf,
) -> Advice:
    """With no `state`, from the prior. The worth of readings already taken needs `latest`."""
    request, spec = PlacementRequest.parse(request), ExperimentSpec.parse(spec)
    if state is None and spec.start is None:
        if (time := request.given_times(spec.clock)[0]) is None:
            raise InputError("is needed, as there is no analysis yet and no `initial.time`", "time")
        start = spec.clock.show(spec.clock.cycle_time(time))
        spec = spec.replace(initial=spec.initial.replace(time=start))
    assimilator = Assimilator(spec)
    request.check(assimilator.spec)
    with np.errstate(all="ignore"):
        adviser = _Adviser(assimilator, state or assimilator.prior_state(), request, most_steps)
        advice = adviser.advice(latest)
    worths = [worth for *_, worth in advice.worths]
    if not np.isfinite([advice.variance, *advice.falls, *advice.best.falls, *worths]).all():
        raise DivergenceError(f"the variance overflowed by {spec.clock.show(advice.target_time)}")
    return advice


class _Adviser:
    def __init__(
        self, assimilator: Assimilator, state: State, request: PlacementRequest, most_steps: float
    ) -> None:
        self.assimilator, self.spec, self.request = assimilator, assimilator.spec, request
        self.method, self.since = self.spec.chosen_filter, state.time
        self.time, self.target_time = _times(request, self.spec, state.time, most_steps)
        self.sensors_have_reported = self.time == state.time and state.cycle > 0
        if self.sensors_have_reported and request.sensors is not None:
            raise InputError("needs a `time` after the latest analysis", "sensors")
        self.state, self.cycle = assimilator.cross_to(state, self.time)
        self.later, onward = assimilator.cross_to(self.state, self.target_time)
        self.onward = Passage.of(onward)
        belief = self.state.belief
        self.reach = (
            reach_of(self.method, belief, request.radius) if isinstance(belief, Ensemble) else None
        )
        variables, weights = request.weighted_targets(self.spec.model)
        self.variances = self.later.belief.summary()[1, variables] ** 2
        if request.relative:
            weights = weights / np.where(self.variances > 0, self.variances, np.inf)
        self.targets = Targets(variables, weights)

    def advice(self, latest: LatestCycle | None) -> Advice:
        candidates = self.request.completed_candidates(self.spec)
        asked, present = self._reading(self._network_of(candidates)), self._still_to_report()
        outlook = self._outlook(self.state, asked, present)
        order = asked.network.order
        back, best = np.argsort(order), choose(outlook, self.request.count)
        warnings = cautions(
            self.request, self.spec, self.state.belief, self.targets, self.variances, self.reach
        )
        return Advice(
            self.since,
            self.time,
            self.target_time,
            outlook.variance,
            isinstance(self.method, Kalman),
            candidates,
            asked.network.homes[back].tolist(),
            outlook.falls()[back],
            best._replace(readings=order[best.readings].tolist()),
            self._worths(present, latest, warnings) if self.request.worth else [],
            warnings,
        )

    def _worths(
        self, present: Cycle | None, latest: LatestCycle | None, warnings: list[Caution]
    ) -> list[tuple[str, int, float]]:
        if self.sensors_have_reported:
            present = latest.cycle if latest else None
        count = len(present.values) if present else 0
        if count > MOST_VALUED:
            cause = f"it is found for up to {MOST_VALUED} sensors, not {count}"
        elif present and count:
            state = self._before(latest) if self.sensors_have_reported and latest else self.state
            outlook, network = self._outlook(state, present), present.network
            if outlook.is_possible(np.arange(count)):
                worths = outlook.worths().tolist()
                return list(zip(network.sensors, network.homes.tolist(), worths, strict=True))
            cause = (
                "localized, their readings together would take more variance than there is; "
                "give another `radius`, or `targets` that have a place"
            )
        elif self.sensors_have_reported:
            cause = "the latest cycle used no reading; ask about a later time"
        else:
            cause = "no sensor reports at this time"
        warnings.append(Caution("no_worth", f"the sensors' worth is left out: {cause}"))
        return []

    def _before(self, latest: LatestCycle) -> State:
        """The forecast for the latest analysis, with no trace of its readings."""
        if latest.cycle.interval > 0 and isinstance(self.method, Nudged):
            return self.assimilator.ahead(
                latest.before or self.assimilator.prior_state(), self.time
            )
        return self.state._replace(belief=latest.cycle.forecast)

    def _outlook(self, state: State, asked: Cycle, known: Cycle | None = None) -> Outlook:
        belief = state.belief
        if isinstance(self.method, GaussianFilter):
            if known:
                belief, _ = self.method.analyse(belief, known)
            assert isinstance(belief, Gaussian)
            return gaussian_outlook(self.method, belief, asked, self.onward, self.targets)
        later = (
            self.later if state is self.state else self.assimilator.ahead(state, self.target_time)
        )
        assert isinstance(belief, Ensemble)
        assert isinstance(later.belief, Ensemble)
        return ensemble_outlook(belief, later.belief, asked, self.targets, self.reach, known)

    def _still_to_report(self) -> Cycle | None:
        if self.sensors_have_reported or not (sensors := self.request.reporting(self.spec)):
            return None
        instruments = Instruments(self.spec.model, self.spec.sensors, system=self.spec.system)
        network, _ = instruments.observe([Frame(self.time, dict.fromkeys(sensors, 0.0))])
        return self._reading(network)

    def _network_of(self, candidates: list[Candidate]) -> Network:
        # No sensor can have such an id, so no candidate takes over a bias.
        ids = [f"\x01{index:06}" for index in range(len(candidates))]
        instruments = Instruments(self.spec.model, [])
        return Network(self.spec.system, ids, list(map(instruments.resolved, candidates)))

    def _reading(self, network: Network) -> Cycle:
        """A cycle in which the sensors of `network` read just what is expected."""
        cycle = replace(self.cycle, network=network, values=np.ones(len(network.homes)))
        cycle.forecast = self.state.belief
        self.method.expect(cycle.forecast, cycle)
        cycle.values = cycle.predicted[0].copy()
        return cycle


def _times(
    request: PlacementRequest, spec: ExperimentSpec, since: float, most_steps: float
) -> tuple[float, float]:
    """When the readings are taken, and when the uncertainty counts."""
    times, what = [since], "the time that the experiment has reached"
    fields = (
        "lead" if request.lead else "time",
        "target_lead" if request.target_lead else "target_time",
    )
    for field, time in zip(fields, request.times(spec.clock, since), strict=True):
        if time < times[-1]:
            raise InputError(f"is before {spec.clock.show(times[-1])}, {what}", field)
        if time > times[-1]:
            if isinstance(spec.model, External):
                cause = "an external model is run by its client, so only the present can be judged"
                raise InputError(cause, field)
            try:
                check_reach([time], since, spec, most_steps)
            except InputError as error:
                raise InputError(error.cause, field) from None
        times.append(time)
        what = "when the readings would be taken"
    return times[1], times[2]
