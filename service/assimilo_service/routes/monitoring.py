"""The two probes, and metrics for Prometheus."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.utils import floatToGoString

from assimilo_service import schemas
from assimilo_service.context import Here
from assimilo_service.openapi import answers
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.views import json_response
from assimilo_store.counters import COUNTERS, CYCLE_BUCKETS, bucket_name
from assimilo_store.gateway import Vitals

router = APIRouter(tags=["monitoring"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses=answers(schemas.Probe))
async def health() -> Response:
    """The gateway's process is alive."""
    return json_response({"status": "alive"})


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=answers(schemas.Probe))
async def readiness(gateway: Here) -> Response:
    """Redis answers, and a worker can take jobs."""
    if not (workers := await gateway.store.live_workers()):
        raise ProblemError(503, "no worker is ready; a first start compiles its kernels", RETRY)
    return json_response({"status": "ready", "workers": workers})


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(gateway: Here) -> Response:
    """The counters live in Redis, so every gateway gives the same, for all workers together."""
    report = _Report(await gateway.store.vitals(), await gateway.store.live_workers())
    return Response(generate_latest(report), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@dataclass
class _Report:
    vitals: Vitals
    workers: int

    def collect(self) -> Iterator[Metric]:
        experiments, counters, delays = self.vitals
        for name, meaning, value in (
            ("workers", "Workers that can take jobs", self.workers),
            ("experiments", "Experiments stored", experiments),
            ("backlog_readings", "Readings that wait", sum(delay.backlog for delay in delays)),
            (
                "lag_seconds",
                "How long the oldest unfinished batch has waited",
                max((delay.seconds for delay in delays), default=0),
            ),
        ):
            yield GaugeMetricFamily(f"assimilo_{name}", meaning, value)
        lag = GaugeMetricFamily(
            "assimilo_experiment_lag_seconds", "The same, where there is one", labels=["experiment"]
        )
        for delay in delays:
            lag.add_metric([delay.experiment], delay.seconds)
        yield lag
        for name, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"assimilo_{name}", meaning, counters.get(name, 0))
        counts = accumulate(counters.get(bucket_name(bound), 0) for bound in CYCLE_BUCKETS)
        yield HistogramMetricFamily(
            "assimilo_cycle_seconds",
            "Time to compute one cycle",
            buckets=list(zip(map(floatToGoString, CYCLE_BUCKETS), counts, strict=True)),
            sum_value=counters.get("cycle_seconds", 0),
        )
