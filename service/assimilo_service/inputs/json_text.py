"""Parsing JSON within limits."""

import json
import re
from typing import Any

import numpy as np
import orjson
from fastapi import Request

from assimilo_core import InputError
from assimilo_service.context import Gateway
from assimilo_service.inputs.bodies import decode_text, whole_body
from assimilo_service.problems import ProblemError
from assimilo_service.settings import Settings

_ESCAPES = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
# A reading takes at most an object for itself and one for its position.
_CONTAINERS_PER_READING = 2
_COMMAS_PER_READING = 4


async def read_json(request: Request, gateway: Gateway) -> Any:
    """Whatever the Content-Type says, as curl's default is not JSON."""
    async with whole_body(request, gateway) as body:
        return await gateway.compute(
            len(body), lambda: parse_json(decode_text(body), gateway.settings)
        )


def parse_json(text: str, settings: Settings) -> Any:
    check_structure(text, settings)
    return parse_checked(text)


def parse_checked(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    # The lenient parser lets NaN and Infinity through, so that their field can be named.
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, " * ("\n" in text.strip()) + f"column {error.colno}"
        raise InputError(f"not valid JSON: {error.msg.removesuffix(' at')} at {place}") from None
    except (ValueError, RecursionError):
        raise InputError("not valid JSON: a number is too long, or the nesting too deep") from None


def check_structure(text: str, settings: Settings) -> None:
    """Refuse, before any object is built, what would take too much stack or memory."""
    if text.count(",") > _COMMAS_PER_READING * settings.max_batch_readings + 1000:
        raise too_many_readings(settings)
    if text.count("[") + text.count("{") <= settings.max_nesting:
        return
    plain = _ESCAPES.sub(b"", text.encode(errors="replace"))
    marks = np.frombuffer(plain.translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    too_many = opening.sum() > _CONTAINERS_PER_READING * settings.max_batch_readings + 1000
    # A part is enough to tell which limit a body of mere brackets breaks.
    steps = opening[: 100_000 if too_many else None].astype(np.int32) * 2 - 1
    if steps.cumsum().max(initial=0) > settings.max_nesting:
        raise InputError(f"the JSON is nested too deeply; {settings.limit('max_nesting')}")
    if too_many:
        raise too_many_readings(settings)


def too_many_readings(settings: Settings) -> ProblemError:
    limit = settings.limit("max_batch_readings")
    return ProblemError(
        413, f"the body has too many readings or values; {limit}, so send it in parts"
    )
