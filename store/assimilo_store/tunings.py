"""Tunings: jobs that live in Redis alone, so any gateway shows them and all workers share them.

Their keys expire, and are no part of the stored format.
"""

import json
import time
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import orjson

from assimilo_core import Frame
from assimilo_core.tuning.dials import Dial
from assimilo_core.tuning.problem import Problem, Trial, Values
from assimilo_core.tuning.search import Stage
from assimilo_store.connection import AsyncConnection, Connection
from assimilo_store.errors import GoneError, StoreError, UnavailableError, translated
from assimilo_store.keys import PREFIX, key
from assimilo_store.tasks import QueueFullError, UnwantedError

LIFE_SECONDS = 7 * 86400
# Of one experiment. A new one pushes out the oldest that has finished.
MOST_KEPT = 20
# A candidate may itself be what ends its workers.
MOST_LOSSES = 3
_STAGING_SECONDS = 60
_CHECK_SECONDS = 0.2
_BELL = f"{PREFIX}tunings:bell"


def job_key(token: str, job: str) -> str:
    """Also the name under which its changes are announced."""
    return key(token, f"tuning:{job}")


@dataclass(frozen=True)
class Job:
    id: str
    status: str
    reason: str | None
    error: str | None
    created: float
    expires: float
    request: dict[str, Any]
    planned: int
    tried: int
    stage: Stage

    @property
    def is_finished(self) -> bool:
        return self.status not in ("queued", "running")

    @classmethod
    def described(cls, job: str, reply: Sequence[Any]) -> "Job":
        texts = [part.decode() for part in reply[0]]
        fields = dict(zip(texts[::2], texts[1::2], strict=True))
        return cls(
            job,
            fields["status"],
            fields.get("reason") or None,
            fields.get("error") or None,
            int(fields["created"]) / 1000,
            int(fields["expires"]) / 1000,
            json.loads(fields["request"]),
            int(fields["planned"]),
            reply[1],
            Stage(*json.loads(fields.get("stage", "[]"))),
        )


class Contents(NamedTuple):
    """A job at one instant, with the parts that can be slow to decode."""

    job: Job
    encoded_problem: bytes
    encoded_trials: list[bytes]

    @classmethod
    def described(cls, job: str, reply: Sequence[Any]) -> "Contents":
        return cls(Job.described(job, reply), reply[2], reply[3])

    def problem(self) -> Problem:
        fields = orjson.loads(self.encoded_problem)
        dials = [
            Dial(**dial | {"addresses": list(map(tuple, dial["addresses"]))})
            for dial in fields["dials"]
        ]
        return Problem(**fields | {"dials": dials})

    def trials(self) -> dict[int, Trial]:
        pairs = zip(self.encoded_trials[::2], self.encoded_trials[1::2], strict=True)
        return dict(sorted((int(number), Trial(*json.loads(trial))) for number, trial in pairs))


def encode_problem(problem: Problem) -> bytes:
    return orjson.dumps(vars(problem) | {"dials": list(map(asdict, problem.dials))})


def encode_page(frames: Sequence[Frame]) -> bytes:
    return orjson.dumps([(frame.time, frame.values, frame.overrides) for frame in frames])


class Submission:
    """A job's own copy of the readings, which later changes to the experiment leave alone."""

    def __init__(self, connection: AsyncConnection, token: str) -> None:
        self._connection = connection
        self._token = token
        self._staged = key(token, f"tuning_draft:{uuid.uuid4().hex}")
        self._pages = 0

    async def add(self, page: bytes) -> None:
        pipeline = self._connection.redis.pipeline()
        pipeline.rpush(self._staged, page)
        pipeline.expire(self._staged, _STAGING_SECONDS)
        with translated():
            await pipeline.execute()
        self._pages += 1

    async def submit(
        self, job: str, problem: bytes, request: str, seconds: float, most_unfinished: int
    ) -> None:
        """Does nothing if the job exists."""
        outcome = await self._connection.run(
            "tuning_submit",
            *(self._token, job, self._staged, self._pages, problem, request, seconds),
            *(LIFE_SECONDS * 1000, most_unfinished, MOST_KEPT),
        )
        if outcome == b"gone":
            raise GoneError
        if outcome == b"stalled":
            raise UnavailableError("copying the readings stalled for too long; ask again")
        if outcome == b"full":
            raise QueueFullError

    async def drop(self) -> None:
        with suppress(StoreError), translated():
            await self._connection.redis.unlink(self._staged)


class Tunings:
    """A gateway's end."""

    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection

    @asynccontextmanager
    async def submission(self, token: str) -> AsyncIterator[Submission]:
        submission = Submission(self._connection, token)
        try:
            yield submission
        finally:
            await submission.drop()

    async def job(self, token: str, job: str) -> Job | None:
        reply = await self._connection.run("tuning_look", token, job)
        return Job.described(job, reply) if reply else None

    async def contents(self, token: str, job: str) -> Contents | None:
        reply = await self._connection.run("tuning_look", token, job, "whole")
        return Contents.described(job, reply) if reply else None

    async def newest_first(self, token: str) -> list[Job]:
        with translated():
            names: Any = await self._connection.redis.zrevrange(key(token, "tunings"), 0, -1)
        return [job for name in names if (job := await self.job(token, name.decode()))]

    async def cancel(self, token: str, job: str) -> None:
        await self._connection.run("tuning_change", token, job, "finish", "cancelled", "", "")


class Share:
    """A worker's piece of a job. Each method may raise `UnwantedError`."""

    def __init__(self, connection: Connection, reply: Sequence[Any]) -> None:
        self._connection = connection
        self._token, self._job = reply[0].decode(), reply[1].decode()
        self.job_key = job_key(self._token, self._job)
        self._number: int = reply[2]
        self.values: Values | None = json.loads(reply[3]) if reply[3] else None
        """The candidate to score, or None if the next round is to be planned."""
        self._checked = time.monotonic()

    @classmethod
    def take(cls, connection: Connection, worker: str, seconds: int) -> "Share | None":
        """A share; or None, once it is worth asking again or `seconds` have passed."""
        if reply := connection.run("tuning_take", worker, MOST_LOSSES):
            return cls(connection, reply)
        with translated():
            connection.redis.blmove(_BELL, _BELL, seconds, "LEFT", "LEFT")
        return None

    def contents(self) -> Contents:
        if not (reply := self._connection.run("tuning_look", self._token, self._job, "whole")):
            raise UnwantedError
        return Contents.described(self._job, reply)

    def is_next_after(self, job: Job) -> bool:
        return job.planned == self._number

    def frames(self) -> list[Frame]:
        with translated():
            pages: Any = self._connection.redis.lrange(f"{self.job_key}:readings", 0, -1)
        if not pages:
            self.fail("its copy of the readings is gone from Redis")
            raise UnwantedError
        return [Frame(*frame) for page in pages for frame in orjson.loads(page)]

    def check(self) -> None:
        """Cheap enough to call between any two cycles."""
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            self._change("check")
            self._checked = time.monotonic()

    def record(self, trial: Trial) -> None:
        self._change("trial", self._number, json.dumps(trial))

    def plan(self, stage: Stage, candidates: list[Values]) -> None:
        # Each stays text, since Lua would print its numbers with too few digits.
        texts = json.dumps([json.dumps(values) for values in candidates])
        self._change(
            "round", self._number, self._number + len(candidates), json.dumps(stage), texts
        )

    def finish(self, reason: str) -> None:
        self._change("finish", "done", reason, "")

    def fail(self, error: str) -> None:
        self._change("finish", "failed", "", error.encode(errors="replace"))

    def _change(self, *arguments: str | bytes | int) -> None:
        if not self._connection.run("tuning_change", self._token, self._job, *arguments):
            raise UnwantedError
