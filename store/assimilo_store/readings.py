"""Appending, withdrawing and reading back readings."""

import hashlib
import math
from collections.abc import AsyncIterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import orjson

from assimilo_core import Frame
from assimilo_core.batch import Batch
from assimilo_core.clock import Clock
from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import GoneError, StoreError, translated
from assimilo_store.experiments import Experiment
from assimilo_store.formats import decode_frame, encode_frames
from assimilo_store.keys import key

PAGE_READINGS = 20_000


class StaleError(StoreError):
    """The experiment changed in a way that bears on the batch: check it again."""


class BacklogError(StoreError):
    def __init__(self, backlog: int) -> None:
        super().__init__(f"{backlog} readings wait to be assimilated")


class Receipt(NamedTuple):
    accepted: int
    corrected: int
    duplicate: int
    missing: int
    position: int
    """In the log: the batch is assimilated once `Experiment.done` reaches it."""
    digest: str | None = None
    """Of the request that first used the idempotency key."""


class Withdrawal(NamedTuple):
    withdrawn: int
    position: int
    digest: str | None = None


class Idempotency(NamedTuple):
    key: str
    digest: str

    @classmethod
    def of(cls, header: str | None, body: bytes, purpose: str = "") -> "Idempotency | None":
        """Keys for one `purpose` never meet those for another."""
        if not header:
            return None

        def short_hash(data: bytes) -> str:
            return hashlib.sha256(data).hexdigest()[:32]

        return cls(short_hash((purpose + header).encode(errors="surrogatepass")), short_hash(body))


@dataclass(frozen=True)
class Shipment:
    """A batch, encoded. That is slow for a large one, so it is apart from sending."""

    frames: bytes
    terms: dict[str, object]

    @classmethod
    def of(cls, batch: Batch, clock: Clock) -> "Shipment":
        frames = batch.frames()
        terms: dict[str, object] = {
            "readings": sum(len(frame.values) for frame in frames),
            **asdict(batch.tally()),
        }
        if frames:
            terms["earliest"] = repr(clock.cycle_time(frames[0].time))
            terms["latest"] = repr(clock.cycle_time(frames[-1].time))
        return cls(encode_frames(frames), terms)


class Readings:
    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection

    async def append(
        self,
        experiment: Experiment,
        shipment: Shipment,
        *,
        most_backlog: int,
        awaited: bool,
        idempotency: Idempotency | None,
    ) -> Receipt:
        """Store a batch that was checked against `experiment`. On return it is on disk."""
        terms = {
            **shipment.terms,
            **(idempotency._asdict() if idempotency else {}),
            "first_batch": experiment.span is None,
            "most_backlog": most_backlog,
            "awaited": awaited,
        }
        outcome, *details = await self._connection.run(
            "append", experiment.token, orjson.dumps(terms), shipment.frames
        )
        if outcome == b"stale":
            raise StaleError
        if outcome == b"backlog":
            raise BacklogError(details[0])
        return Receipt(**orjson.loads(details[0]))

    async def earlier_receipt(
        self, experiment: Experiment, idempotency: Idempotency
    ) -> Receipt | None:
        with translated():
            receipts = key(experiment.token, "receipts")
            found = await self._connection.redis.hget(receipts, idempotency.key)
        return Receipt(**orjson.loads(found)) if found else None

    async def withdraw(
        self,
        experiment: Experiment,
        sensors: Sequence[str],
        start: float,
        end: float,
        *,
        awaited: bool,
        idempotency: Idempotency | None,
    ) -> Withdrawal:
        """No `sensors` means all of them."""
        terms = {"sensors": sensors, "awaited": awaited}
        terms |= idempotency._asdict() if idempotency else {}
        withdrawn, low = 0, repr(start)
        while True:
            reply = await self._connection.run(
                "withdraw",
                experiment.token,
                low,
                repr(end),
                orjson.dumps({**terms, "withdrawn": withdrawn}),
            )
            if reply is None:
                raise GoneError
            receipt, reached = Withdrawal(**orjson.loads(reply[0])), reply[1]
            if not reached:
                return receipt
            withdrawn = receipt.withdrawn
            low = f"({reached.decode()}"

    async def pages(
        self,
        experiment: Experiment,
        start: float = -math.inf,
        end: float = math.inf,
        size: int = PAGE_READINGS,
    ) -> AsyncIterator[list[Frame]]:
        """The stored frames from `start` to `end`, in time order, about `size` readings a page."""
        low, more = repr(start), True
        while more:
            reply = await self._connection.run("frames", experiment.token, low, repr(end), size)
            if reply is None:
                raise GoneError
            frames, more = [decode_frame(*frame) for frame in reply[0]], reply[1]
            if frames:
                yield frames
                low = f"({frames[-1].time!r}"
