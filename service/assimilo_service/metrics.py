"""What the stores have counted, in Prometheus's terms."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.utils import floatToGoString

from assimilo_store.counters import COUNTERS, CYCLE_BUCKETS, bucket_name
from assimilo_store.gateway import Vitals


def families(vitals: Vitals, workers: int) -> Iterator[Metric]:
    experiments, counters, delays = vitals
    for name, meaning, value in (
        ("workers", "Workers that can take jobs", workers),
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


def by_server(reports: dict[str, list[Metric]], away: list[str]) -> list[Metric]:
    """Not summed: a counter that fell while a server was away would be taken for a restart."""
    up = GaugeMetricFamily("assimilo_server_up", "Whether it can be used", labels=["server"])
    merged: dict[str, Metric] = {up.name: up}
    for address in sorted({*reports, *away}):
        up.add_metric([address], address in reports)
        for family in reports.get(address, ()):
            empty = Metric(family.name, family.documentation, family.type)
            merged.setdefault(family.name, empty).samples.extend(
                sample._replace(labels={"server": address, **sample.labels})
                for sample in family.samples
            )
    return list(merged.values())


def exposition(metrics: list[Metric]) -> bytes:
    return generate_latest(_Collected(metrics))


@dataclass
class _Collected:
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics
