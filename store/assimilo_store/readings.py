"""Appending, withdrawing and reading back readings."""

import asyncio
import hashlib
import math
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import aclosing, suppress
from dataclasses import asdict, dataclass
from typing import NamedTuple, TypeVar

import orjson

from assimilo_core import Frame
from assimilo_core.batch import Batch, Tally
from assimilo_core.clock import Clock
from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import GoneError, StoreError, UnavailableError, translated
from assimilo_store.experiments import Experiment
from assimilo_store.formats import decode_frame, encode_frames
from assimilo_store.keys import key
from assimilo_store.parts import Part, staged_frame, write_if_new

PAGE_READINGS = 20_000
DIGEST_LENGTH = 32
_STALLED = "the upload stalled for too long; send it again"

Item = TypeVar("Item")


class StaleError(StoreError):
    """The experiment changed in a way that bears on the batch: check it again."""


class _UnadoptedError(Exception):
    """Other readings came to the time of a staged frame first, or it has expired."""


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
        return cls.digested(purpose + header, _short_hash(body)) if header else None

    @classmethod
    def digested(cls, header: str | None, digest: str) -> "Idempotency | None":
        """`digest` is the start of the body's SHA-256."""
        return cls(_short_hash(header.encode(errors="surrogatepass")), digest) if header else None


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:DIGEST_LENGTH]


@dataclass(frozen=True)
class Shipment:
    """A batch, encoded. That is slow for a large one, so it is apart from sending."""

    frames: bytes
    terms: dict[str, object]

    @classmethod
    def of(cls, batch: Batch, clock: Clock) -> "Shipment":
        frames = batch.frames()
        times, readings = [frame.time for frame in frames], sum(len(f.values) for f in frames)
        return cls(encode_frames(frames), terms_of(times, clock, readings, batch.tally()))


def terms_of(times: list[float], clock: Clock, readings: int, tally: Tally) -> dict[str, object]:
    """What the store needs to know of readings at these rising times."""
    terms: dict[str, object] = {"readings": readings, **asdict(tally)}
    if times:
        terms["earliest"] = repr(clock.cycle_time(times[0]))
        terms["latest"] = repr(clock.cycle_time(times[-1]))
    return terms


def _terms(awaited: bool, idempotency: Idempotency | None) -> dict[str, object]:
    return {"awaited": awaited, **(idempotency._asdict() if idempotency else {})}


def _checks(experiment: Experiment, most_backlog: int) -> dict[str, object]:
    return {"first_batch": experiment.span is None, "most_backlog": most_backlog}


async def _ahead(items: Iterator[Item]) -> AsyncGenerator[tuple[Item, bool], None]:
    """Each item, and whether more follow. A thread makes a later one while this one is used."""
    item, following = await asyncio.to_thread(lambda: (next(items, None), next(items, None)))
    while item is not None:
        making = asyncio.get_running_loop().run_in_executor(None, lambda: next(items, None))
        try:
            yield item, following is not None
        finally:
            item, following = following, await making


class Readings:
    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection
        # However many uploads there are, another request waits behind one part at most.
        self._turn = asyncio.Lock()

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
        terms = _terms(awaited, idempotency) | _checks(experiment, most_backlog)
        return (await self._append(experiment, shipment, terms))[0]

    async def hold(self, experiment: Experiment, upload: str) -> tuple[Experiment, bool]:
        """Hold off retention until `release`, or for ten minutes after the upload's last part.

        Also returns whether an earlier attempt at the same upload held it still.
        """
        reply = await self._connection.run("hold", experiment.token, upload)
        if reply is None:
            raise GoneError
        return Experiment.described(reply[1]), not reply[0]

    async def release(self, experiment: Experiment, upload: str) -> None:
        with translated():
            await self._connection.redis.zrem(key(experiment.token, "uploads"), upload)

    async def append_parts(
        self,
        experiment: Experiment,
        parts: Iterator[Part],
        upload: str,
        *,
        most_backlog: int,
        awaited: bool,
        idempotency: Idempotency | None,
    ) -> Receipt:
        """As `append`, for a batch in one or more parts in time order. Only the first is checked,
        and only the last leaves a receipt, so a retry completes a batch that broke off."""
        token, always = experiment.token, _terms(awaited, idempotency) | {"upload": upload}
        receipt: Receipt | None = None
        ready = ((part, part.commands(token)) for part in parts)
        async with aclosing(_ahead(ready)) as prepared:
            async for (part, commands), more in prepared:
                async with self._turn:
                    if (
                        receipt
                        and more
                        and await write_if_new(self._connection, token, part, commands, always)
                    ):
                        receipt = receipt._replace(accepted=receipt.accepted + part.value_count)
                        continue
                    terms = always | {"more": more}
                    terms |= (
                        {"before": receipt._asdict()}
                        if receipt
                        else _checks(experiment, most_backlog)
                    )
                    try:
                        receipt, repeated = await self._append_part(experiment, part, terms)
                    except StaleError:
                        if receipt is None:
                            raise
                        await self.hold(experiment, upload)  # Raises if the experiment is gone.
                        raise UnavailableError(_STALLED) from None
                    if repeated or not more:
                        return receipt
        raise ValueError("an upload has at least one part")

    async def _append_part(
        self, experiment: Experiment, part: Part, terms: dict[str, object]
    ) -> tuple[Receipt, bool]:
        async with staged_frame(self._connection, experiment.token, part) as frame:
            if frame:
                with suppress(_UnadoptedError):
                    empty = Shipment(b"", part.terms)
                    return await self._append(experiment, empty, terms | {"frame": frame})
        return await self._append(experiment, Shipment(part.for_lua(), part.terms), terms)

    async def _append(
        self, experiment: Experiment, shipment: Shipment, terms: dict[str, object]
    ) -> tuple[Receipt, bool]:
        """Also returns whether the receipt is that of an earlier request."""
        outcome, *details = await self._connection.run(
            "append", experiment.token, orjson.dumps(shipment.terms | terms), shipment.frames
        )
        if outcome == b"stale":
            raise StaleError
        if outcome == b"unadopted":
            raise _UnadoptedError
        if outcome == b"backlog":
            raise BacklogError(details[0])
        return Receipt(**orjson.loads(details[0])), outcome == b"repeated"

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
