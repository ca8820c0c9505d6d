"""All of the store that a worker uses: leases, the log, and fenced commits."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import orjson

from assimilo_core import Analysis, Frame, State
from assimilo_store import keys
from assimilo_store.connection import Connection
from assimilo_store.errors import FencedError
from assimilo_store.formats import Snapshot, decode_frame
from assimilo_store.snapshots import load_state
from assimilo_store.spec import StoredSpec
from assimilo_store.staging import Staging

# A cycle that has cost this many workers is marked failed by the next.
MOST_ATTEMPTS = 3
# And if that one is lost too, and another, by the sweep.
LAST_ATTEMPT = MOST_ATTEMPTS + 2
# The most cycles in one commit. After a worker is lost, as many are committed one by one.
SLICE_CYCLES = 1024


class News(NamedTuple):
    """The log and the readings at one instant, though a large frame may be newer."""

    position: int
    earliest: float
    """The first time that changed since the position asked about; infinite if none did."""
    awaited: bool
    """Whether a client is waiting for one of those changes."""
    version: int
    frames: Iterator[Frame]
    more: bool
    """Whether frames follow those given."""
    frame_count: int = 0


class Failure(NamedTuple):
    error: str
    time: float
    awaiting: bool = False
    """Whether the cycle only lacks an external model's forecast."""


@dataclass
class Progress:
    """What one commit writes."""

    seen: int
    """The log position whose changes are all taken into account."""
    start: State | None
    end: State | None
    analyses: Sequence[Analysis]
    """From `start` to `end`; they replace whatever is stored between the two."""
    caught_up: bool
    snapshots: Sequence[Snapshot]
    """All that are to be kept."""
    new_snapshots: Mapping[Snapshot, State]
    window_width: float
    failure: Failure | None = None
    horizon: Snapshot | None = None
    """Drop everything up to this state, unless a change has just reached back past it."""
    metrics: Mapping[str, float] = field(default_factory=dict)


class Committed(NamedTuple):
    dropped: int
    others_waiting: bool
    has_work: bool
    failed: bool


class Lease:
    """The right to advance one experiment, for as long as the epoch is unchanged."""

    def __init__(self, connection: Connection, worker: str, token: str, reply: list[Any]) -> None:
        self._connection = connection
        self._worker = worker
        self.token = token
        self.experiment_id: str = reply[0].decode()
        self.epoch: int = reply[1]
        self.seen = int(reply[2])
        self.attempts = int(reply[3])
        """The workers lost on this experiment since a cycle was last committed."""
        self.dropped = int(reply[4])
        self.version = int(reply[5])
        self.snapshots = [Snapshot.named(name) for name in reply[6]]
        self.careful = int(reply[7])
        """The cycles still to be committed one by one, to find the one that cost a worker."""
        self._staged: list[str] = []
        self._ring: bytes | None = None
        """The bell's last ring at a time when no job waited for this worker."""

    def spec(self) -> StoredSpec:
        text = self._connection.command("GET", keys.key(self.token, "spec"))
        if text is None:
            raise FencedError
        return StoredSpec.read(text)

    def load(self, snapshot: Snapshot, spec: StoredSpec) -> State:
        if state := load_state(self._connection, self.token, snapshot, spec):
            return state
        raise FencedError

    def look(self, seen: int, after: float, readings: int) -> News:
        """No frames come if a change since `seen` reaches back to `after`."""
        reply = self._connection.run("look", self.token, self.epoch, seen, repr(after), readings)
        if reply is None:
            raise FencedError
        return self._news(reply)

    def commit(self, progress: Progress) -> Committed:
        staging = Staging(self._connection, self.token, self.epoch)
        self._staged = staging.names
        records = [staging.add_analysis(analysis) for analysis in progress.analyses]
        for snapshot, state in progress.new_snapshots.items():
            staging.add_state(snapshot, state)
        staged = {"staged": staging.snapshots, "bulks": staging.bulks, "listed": staging.listed}
        header = orjson.dumps(_header(progress) | staged)
        reply = self._connection.run(
            "commit", self.token, self.epoch, header, *records, after=staging.commands
        )
        self._staged = []
        if reply is None:
            raise FencedError
        return Committed(reply[0], *map(bool, reply[1:]))

    def linger(self, position: int, seconds: float) -> bool:
        """Whether the log passes `position` in time, and before another job comes to wait."""
        return self.next_news(position, math.inf, 1, seconds) is not None

    def next_news(self, seen: int, after: float, readings: int, seconds: float) -> News | None:
        """`look`, if the log passes `seen` in time, and before another job comes to wait."""
        streams = "STREAMS", keys.key(self.token, "log"), keys.BELL, f"{seen}-0"
        looking = "look", self.token, self.epoch, seen, repr(after), readings
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if (ring := self._ring) is None:
                others_waiting, ring = self._connection.run("waiting", self._worker)
                if others_waiting:
                    return None
            change = "XREAD", "COUNT", 1, "BLOCK", math.ceil(left * 1000), *streams, ring
            if (reply := self._connection.run_when(change, *looking)) is None:
                return None
            if (news := self._news(reply)).position > seen:
                self._ring = ring
                return news
            self._ring = None
        return None

    def give_up(self, cause: str) -> None:
        self._connection.run("give_up", self.token, self.epoch, cause)

    def release(self) -> None:
        """Also frees what a broken commit has staged, which may be what fills Redis."""
        self._connection.run("release", self._worker, self.token, self.epoch, *self._staged)

    def move_on(self) -> "Lease | None":
        """Release, and claim the next job if one waits."""
        reply = self._connection.run("move_on", self.token, self.epoch)
        return _claimed(self._connection, self._worker, reply)

    def _news(self, reply: list[Any]) -> News:
        position, earliest, awaited, version, frames, more = reply
        return News(
            int(position),
            float(earliest or math.inf),
            bool(awaited),
            int(version),
            self._frames(frames),
            bool(more),
            len(frames),
        )

    def _frames(self, found: list[list[Any]]) -> Iterator[Frame]:
        """A large one is fetched apart. If it has changed by now, the next look tells of that."""
        for at, given in found:
            name = f"frame:{at.decode()}"
            if fields := given or self._connection.command("HGETALL", keys.key(self.token, name)):
                yield decode_frame(at, fields)


def _header(progress: Progress) -> dict[str, object]:
    """Times go as text. An `until` is the last time at which a reading can touch that cycle."""
    start, end, width = progress.start, progress.end, progress.window_width
    header: dict[str, object] = {
        "seen": progress.seen,
        "after": repr(start.time if start else -math.inf),
        "through": repr(end.through if end else -math.inf),
        "cycles": end.cycle if end else 0,
        "times": [repr(analysis.time) for analysis in progress.analyses],
        "caught_up": progress.caught_up,
        "snapshots": {snapshot.name: snapshot.cycle for snapshot in progress.snapshots},
        "metrics": progress.metrics,
    }
    if failure := progress.failure:
        awaiting = {"awaiting": repr(failure.time)} if failure.awaiting else {}
        header["failure"] = {
            "error": failure.error,
            "until": repr(failure.time + width),
            **awaiting,
        }
    if horizon := progress.horizon:
        header["horizon"] = {
            "cycle": horizon.cycle,
            "time": repr(horizon.time),
            "through": repr(horizon.through),
            "until": repr(horizon.time + width),
        }
    return header


class WorkerStore:
    def __init__(self, url: str, worker: str) -> None:
        self._connection = Connection(url)
        self.name = worker
        self.queues = [keys.own_queue(worker), keys.SHARED_QUEUE]

    def claim(self, token: str, job: str | None = None) -> Lease | None:
        """`job` is the RQ job that asked for it, which is used up either way."""
        reply = self._connection.run("claim", token, self.name, *([job] if job else []))
        return _claimed(self._connection, self.name, reply)

    def disclaim(self, token: str | None = None) -> None:
        """Undo a claim whose answer never came."""
        self._connection.run("release", self.name, *([token] if token else []))

    def heartbeat(self, lease: Lease | None) -> list[str]:
        """Renew and sweep. Returns the experiments taken from workers that were lost."""
        held = (lease.token, lease.epoch) if lease else ()
        taken, rubbish = self._connection.run(
            "heartbeat", self.name, LAST_ATTEMPT, SLICE_CYCLES, *held
        )
        if rubbish:
            self._connection.run("purge", rubbish)
        return [name.decode() for name in taken]

    def sign_off(self) -> None:
        self._connection.run("sign_off", self.name)


def _claimed(connection: Connection, worker: str, reply: list[Any] | None) -> Lease | None:
    return Lease(connection, worker, reply[0].decode(), reply[1:]) if reply else None
