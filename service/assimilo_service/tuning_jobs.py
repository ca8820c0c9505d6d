"""From a request for a tuning to a queued job, within the limits."""

import json
import math
from functools import partial

from assimilo_core import Frame, InputError
from assimilo_core.tuning.problem import Extent, Problem, dials_for, run_work
from assimilo_core.tuning.request import TuningRequest
from assimilo_service.context import Gateway
from assimilo_service.copying import fork_pages, lost_origin
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.settings import Settings
from assimilo_store.experiments import Experiment
from assimilo_store.spec import StoredSpec
from assimilo_store.tasks import QueueFullError
from assimilo_store.tunings import encode_page, encode_problem


async def queue_tuning(
    gateway: Gateway, experiment: Experiment, job: str, request: TuningRequest
) -> None:
    """Over the readings that a fork would get now."""
    settings, spec = gateway.settings, await gateway.store.experiments.spec(experiment)
    if spec.start is None and (origin := await lost_origin(gateway, experiment, spec)):
        spec = spec.replace(initial=spec.initial.replace(time=origin))
    dials = await gateway.in_thread(lambda: dials_for(request, spec))
    try:
        end = math.inf if request.end is None else spec.clock.parse(request.end)
    except InputError as error:
        raise error.within("end") from None
    extent = Extent(spec)

    def encoded_problem() -> bytes:
        problem = Problem.of(request, spec, dials, extent, settings.max_state_size)
        _check_affordable(problem, spec, settings)
        return encode_problem(problem)

    async with gateway.store.tunings.submission(experiment.token) as submission:
        async for frames in fork_pages(gateway, experiment, spec, spec, end):
            await submission.add(await gateway.in_thread(partial(_page, frames, extent, settings)))
        problem = await gateway.in_thread(encoded_problem)
        if (await gateway.store.experiments.refresh(experiment)).version != experiment.version:
            raise ProblemError(503, "the spec changed while its readings were copied", RETRY)
        try:
            await submission.submit(
                job, problem, as_asked(request), settings.max_tuning_seconds, settings.max_tunings
            )
        except QueueFullError:
            limit = settings.limit("max_tunings")
            raise ProblemError(429, f"too many tunings are unfinished; {limit}", RETRY) from None


def as_asked(request: TuningRequest) -> str:
    return json.dumps(request.model_dump(exclude_unset=True))


def _page(frames: list[Frame], extent: Extent, settings: Settings) -> bytes:
    extent.add(frames)
    if max(extent.readings, extent.cycles) > settings.max_tuning_readings:
        limit = settings.limit("max_tuning_readings")
        raise InputError(f"there are too many readings; {limit}, so give an earlier `end`")
    return encode_page(frames)


def _check_affordable(problem: Problem, spec: StoredSpec, settings: Settings) -> None:
    runs = problem.max_candidates * max(len(problem.folds), 1)
    work = runs * run_work(spec, problem.cycles, problem.duration)
    if work > settings.max_tuning_work:
        raise InputError(
            f"the work could be {work:.3g}, in model steps times numbers; "
            f"{settings.limit('max_tuning_work')}, so lower `max_candidates` or `end`"
        )
