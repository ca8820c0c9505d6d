"""The WebSocket: analyses out, readings in."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Awaitable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import Field

from assimilo_core import InputError
from assimilo_core.beliefs import QUANTILES
from assimilo_core.clock import Clock
from assimilo_core.fields import Spec
from assimilo_service.access import Rights
from assimilo_service.context import Gateway, Here
from assimilo_service.ingest import Delivery, ingest
from assimilo_service.inputs.bodies import decode_text
from assimilo_service.inputs.json_text import parse_json
from assimilo_service.options import Options
from assimilo_service.problems import EXPECTED, ProblemError, as_problem
from assimilo_service.queries import OnError, Position, check_revision
from assimilo_service.selection import summary_of, variable_indices
from assimilo_service.settings import Settings
from assimilo_service.views import analysis_view, progress_view, removal_view, to_json
from assimilo_store.errors import GoneError, UnavailableError
from assimilo_store.experiments import Experiment
from assimilo_store.readings import Idempotency
from assimilo_store.results import Entry

log = logging.getLogger(__name__)
router = APIRouter()

# All that a client's place in the stream holds in the gateway's memory.
PAGE_ANALYSES, PAGE_BYTES = 200, 1 << 20
GONE, TOO_SLOW = 4404, 1008


class Start(Options):
    after: Position = 0
    since_revision: Position | None = None
    variable: list[str]
    progress: Annotated[float, Field(ge=0.05, le=3600)] | None = None
    """Send no analyses, only how far the experiment has come, at most once in so many seconds."""


class Observations(Spec):
    type: Literal["observations"]
    observations: Any
    id: Annotated[str, Field(max_length=256)] | Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """Repeated in the answer."""
    on_error: OnError = "refuse"
    idempotency_key: str | None = None


class SlowReaderError(Exception):
    pass


@router.websocket("/v1/experiments/{id}/stream")
async def stream(websocket: WebSocket, gateway: Here, id: str) -> None:
    try:
        query = websocket.query_params
        start = Start.model_validate({**query, "variable": query.getlist("variable")})
        experiment = await gateway.find(id)
        check_revision(start.since_revision, experiment)
        spec = await gateway.store.experiments.spec(experiment)
        # A refusal would tell a key that only posts which variables there are.
        reads = Rights.READ in websocket.scope["rights"]
        indices = await variable_indices(gateway, spec, start.variable) if reads else []
        if reads and start.progress is None:
            _check_fits_a_message(len(indices) or spec.model.dimension, gateway.settings)
        cursor = await gateway.store.results.cursor(experiment, start.after)
    except EXPECTED as error:
        await websocket.send_denial_response(as_problem(error).response())
        return
    await websocket.accept(websocket.scope["subprotocol"])
    session = _Session(websocket, gateway, experiment, spec.clock, indices)
    duties: list[Awaitable[None]] = [session.take_readings()]
    if reads:
        if start.progress is not None:
            duties.append(session.give_progress(start.progress))
        elif start.since_revision is not None:
            duties.append(session.give_changes(start.since_revision))
        else:
            unborn = start.after if start.after > cursor.last_cycle else 0
            duties.append(session.give_changes(cursor.revision, cursor.newest_revision, unborn))
    await session.run(duties)


def _check_fits_a_message(variables: int, settings: Settings) -> None:
    if settings.is_passed("max_json_numbers", numbers := variables * (2 + len(QUANTILES))):
        raise InputError(
            f"an analysis of {variables} variables is a message of {numbers} numbers; "
            f"{settings.limit('max_json_numbers')}. Ask for a slice, as in `variable=0:1000`, or "
            "for `progress` alone, and get the rest from /analyses/latest as .npy"
        )


class _Session:
    def __init__(
        self,
        websocket: WebSocket,
        gateway: Gateway,
        experiment: Experiment,
        clock: Clock,
        indices: list[int],
    ) -> None:
        self._websocket = websocket
        self._gateway = gateway
        self._experiment = experiment
        self._clock = clock
        self._indices = indices
        self._told: str | None = None

    async def run(self, duties: list[Awaitable[None]]) -> None:
        tasks = [asyncio.ensure_future(duty) for duty in duties]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        try:
            done.pop().result()
        except GoneError:
            await self._close(GONE, "the experiment was deleted")
        except SlowReaderError:
            limit = self._gateway.settings.limit("max_send_seconds")
            reason = f"left a message unread too long; {limit}"
            log.warning("a stream's client %s", reason, extra={"experiment": self._experiment.id})
            await self._close(TOO_SLOW, reason)
        except WebSocketDisconnect:
            pass

    async def give_changes(self, revision: int, old_until: int = 0, unborn: int = 0) -> None:
        """Send what follows `revision`, but neither the removals up to revision `old_until`
        nor the first writing of cycles up to `unborn`."""
        store, clock = self._gateway.store, self._clock
        with store.notifier.watch(self._experiment.token) as watch:
            while True:
                try:
                    experiment = await store.experiments.refresh(self._experiment)
                    async for entry in self._entries(revision, experiment.revision):
                        revision = entry.revision
                        if entry.encoded:
                            view = analysis_view(entry, clock)
                            if view["cycle"] > unborn:
                                message = partial(to_json, {"type": "analysis", "analysis": view})
                                await self._send(await self._gateway.compute(entry.size, message))
                            if view["cycle"] >= unborn:
                                unborn = 0
                        elif revision > old_until:
                            removal = removal_view(entry, clock)
                            await self._send(to_json({"type": "removal", **removal}))
                except UnavailableError:
                    await watch.changed()
                    continue
                # If there is more by now, so is there a notice, and the failure may be past.
                if revision <= experiment.revision or not experiment.error:
                    await self._tell_of_failure(experiment.error)
                await watch.notified()

    async def _entries(self, after: int, until: int) -> AsyncIterator[Entry]:
        """Those of later revisions than `after`, at least as far as `until`."""
        results, wanted = self._gateway.store.results, summary_of(self._indices)
        while after < until and (
            entries := await results.since(
                self._experiment, after, PAGE_ANALYSES, PAGE_BYTES, wanted=wanted
            )
        ):
            for entry in entries:
                yield entry
            after = entries[-1].revision

    async def give_progress(self, pause: float) -> None:
        store, told = self._gateway.store, None
        with store.notifier.watch(self._experiment.token) as watch:
            while True:
                with suppress(UnavailableError):
                    experiment = await store.experiments.refresh(self._experiment)
                    if (progress := progress_view(experiment)) != told:
                        await self._send(to_json({"type": "progress", **progress}))
                        told = progress
                await asyncio.sleep(pause)
                await watch.changed()

    async def _tell_of_failure(self, error: str | None) -> None:
        if error and error != self._told:
            await self._send(to_json({"type": "failure", "error": error}))
        self._told = error

    async def take_readings(self) -> None:
        while (event := await self._websocket.receive())["type"] == "websocket.receive":
            data = event.get("bytes") or (event.get("text") or "").encode()
            # As in a problem, `json` can write the broken text that a refusal may quote.
            await self._send(json.dumps(await self._answer(data)).encode())

    async def _answer(self, data: bytes) -> dict[str, Any]:
        gateway, echo = self._gateway, {}
        try:
            given = await gateway.compute(
                len(data), lambda: parse_json(decode_text(data), gateway.settings)
            )
            if isinstance(given, dict) and isinstance(given.get("id"), str | int):
                echo = {"id": given["id"]}
            message = Observations.model_validate(given)
            if Rights.WRITE not in self._websocket.scope["rights"]:
                raise ProblemError(403, "this key may only read")
            key = message.idempotency_key
            delivery = Delivery(
                lambda reader: reader.read_records(message.observations),
                len(data),
                message.on_error,
                idempotency=Idempotency.of(
                    key, repr(message.observations).encode() if key else b""
                ),
            )
            experiment = await gateway.store.experiments.refresh(self._experiment)
            answer, _ = await ingest(gateway, experiment, delivery)
        except GoneError:
            raise
        except EXPECTED as error:
            return {"type": "error", **echo, "problem": as_problem(error).body}
        return {"type": "ack", **echo, **answer}

    async def _send(self, message: bytes) -> None:
        try:
            async with asyncio.timeout(self._gateway.settings.max_send_seconds):
                await self._websocket.send_text(message.decode())
        except TimeoutError:
            raise SlowReaderError from None
        except RuntimeError:
            # The other duty has just seen the client leave.
            raise WebSocketDisconnect from None

    async def _close(self, code: int, reason: str) -> None:
        with suppress(TimeoutError, RuntimeError, WebSocketDisconnect):
            async with asyncio.timeout(self._gateway.settings.max_send_seconds):
                await self._websocket.close(code, reason)
