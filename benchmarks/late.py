"""What a reading that is one cycle late costs, after a long history and after a short one."""

from itertools import islice
from pathlib import Path
from statistics import median

from benchmarks import case
from benchmarks.report import Row, progress
from tests.support.api import Api
from tests.support.processes import Server, Worker

SHORT, LONG = 1_000, 10_000
# A round is two cycles, so eight of them meet the whole range of distances to a snapshot.
WARM_ROUNDS, RESTARTED_ROUNDS = 32, 8
MOST_RATIO = 1.5


class Feed:
    """An experiment with `cycles` of history."""

    def __init__(self, api: Api, cycles: int) -> None:
        self.experiment = api.create(case.spec())
        self._records = case.endless_records()
        case.assimilate(self.experiment, list(islice(self._records, cycles)))

    def hold_back(self) -> case.Record:
        """Send two more cycles, except for one reading of the first, and return that."""
        first, second = islice(self._records, 2)
        value, *others = first["values"]
        case.assimilate(self.experiment, [{**first, "values": [None, *others]}])
        case.assimilate(self.experiment, [second])
        return {"time": first["time"], "sensor": "s0", "value": value}


def measure(folder: Path) -> list[Row]:
    warm: dict[int, list[float]] = {SHORT: [], LONG: []}
    restarted: dict[int, list[float]] = {SHORT: [], LONG: []}
    with Server(folder, workers=0) as server:
        progress("late: a warm worker")
        with Worker(folder, server.redis_url):
            feeds = {cycles: Feed(server.api, cycles) for cycles in (SHORT, LONG)}
            for cycles, feed in WARM_ROUNDS * list(feeds.items()):
                warm[cycles].append(case.assimilate(feed.experiment, [feed.hold_back()]))
            late = {cycles: feed.hold_back() for cycles, feed in feeds.items()}
        progress("late: a new worker for each reading")
        for cycles, feed in RESTARTED_ROUNDS * list(feeds.items()):
            with Worker(folder, server.redis_url):
                restarted[cycles].append(case.assimilate(feed.experiment, [late[cycles]]))
                late[cycles] = feed.hold_back()
    return [
        _row(f"A reading one cycle late, after {LONG:,} cycles", warm),
        _row("The same, as a new worker's first job", restarted),
    ]


def _row(what: str, seconds: dict[int, list[float]]) -> Row:
    short, long = (1000 * median(seconds[cycles]) for cycles in (SHORT, LONG))
    return Row(
        what,
        f"{long:.1f} ms",
        f"{short:.1f} ms after {SHORT:,}",
        f"{long / short:.2f}",
        f"at most {MOST_RATIO}",
        long / short <= MOST_RATIO,
    )
