"""A whole range of estimates in one answer: filtered or smoothed, as JSON, CSV, NetCDF or .npy."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from assimilo_core import InputError, smoothing
from assimilo_core.outputs import Outputs
from assimilo_service.asking import ask
from assimilo_service.context import Found, Gateway, Here
from assimilo_service.inputs.members import NPY
from assimilo_service.openapi import reference
from assimilo_service.options import Options
from assimilo_service.outputs.document import json_pieces
from assimilo_service.outputs.netcdf import netcdf_pieces
from assimilo_service.outputs.npy import estimate_pieces
from assimilo_service.outputs.rows import Columns, names_of
from assimilo_service.outputs.table import csv_pieces
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.result_schemas import Estimates
from assimilo_service.selection import parse_position, summary_of, time_span, variable_indices
from assimilo_store.answers import SUMMARY_ROWS, Record, read_records, record_bytes
from assimilo_store.experiments import Experiment
from assimilo_store.formats import pack
from assimilo_store.results import ChangedError, Entry, Span
from assimilo_store.spec import StoredSpec

router = APIRouter(tags=["results"])

Format = Literal["json", "csv", "netcdf", "npy"]
MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "netcdf": "application/x-netcdf",
    "npy": NPY,
}
_SUFFIXES = {"csv": "csv", "netcdf": "nc", "npy": "npy"}
_QUALITY = re.compile(r";\s*q=([01](?:\.[0-9]*)?)")
# A larger answer waits on disk.
MEMORY_BYTES = 4 << 20
PIECE_BYTES = 256 << 10
# Before each attempt, in which a late reading can be worked in.
PAUSES = (0.0, 0.2, 0.5, 1.0)


class Choice(Options):
    variable: list[str] = Field(default_factory=list)
    """A name; else an index, or a slice as START:STOP. May be repeated."""
    position: list[str] = Field(default_factory=list)
    """`lat,lon`, `x,y` or `x`, as the model has them. May be repeated."""
    start: str | None = None
    end: str | None = None
    """Times; both ends are included."""
    smoothed: bool = False
    """Whether later readings count too."""
    lag: int | None = Field(None, ge=0, le=10**9)
    """How many later cycles count. By default all for `kalman`, and 10 for ensembles."""
    format: Format | None = None
    """By default as `Accept` says, or else JSON."""


@router.get(
    "/v1/experiments/{id}/estimates",
    responses={
        200: {
            "content": {media_type: {} for media_type in MEDIA_TYPES.values()}
            | {"application/json": {"schema": reference(Estimates)}}
        }
    },
)
async def get_estimates(
    request: Request, gateway: Here, experiment: Found, options: Annotated[Choice, Query()]
) -> Response:
    """Oldest first. With neither `variable` nor `position`, all variables."""
    spec = await gateway.store.experiments.spec(experiment)
    if options.lag is not None and not options.smoothed:
        raise InputError("needs `smoothed=true`", "lag")
    span = time_span(options.start, options.end, spec.clock)
    indices = await variable_indices(gateway, spec, options.variable)
    columns = await gateway.compute(
        spec.rough_bytes * (1 + len(options.position)),
        lambda: _columns(spec, indices, options.position),
    )
    _check_size(await gateway.store.results.count(experiment, span), columns, gateway)

    async def gather(records: IO[bytes]) -> None:
        if not (options.smoothed or options.position):
            return await _read_stored(gateway, experiment, span, indices, records)
        question = {
            "kind": "estimates",
            "token": experiment.token,
            "variables": indices,
            "positions": [position.model_dump() for position in columns.positions],
            # As text, since JSON has no infinity.
            "span": list(map(repr, span)),
            "lag": _lag(options, spec, experiment),
            "most_numbers": gateway.settings.max_state_size,
        }
        return await ask(request, gateway, "replay", pack(question, {}), records)

    # The answer is whole before its first byte goes out, so that a refusal can still be one.
    with ExitStack() as closing:
        records = closing.enter_context(SpooledTemporaryFile(MEMORY_BYTES))
        await _of_one_version(gather, records)
        form = options.format or _accepted(request.headers.get("accept", ""))
        headers = {"Vary": "Accept"}
        if suffix := _SUFFIXES.get(form):
            headers["Content-Disposition"] = f'attachment; filename="{experiment.id}.{suffix}"'
        closing.pop_all()
    body = _in_larger_pieces(_written(form, spec, columns, records))
    return StreamingResponse(body, 200, headers, MEDIA_TYPES[form])


def _columns(spec: StoredSpec, indices: list[int], positions: list[str]) -> Outputs:
    return Outputs(spec.model, indices, [parse_position(text, spec.model) for text in positions])


def _lag(options: Choice, spec: StoredSpec, experiment: Experiment) -> int | None:
    usual = smoothing.default_lag(spec) if options.smoothed else 0
    if options.lag is None:
        return usual
    # An ensemble makes room for its whole lag at the start.
    return options.lag if usual is None else min(options.lag, max(experiment.cycles, usual))


def _check_size(cycles: int, columns: Columns, gateway: Gateway) -> None:
    settings, width = gateway.settings, len(names_of(columns))
    if (numbers := cycles * width * SUMMARY_ROWS) > settings.max_estimate_numbers:
        raise InputError(
            f"{cycles} cycles of {width} variables are {numbers} numbers; "
            f"{settings.limit('max_estimate_numbers')}, so narrow `variable`, `start` or `end`"
        )


async def _of_one_version(
    gather: Callable[[IO[bytes]], Awaitable[None]], records: IO[bytes]
) -> None:
    for pause in PAUSES:
        await asyncio.sleep(pause)
        records.seek(0)
        records.truncate()
        try:
            return await gather(records)
        except ChangedError:
            continue
        except OSError as error:
            cause = f"the gateway cannot keep the answer in a temporary file: {error.strerror}"
            raise ProblemError(503, cause, RETRY) from None
    raise ProblemError(
        409,
        "late readings or retention kept changing this range while it was read; ask again, or "
        "for a shorter one",
        RETRY,
    )


async def _read_stored(
    gateway: Gateway, experiment: Experiment, span: Span, indices: list[int], records: IO[bytes]
) -> None:
    def keep(entries: list[Entry]) -> None:
        for analysis in (entry.analysis for entry in entries):
            records.write(Record(analysis.cycle, analysis.time, analysis.summary).encoded())

    async for entries in gateway.store.results.pages(experiment, span, summary_of(indices)):
        size = sum(entry.size for entry in entries)
        await gateway.compute(size, partial(keep, entries))


def _accepted(header: str) -> Format:
    def quality(offer: str) -> float:
        return float(match[1]) if (match := _QUALITY.search(offer)) else 1.0

    forms: dict[str, Format] = {media_type: form for form, media_type in MEDIA_TYPES.items()}
    forms["application/netcdf"] = "netcdf"
    for offer in sorted(header.lower().split(","), key=quality, reverse=True):
        if quality(offer) and (form := forms.get(offer.partition(";")[0].strip())):
            return form
    return "json"


def _written(
    form: Format, spec: StoredSpec, columns: Columns, records: IO[bytes]
) -> Iterator[bytes]:
    with records:
        width = len(names_of(columns))
        count = records.tell() // record_bytes(width)
        records.seek(0)
        rows = read_records(records, width)
        if form == "npy":
            yield from estimate_pieces(records, count, width)
        elif form == "netcdf":
            yield from netcdf_pieces(spec, columns, rows, count)
        else:
            yield from (csv_pieces if form == "csv" else json_pieces)(spec, columns, rows)


def _in_larger_pieces(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Each piece of a response costs a trip to a thread."""
    gathered = bytearray()
    for piece in pieces:
        gathered += piece
        if len(gathered) >= PIECE_BYTES:
            yield bytes(gathered)
            gathered.clear()
    yield bytes(gathered)
