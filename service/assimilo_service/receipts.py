"""Answering a change, at once or when it has been assimilated."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from fastapi import Request, Response

from assimilo_service.access import Rights
from assimilo_service.context import Gateway
from assimilo_service.options import Options
from assimilo_service.queries import Wait
from assimilo_service.selection import summary_of
from assimilo_service.views import analysis_view, json_response
from assimilo_store.errors import UnavailableError
from assimilo_store.experiments import Experiment


class Waiting(Options):
    wait: Wait | None = None
    """Seconds to wait for the change to be assimilated. The answer is then 200, with `analysis`."""


async def conclude(
    request: Request,
    gateway: Gateway,
    experiment: Experiment,
    answer: dict[str, Any],
    position: int,
    wait: float | None,
    indices: Sequence[int] = (),
) -> Response:
    """`indices` are the variables of the analysis in the answer; by default all."""
    if wait is None:
        return json_response(answer, 202)
    experiment = await gateway.assimilated(request, experiment, position, wait)
    may_read, size = Rights.READ in request.scope["rights"], 0
    with suppress(UnavailableError):
        clock = (await gateway.store.experiments.spec(experiment)).clock
        if experiment.awaiting is not None:
            answer["awaiting_forecast"] = clock.show(experiment.awaiting)
        elif experiment.done >= position and not experiment.error:
            if may_read:
                newest = await gateway.store.results.newest(experiment, 1, summary_of(indices))
                answer["analysis"] = analysis_view(newest[0], clock) if newest else None
                size = newest[0].size if newest else 0
            return await gateway.compute(size, lambda: json_response(answer))
    answer["status"] = "failed" if experiment.error else "working"
    if experiment.error and may_read:
        answer["error"] = experiment.error
    return json_response(answer, 202)
