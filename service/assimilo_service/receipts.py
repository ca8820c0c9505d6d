"""Answering a change, at once or when it has been assimilated."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import orjson
from fastapi import Request, Response

from assimilo_service.access import Rights
from assimilo_service.context import Gateway
from assimilo_service.options import Options
from assimilo_service.queries import Wait
from assimilo_service.selection import summary_of
from assimilo_service.views import analysis_view, json_response, to_json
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
    if rejected := answer.get("rejected"):
        # The list may be long, and now is the time to spare.
        answer["rejected"] = orjson.Fragment(to_json(rejected))
    may_read, size, newest = Rights.READ in request.scope["rights"], 0, None
    # Of a large analysis, a key that only posts needs none; one variable is the least to ask for.
    wanted = summary_of(indices if may_read else [0])
    async for _ in gateway.attempts(request, experiment, wait):
        # The batch is stored, so an outage must not make the answer say otherwise.
        with suppress(UnavailableError):
            experiment, newest = await gateway.store.results.outcome(experiment, position, wanted)
        if experiment.is_settled(position):
            break
    with suppress(UnavailableError):
        clock = (await gateway.store.experiments.spec(experiment)).clock
        if experiment.awaiting is not None:
            answer["awaiting_forecast"] = clock.show(experiment.awaiting)
        elif newest is not None and experiment.done >= position and not experiment.error:
            if may_read:
                answer["analysis"] = analysis_view(newest[0], clock) if newest else None
                size = newest[0].size if newest else 0
            return await gateway.compute(size, lambda: json_response(answer))
    answer["status"] = "failed" if experiment.error else "working"
    if experiment.error and may_read:
        answer["error"] = experiment.error
    return json_response(answer, 202)
