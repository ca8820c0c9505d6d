"""Looking ahead from an analysis, with no further readings."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats
from assimilo_core.assimilator import Assimilator, State
from assimilo_core.errors import DivergenceError, InputError, did_you_mean, quoted
from assimilo_core.fields import FIRST_FAULT, NumbersByName, Spec
from assimilo_core.frames import Frame
from assimilo_core.geometry import Position
from assimilo_core.models.external import External
from assimilo_core.outputs import Outputs
from assimilo_core.prior import Time
from assimilo_core.sensors import Variable
from assimilo_core.spec import ExperimentSpec
from assimilo_core.thresholds import Crossings, Threshold

MOST_TIMES = 10_000
MOST_THRESHOLDS = 1000
MOST_OUTPUTS = 100_000
_NONE: Any = Field(default_factory=list)


class Scenario(Spec):
    """Inputs that hold from `time` on, for this forecast alone."""

    time: Time
    values: NumbersByName


class ForecastRequest(Spec):
    times: Annotated[list[Time], Field(min_length=1, max_length=MOST_TIMES), FIRST_FAULT]
    variables: Annotated[list[Variable], Field(max_length=MOST_OUTPUTS), FIRST_FAULT] = _NONE
    """By default all, unless `positions` are given."""
    positions: Annotated[list[Position], Field(max_length=MOST_TIMES), FIRST_FAULT] = _NONE
    thresholds: Annotated[list[Threshold], Field(max_length=MOST_THRESHOLDS), FIRST_FAULT] = _NONE
    inputs: Annotated[list[Scenario], Field(max_length=MOST_TIMES), FIRST_FAULT] = _NONE
    """Without them, each input keeps its last value."""
    skip_past: bool = False
    """Leave out the times that a running experiment has passed, instead of refusing them."""

    def check(self, spec: ExperimentSpec) -> None:
        if isinstance(spec.model, External):
            raise InputError("an external model is run by its client; advance `/ensemble` with it")
        self.parsed_times(spec)
        self.outputs(spec)
        self.input_frames(spec)
        Crossings(self.thresholds, spec)

    def parsed_times(self, spec: ExperimentSpec) -> list[float]:
        """In the order asked."""
        return [_time(given, f"times[{index}]", spec) for index, given in enumerate(self.times)]

    def outputs(self, spec: ExperimentSpec) -> Outputs:
        return Outputs(spec.model, self.variables, self.positions)

    def input_frames(self, spec: ExperimentSpec) -> list[Frame]:
        frames, known = [], spec.model.input_defaults
        for index, scenario in enumerate(self.inputs):
            for name in scenario.values:
                if name not in known:
                    cause = f"the model has no input {quoted(name)}{did_you_mean(name, known)}"
                    raise InputError(cause, f"inputs[{index}].values")
            time = _time(scenario.time, f"inputs[{index}].time", spec)
            frames.append(Frame(time, dict(scenario.values)))
        return frames


class Forecast(NamedTuple):
    time: float
    summary: Floats
    """(5, outputs): mean, std and the three quantiles."""
    chances: Floats
    """For each threshold, of being past it at this time."""
    chances_so_far: Floats
    """And at this or any earlier one of the times asked."""


def forecast(
    spec: ExperimentSpec,
    state: State | None,
    request: ForecastRequest,
    most_steps: float = math.inf,
) -> Iterator[Forecast]:
    """One for each distinct time, ascending. With no `state`, from the prior."""
    request.check(spec)
    assimilator = Assimilator(spec)
    state = state or assimilator.prior_state()
    times = sorted(set(request.parsed_times(spec)))
    if request.skip_past and not (times := [time for time in times if time >= state.time]):
        return
    check_reach(times, state.time, spec, most_steps)
    if scenario := request.input_frames(spec):
        # An input from before the analysis holds from the analysis on.
        scenario = [Frame(max(f.time, state.time), f.values) for f in sorted(scenario, key=_when)]
        state = state._replace(forcing=assimilator.forcing(state, scenario))
    outputs, crossings = request.outputs(spec), Crossings(request.thresholds, spec)
    for time in times:
        with np.errstate(all="ignore"):
            state = assimilator.ahead(state, time)
            summary, chances = (
                outputs.summarize(state.belief),
                crossings.at(state, assimilator.known(state)),
            )
        if not np.isfinite(summary).all():
            raise DivergenceError(f"the forecast overflowed by {spec.clock.show(time)}")
        yield Forecast(time, summary, *chances)


def _when(frame: Frame) -> float:
    return frame.time


def _time(given: "Time", field: str, spec: ExperimentSpec) -> float:
    try:
        return spec.clock.parse(given)
    except InputError as error:
        raise error.within(field) from None


def check_reach(times: list[float], since: float, spec: ExperimentSpec, most_steps: float) -> None:
    model, clock = spec.model, spec.clock
    origin = clock.show(since)
    if times[0] < since:
        cause = f"is before {origin}, from which the forecast starts; the past is in `estimates`"
        if model.input_defaults:
            cause += (
                ". Inputs still to come belong in this request's `inputs`; posted, they make cycles"
            )
        raise InputError(f"{clock.show(times[0])} {cause}", "times")
    for time in times:
        blur = clock.model_time(math.ulp(time) + math.ulp(since))
        if not model.is_whole_steps(clock.model_time(time - since), blur):
            cause = f"is not a whole number of the model's steps ({model.step:g}) from {origin}"
            raise InputError(f"{clock.show(time)} {cause}", "times")
    fewest = spec.chosen_filter.fewest_steps(model)
    if len(times) * fewest > most_steps:
        raise InputError(
            f"each of the {len(times)} counts as {fewest:.0f} model steps with this filter, and "
            f"the limit is {most_steps:.0f} (ASSIMILO_MAX_GAP_STEPS, ASSIMILO_MAX_FORECAST_WORK)",
            "times",
        )
    if model.step and (steps := clock.model_time(times[-1] - since) / model.step) > most_steps:
        cause = f"is {steps:.3g} model steps from {origin}, and the limit is {most_steps:.0f}"
        cause += " (ASSIMILO_MAX_GAP_STEPS, ASSIMILO_MAX_FORECAST_WORK)"
        raise InputError(f"{clock.show(times[-1])} {cause}", "times")
