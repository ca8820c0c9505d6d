"""A page of experiments, from all the Redis servers."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from fastapi import Response
from pydantic import Field

from assimilo_service.context import Gateway
from assimilo_service.options import Options
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.views import json_response
from assimilo_store.errors import GoneError
from assimilo_store.experiments import Experiment


class Listing(Options):
    after: str = ""
    """The `next` of the page before."""
    limit: int = Field(1000, ge=1, le=1000)
    partial: bool = False
    """While one of several Redis servers is away, list the rest instead of answering 503."""


async def page_response(
    gateway: Gateway,
    listing: Listing,
    view: Callable[[Gateway, Experiment], Awaitable[dict[str, Any]]],
) -> Response:
    page = await gateway.servers.page(listing.after, listing.limit)
    absences = list(map(str, page.absences))
    if absences and not listing.partial:
        raise ProblemError(503, f"{'; '.join(absences)}. `partial=true` lists the rest", RETRY)
    views = []
    for store, experiment in page.experiments:
        with suppress(GoneError):
            views.append(await view(gateway.on(store), experiment))
    left_out = {"unavailable": absences} if absences else {}
    return json_response({"experiments": views, "next": page.next, **left_out})
