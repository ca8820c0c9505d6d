"""The two probes, and metrics for Prometheus."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.core import (
    Metric,
)

from assimilo_service import schemas
from assimilo_service.context import Here
from assimilo_service.metrics import by_server, exposition, families
from assimilo_service.openapi import answers
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.views import json_response
from assimilo_store.errors import UnavailableError
from assimilo_store.gateway import Store

router = APIRouter(tags=["monitoring"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses=answers(schemas.Probe))
async def health() -> Response:
    """The gateway's process is alive."""
    return json_response({"status": "alive"})


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=answers(schemas.Probe))
async def readiness(gateway: Here) -> Response:
    """Redis answers, and a worker can take jobs. Of several servers one is enough, since a load
    balancer would otherwise cut off the experiments of all for the sake of one."""
    try:
        counts, absences = await gateway.servers.each(Store.live_workers)
    except UnavailableError:
        if not gateway.servers.are_several:
            raise
        # This route needs no key, so it names no address.
        raise ProblemError(503, "no Redis server can be used; see the log", RETRY) from None
    if not (workers := sum(counts.values())):
        raise ProblemError(503, "no worker is ready; a first start compiles its kernels", RETRY)
    answer: dict[str, Any] = {"status": "ready", "workers": workers}
    if gateway.servers.are_several:
        ready = sum(map(bool, counts.values()))
        idle = len(counts) - ready
        answer["servers"] = {"ready": ready, "without_worker": idle, "away": len(absences)}
        if idle or absences:
            answer["status"] = "degraded"
    return json_response(answer)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(gateway: Here) -> Response:
    """The counters live in Redis, so every gateway gives the same, for all workers together.
    With several Redis servers, each series has the label `server`."""

    async def measured(store: Store) -> list[Metric]:
        return list(families(await store.vitals(), await store.live_workers()))

    reports, absences = await gateway.servers.each(measured)
    if gateway.servers.are_several:
        found = by_server(reports, [absence.address for absence in absences])
    else:
        (found,) = reports.values()
    return Response(exposition(found), media_type=CONTENT_TYPE_PLAIN_0_0_4)
