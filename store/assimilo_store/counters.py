"""The names of the counters that the store keeps and gateways publish."""

import math

COUNTERS = {
    "readings": "Readings stored, new or corrected",
    "line_protocol_rejected": "Bad lines and fields of line protocol, which were skipped",
    "line_protocol_ignored": "Fields of line protocol that had no sensor, or held text",
    "replays": "Rewinds for late, corrected or withdrawn readings",
    "replayed_cycles": "Cycles undone by those rewinds",
    "failures": "Times an experiment was marked failed",
    "takeovers": "Leases taken from a worker that was lost",
    "spread_forecasts": "Forecasts whose members were spread over several workers",
    "spread_members": "Members of those that other workers than the lease holder advanced",
    "spread_late_shares": "Shares of those that did not come back in time",
}
CYCLE_BUCKETS = (0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0, math.inf)


def bucket_name(bound: float) -> str:
    return f"cycles_within:{bound:g}"
