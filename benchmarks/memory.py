"""Redis's memory on a long stream, with retention and without."""

import uuid
from itertools import islice
from pathlib import Path

from benchmarks import case
from benchmarks.report import Row, progress
from tests.support.processes import Server

RETAINED, SHORT, LONG = 1_000, 10_000, 100_000
CYCLES_PER_REQUEST = 20
# Retention drops history in steps, so the memory in use wavers by a few percent.
MOST_RATIO = 1.1


def measure(folder: Path) -> list[Row]:
    short, long = _used_bytes(folder / "retained", RETAINED, (SHORT, LONG))
    early, late = _used_bytes(folder / "whole", None, (RETAINED, SHORT))
    return [
        Row(
            f"Redis memory after {LONG:,} cycles, keeping {RETAINED:,}",
            f"{long / 1e6:.2f} MB",
            f"{short / 1e6:.2f} MB after {SHORT:,}",
            f"{long / short:.2f}",
            f"at most {MOST_RATIO}",
            long / short <= MOST_RATIO,
        ),
        Row(
            f"Its growth per cycle, keeping {RETAINED:,}",
            f"{(long - short) / (LONG - SHORT):.1f} bytes",
            f"{(late - early) / (SHORT - RETAINED):,.0f} bytes keeping all",
        ),
    ]


def _used_bytes(folder: Path, retained: int | None, marks: tuple[int, ...]) -> list[int]:
    """All that the server has allocated, after each of `marks` cycles."""
    used, sent, records = [], 0, case.endless_records()
    with Server(folder) as server, server.redis() as redis:
        experiment = server.api.create(case.spec(), retention={"cycles": retained})
        for mark in marks:
            progress(f"memory: on to {mark:,} cycles, keeping {retained or 'all'}")
            while sent < mark:
                batch = list(islice(records, CYCLES_PER_REQUEST))
                case.assimilate(experiment, batch, key=str(uuid.uuid4()))
                sent += len(batch)
            assert experiment.settled()["cycles"] == mark
            used.append(redis.info("memory")["used_memory"])
    return used
