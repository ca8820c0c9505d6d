"""Polling for analyses."""

from collections.abc import Sequence
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from assimilo_core.clock import Clock
from assimilo_service import schemas
from assimilo_service.context import Found, Here
from assimilo_service.inputs.members import NPY
from assimilo_service.openapi import answers, reference
from assimilo_service.options import Options
from assimilo_service.outputs.npy import npy_response, wants_npy
from assimilo_service.problems import ProblemError
from assimilo_service.queries import Position, Wait, check_revision
from assimilo_service.selection import summary_of, time_span, variable_indices
from assimilo_service.views import analysis_view, json_response, removal_view, to_json
from assimilo_store.results import Entry

router = APIRouter(prefix="/v1/experiments/{id}/analyses", tags=["results"])


class Polling(Options):
    after: Position = 0
    """A cycle; they count from 1."""
    limit: int = Field(1000, ge=1, le=1000)
    """A page of large analyses may hold fewer."""
    wait: Wait = 0
    """Seconds to wait, if there is nothing to return yet."""
    since_revision: Position | None = None
    """Return what was written or removed after this revision, in that order."""
    variable: list[str] = Field(default_factory=list)
    """A name; else an index, or a slice as START:STOP. May be repeated."""
    start: str | None = None
    end: str | None = None
    """Times; both ends are included."""


@router.get("", responses=answers(schemas.AnalysisPage))
async def list_analyses(
    request: Request, gateway: Here, experiment: Found, options: Annotated[Polling, Query()]
) -> Response:
    """Oldest first."""
    results, since = gateway.store.results, options.since_revision
    spec = await gateway.store.experiments.spec(experiment)
    wanted = summary_of(await variable_indices(gateway, spec, options.variable))
    span = time_span(options.start, options.end, spec.clock)
    check_revision(since, experiment)
    if since is not None and options.after:
        since = max(since, (await results.cursor(experiment, options.after)).revision)
    entries: list[Entry] = []
    async for _ in gateway.attempts(request, experiment, options.wait):
        if since is None:
            entries = await results.after(experiment, options.after, options.limit, span, wanted)
        else:
            while not entries and (
                found := await results.since(
                    experiment, since, options.limit, span=span, wanted=wanted
                )
            ):
                since = found[-1].revision
                entries = [entry for entry in found if span.holds(entry.time)]
        if entries:
            break
    size = sum(entry.size for entry in entries)
    page = await gateway.compute(size, lambda: _page(entries, spec.clock, since))
    if since is not None and options.after:
        # Changes to the cycles up to `after` were left out, so the cursor must not pass them.
        page["revision"] = options.since_revision
    if not entries and (error := (await gateway.store.experiments.refresh(experiment)).error):
        page["error"] = error
    return json_response(page)


@router.get(
    "/latest",
    responses={
        200: {"content": {"application/json": {"schema": reference(schemas.Analysis)}, NPY: {}}}
    },
)
async def latest_analysis(
    request: Request,
    gateway: Here,
    experiment: Found,
    variable: Annotated[Sequence[str], Query()] = (),
) -> Response:
    """With `variable`, which may be repeated, only those variables. With
    `Accept: application/x-npy`, five rows: the mean, the std and the three quantiles."""
    spec = await gateway.store.experiments.spec(experiment)
    wanted = summary_of(await variable_indices(gateway, spec, variable))
    newest = await gateway.store.results.newest(experiment, 1, wanted)
    if not newest:
        raise no_analysis_yet()

    def respond(entry: Entry) -> Response:
        if not wants_npy(request):
            return json_response(analysis_view(entry, spec.clock))
        analysis, time = entry.analysis, spec.clock.show(entry.time)
        about = {"cycle": analysis.cycle, "time": time, "revision": entry.revision}
        return npy_response(analysis.summary, about)

    return await gateway.compute(newest[0].size, lambda: respond(newest[0]))


def no_analysis_yet() -> ProblemError:
    return ProblemError(404, "this experiment has no analysis yet")


def _page(entries: list[Entry], clock: Clock, revision: int | None) -> dict[str, Any]:
    views = [analysis_view(entry, clock) for entry in entries if entry.encoded]
    page: dict[str, Any] = {
        # One at a time, so that other threads get their turn.
        "analyses": [orjson.Fragment(to_json(view)) for view in views],
        "next": views[-1]["cycle"] if views else None,
    }
    if revision is not None:
        page["removed"] = [removal_view(entry, clock) for entry in entries if not entry.encoded]
        page["revision"] = revision
    return page
