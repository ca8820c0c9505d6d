"""A whole tuning in one process."""

from collections.abc import Iterable, Mapping
from typing import Any

from assimilo_core.assimilator import Assimilator
from assimilo_core.errors import InputError
from assimilo_core.spec import ExperimentSpec
from assimilo_core.tuning.problem import Extent, Problem, Trial, dials_for
from assimilo_core.tuning.report import ending, report
from assimilo_core.tuning.request import TuningRequest
from assimilo_core.tuning.search import Stage


def tune(
    spec: ExperimentSpec | Mapping[str, Any], records: Iterable[Mapping[str, Any]], **asked: Any
) -> dict[str, Any]:
    """The keywords are those of `TuningRequest`. The answer has the service's keys and numbers."""
    request, assimilator = TuningRequest.parse(asked), Assimilator(spec)
    spec = assimilator.spec
    dials, frames = dials_for(request, spec), assimilator.frames(records)
    if request.end is not None:
        end = spec.clock.parse(request.end)
        frames = [frame for frame in frames if frame.time <= end]
    extent = Extent(spec)
    extent.add(frames)
    problem = Problem.of(request, spec, dials, extent)
    trials: list[Trial] = []
    stage = Stage()
    while proposed := problem.propose(stage, trials):
        stage, candidates = proposed
        trials += [problem.attempt(values, frames) for values in candidates]
    reason, error = ending(problem, trials)
    if error:
        raise InputError(error)
    return report(problem, dict(enumerate(trials)), reason == "converged") | {"reason": reason}
