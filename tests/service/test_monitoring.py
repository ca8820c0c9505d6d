"""Metrics for Prometheus."""

from prometheus_client.parser import text_string_to_metric_families

from tests.support.cases import LINE, UNSTABLE, line_records
from tests.support.processes import Server


def test_metrics_count_what_happened(tmp_path):
    with Server(tmp_path) as server:
        experiment = server.api.create(LINE)
        experiment.send(line_records(range(10)), wait=30)
        experiment.send({"time": 8, "values": {"a": 1}}, wait=30)
        doomed = server.api.create(UNSTABLE)
        doomed.send({"time": 9, "values": {}}, wait=30)
        families = text_string_to_metric_families(server.api.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
    found = {sample.name.removeprefix("assimilo_"): sample.value for sample in samples}
    assert found.pop("cycle_seconds_sum") > 0
    assert found == {
        "workers": 1,
        "experiments": 2,
        "backlog_readings": 0,
        "lag_seconds": 0,
        "readings_total": 31,
        "replays_total": 1,
        "replayed_cycles_total": 2,
        "failures_total": 1,
        "takeovers_total": 0,
        "line_protocol_ignored_total": 0,
        "line_protocol_rejected_total": 0,
        "spread_forecasts_total": 0,
        "spread_members_total": 0,
        "spread_late_shares_total": 0,
        "cycle_seconds_bucket": 12,
        "cycle_seconds_count": 12,
    }
