"""Having a worker do a task, as the gateway runs no filter."""

import asyncio
import json
import time
from typing import IO

from fastapi import Request
from starlette.requests import ClientDisconnect

from assimilo_core import InputError
from assimilo_core.fields import Spec
from assimilo_service.context import Gateway
from assimilo_service.problems import RETRY, ProblemError
from assimilo_store.errors import GoneError
from assimilo_store.results import ChangedError
from assimilo_store.tasks import Fault, Lane, LostError, QueueFullError, UnattendedError

# A task may itself be what ends its workers.
MOST_ATTEMPTS = 3
# Once a task is accepted, it waits this long for a lost worker to be replaced.
RESTART_SECONDS = 20.0
POLL_SECONDS = 0.25


def as_text(request: Spec) -> str:
    """For a question. Unlike orjson, json can write the broken text that a worker will refuse."""
    return json.dumps(request.model_dump(exclude_unset=True))


async def ask(
    request: Request, gateway: Gateway, lane: Lane, question: bytes, answer: IO[bytes]
) -> None:
    """Fill `answer` with a worker's whole answer."""
    settings = gateway.settings
    try:
        async with asyncio.timeout(settings.max_task_seconds):
            for attempt in range(MOST_ATTEMPTS):
                answer.seek(0)
                answer.truncate()
                try:
                    if attempt:
                        await _await_worker(gateway)
                    return await _attempt(request, gateway, lane, question, answer)
                except LostError:
                    continue
    except TimeoutError:
        limit = settings.limit("max_task_seconds")
        raise ProblemError(504, f"no answer came in time; {limit}, so ask for less") from None
    except UnattendedError:
        raise ProblemError(503, "this needs a worker, and none is running", RETRY) from None
    except QueueFullError:
        limit = settings.limit("max_waiting_tasks")
        raise ProblemError(429, f"too many requests wait for a worker; {limit}", RETRY) from None
    raise ProblemError(
        503, f"this request lost its worker {MOST_ATTEMPTS} times; it may need more memory", RETRY
    )


async def ask_anywhere(
    request: Request, gateway: Gateway, lane: Lane, question: bytes, answer: IO[bytes]
) -> None:
    """A question about no experiment can go to the workers of any Redis server."""
    await ask(request, gateway.on(await gateway.servers.with_worker()), lane, question, answer)


async def _attempt(
    request: Request, gateway: Gateway, lane: Lane, question: bytes, answer: IO[bytes]
) -> None:
    async with gateway.store.tasks.ticket(lane) as ticket:
        with gateway.store.notifier.watch(ticket.name) as watch:
            await ticket.submit(question, gateway.settings.max_waiting_tasks)
            while True:
                await watch.changed(POLL_SECONDS)
                collected = await ticket.collect()
                if collected.fault:
                    raise _as_error(collected.fault)
                answer.writelines(collected.chunks)
                if collected.finished:
                    return
                if await request.is_disconnected():
                    raise ClientDisconnect


async def _await_worker(gateway: Gateway) -> None:
    deadline = time.monotonic() + RESTART_SECONDS
    while time.monotonic() < deadline:
        if await gateway.store.live_workers():
            return
        await asyncio.sleep(POLL_SECONDS)


def _as_error(fault: Fault) -> Exception:
    match fault.kind:
        case "input":
            return InputError(fault.cause, fault.field)
        case "gone":
            return GoneError()
        case "changed":
            return ChangedError()
        case "unable":
            return ProblemError(503, fault.cause, RETRY)
    return ProblemError(500, "an unexpected error; the worker's log has the details")
