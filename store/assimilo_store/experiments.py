"""Creating, finding, amending and deleting experiments."""

import asyncio
import heapq
import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import orjson

from assimilo_core import Frame, State
from assimilo_store import keys
from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import GoneError, UnavailableError, translated
from assimilo_store.formats import Snapshot, encode_frames
from assimilo_store.spec import StoredSpec
from assimilo_store.spec_cache import Cached, SpecCache
from assimilo_store.staging import stage_base

_STALLED = "the copy stalled for too long; start it again"
# A spec longer than this is parsed off the event loop.
_SMALL_SPEC_BYTES = 16384


@dataclass(frozen=True)
class About:
    """What is kept of how an experiment came to be."""

    request: str = ""
    """A digest of the spec as first given, which a retry repeats even if defaults change."""
    origin: str = ""
    """For a fork or an import, where its readings came from."""
    filter_reason: str | None = None
    sensor_counts: Sequence[int] = ()
    """How many sensors it had before each addition."""


@dataclass(frozen=True)
class Experiment:
    """An experiment's state at one instant."""

    id: str
    token: str
    version: int
    """Of the spec."""
    about: About
    created: float
    cycles: int
    dropped: int
    """The cycles that retention has dropped; `horizon` is the time of the last."""
    horizon: float
    revision: int
    appended: int
    done: int
    """Log positions: the last batch stored, and the last fully assimilated."""
    backlog: int
    error: str | None
    span: tuple[float, float] | None
    """The first and last times of the readings."""
    awaiting: float | None = None
    """The time to which the client has to advance an external model before anything can go on."""

    @property
    def status(self) -> Literal["idle", "working", "failed"]:
        if self.error is not None:
            return "failed"
        return "working" if self.done < self.appended or self.awaiting is not None else "idle"

    def is_settled(self, position: int) -> bool:
        """Whether its log is done to `position`, or it has stopped short of that."""
        return self.done >= position or bool(self.error) or self.awaiting is not None

    @classmethod
    def described(cls, reply: Sequence[Any]) -> "Experiment":
        token, flat, first, last = reply
        meta = dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
        counts = ("version", "cycles", "dropped", "revision", "appended", "done")
        horizon = float(meta.get("horizon", -math.inf))
        times = [float(time) for time in (meta.get("horizon") or first, last) if time]
        return cls(
            id=meta["id"].decode(),
            token=token.decode(),
            about=About(**orjson.loads(meta["about"])),
            created=int(meta["created"]) / 1000,
            horizon=horizon,
            backlog=int(meta["backlog"]) + int(meta.get("parked", 0)),
            error=meta["error"].decode() if "error" in meta and "awaiting" not in meta else None,
            awaiting=float(meta["awaiting"]) if "awaiting" in meta else None,
            span=(times[0], times[-1]) if times else None,
            **{name: int(meta[name]) for name in counts},
        )


@dataclass
class Draft:
    """An experiment that no one can see until it is published."""

    token: str
    staged: bool = False
    stamp: str = ""
    """It is published only while its server has this stamp."""

    @classmethod
    def new(cls, stamp: str = "") -> "Draft":
        return cls(uuid.uuid4().hex, stamp=stamp)


class Experiments:
    def __init__(self, connection: AsyncConnection, specs: SpecCache | None = None) -> None:
        self._connection = connection
        self._specs = specs or SpecCache()

    async def locate(self, experiment_id: str) -> Experiment | str:
        """The experiment, or if it is not here, the server's stamp."""
        reply = await self._connection.run("locate", experiment_id)
        return reply.decode() if isinstance(reply, bytes) else Experiment.described(reply)

    async def get(self, experiment_id: str) -> Experiment:
        if isinstance(found := await self.locate(experiment_id), str):
            raise GoneError
        return found

    async def refresh(self, experiment: Experiment) -> Experiment:
        current = await self.get(experiment.id)
        if current.token != experiment.token:
            raise GoneError
        return current

    async def page(self, after: str, limit: int) -> list[Experiment]:
        """Of this server alone, in the order of their ids."""
        return await self.several(await self.ids(after, limit))

    async def ids(self, after: str, limit: int) -> list[str]:
        """In order."""
        ids = await self._connection.fields(keys.EXPERIMENTS)
        return heapq.nsmallest(limit, (name for name in ids if name > after))

    async def several(self, ids: Sequence[str]) -> list[Experiment]:
        """Those that still exist."""
        replies = await self._connection.run("lookup", *ids) if ids else []
        return [Experiment.described(reply) for reply in replies if reply]

    async def spec(self, experiment: Experiment) -> StoredSpec:
        """At least as new as `experiment.version`."""
        if cached := self._specs.get(experiment.token, experiment.version):
            return cached
        with translated():
            text = await self._connection.redis.get(keys.key(experiment.token, "spec"))
        if text is None:
            raise GoneError
        if len(text) < _SMALL_SPEC_BYTES:
            spec = StoredSpec.read(text)
        else:
            spec = await asyncio.to_thread(StoredSpec.read, text)
        size = 16 * len(text) + spec.rough_bytes
        self._specs.keep(experiment.token, Cached(experiment.version, spec, size))
        return spec

    async def stage(self, draft: Draft, frames: Sequence[Frame]) -> None:
        continuing, draft.staged = draft.staged, True
        if not await self._connection.run(
            "stage", draft.token, encode_frames(frames), int(continuing)
        ):
            raise UnavailableError(_STALLED)

    async def publish(
        self,
        draft: Draft,
        experiment_id: str,
        spec: StoredSpec,
        about: About,
        base: State | None = None,
    ) -> tuple[Experiment, bool]:
        """The experiment of that id, and whether it is the new one. It starts from `base`."""
        arguments: list[Any] = [spec.model_dump_json(), orjson.dumps(about)]
        arguments += [int(draft.staged), draft.stamp]
        if base is not None:
            snapshot = Snapshot(base.cycle, base.time, base.through, "0")
            await stage_base(self._connection, draft.token, snapshot, base)
            arguments += [base.cycle, repr(base.time), snapshot.name]
        outcome, *found = await self._connection.run(
            "create", experiment_id, draft.token, *arguments
        )
        if outcome == b"expired":
            raise UnavailableError(_STALLED)
        if outcome == b"misplaced":
            raise UnavailableError("the place for this id changed meanwhile; try again")
        if outcome == b"taken" and (draft.staged or base):
            await self.discard(draft)
        return Experiment.described(found[0]), outcome == b"created"

    async def amend(self, experiment: Experiment, spec: StoredSpec, about: About) -> bool:
        """False if the spec has changed since `experiment` was read."""
        arguments = (
            experiment.token,
            experiment.version,
            spec.model_dump_json(),
            orjson.dumps(about),
        )
        return bool(await self._connection.run("amend", *arguments))

    async def pin(self, experiment: Experiment, seconds: float) -> Experiment:
        """Hold off retention for `seconds`."""
        reply = await self._connection.run("pin", experiment.token, int(seconds * 1000))
        if reply is None:
            raise GoneError
        return Experiment.described(reply)

    async def discard(self, draft: Draft) -> None:
        """Does nothing to a draft that was published after all."""
        with translated():
            await self._connection.redis.zadd(keys.TRASH, {draft.token: 0}, xx=True)
        await self._purge(draft.token)

    async def delete(self, token: str) -> None:
        await self._connection.run("delete", token)
        self._specs.forget(token)
        await self._purge(token)

    async def _purge(self, token: str) -> None:
        """If this is cut short, a worker's sweep finishes it."""
        while await self._connection.run("purge", token):
            pass
