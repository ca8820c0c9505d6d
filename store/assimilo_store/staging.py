"""Writing states and large analyses in chunks, for a script to adopt in one step."""

from collections.abc import Iterable

from assimilo_core import Analysis, State
from assimilo_store.bulk import is_large, split_analysis
from assimilo_store.connection import AsyncConnection, Call, Connection
from assimilo_store.errors import FencedError, translated
from assimilo_store.formats import Snapshot, encode_analysis, state_pieces
from assimilo_store.keys import key
from assimilo_store.records import Piece, in_chunks
from assimilo_store.snapshots import (
    CHUNKS_AT_ONCE,
    UNCOMMITTED_SECONDS,
    snapshot_key,
    stage_snapshot,
)


class Staging:
    """For one commit. The last few chunks are left in `commands`, to travel with its script."""

    def __init__(self, connection: Connection, token: str, epoch: int) -> None:
        self.commands: list[Call] = []
        self.snapshots: dict[str, int] = {}
        """The chunks of each, by name."""
        self.bulks: list[tuple[str, str, int]] = []
        """The name, the time and the bytes of each."""
        self.names: list[str] = []
        self.listed = False
        """Whether Redis has a list of the names, by which a lost worker's chunks are freed."""
        self._connection, self._token, self._epoch = connection, token, epoch

    def add_state(self, snapshot: Snapshot, state: State) -> None:
        self.names.append(snapshot.name)
        target = snapshot_key(self._token, snapshot)
        self.snapshots[snapshot.name] = self._write("RPUSH", target, state_pieces(state))

    def add_analysis(self, analysis: Analysis) -> bytes:
        """Returns the record to commit."""
        if not is_large(analysis):
            return encode_analysis(analysis)
        stub, bulk = split_analysis(analysis)
        self.names.append(name := f"{self._epoch}-{analysis.cycle}")
        self.bulks.append((name, repr(analysis.time), sum(memoryview(p).nbytes for p in bulk)))
        self._write("APPEND", key(self._token, f"staged:{name}"), bulk)
        return stub

    def _write(self, command: str, target: str, parts: Iterable[Piece]) -> int:
        count = 0
        for chunk in in_chunks(parts):
            if len(self.commands) == 2 * CHUNKS_AT_ONCE:
                self._send()
            self.commands += (command, target, chunk), ("EXPIRE", target, UNCOMMITTED_SECONDS)
            count += 1
        return count

    def _send(self) -> None:
        """A few at a time, since what is sent is copied, and others must get their turn."""
        fence = self._token, self._epoch
        if not self._connection.run("staged", *fence, *self.names, after=self.commands):
            raise FencedError
        self.commands, self.listed = [], True


async def stage_base(
    connection: AsyncConnection, token: str, snapshot: Snapshot, state: State
) -> None:
    """The state that an import starts from."""
    with translated():
        for chunk in in_chunks(state_pieces(state)):
            pipeline = connection.redis.pipeline(transaction=False)
            stage_snapshot(pipeline, token, snapshot, [chunk])
            await pipeline.execute()
