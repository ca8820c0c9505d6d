"""InfluxDB's write route, for Telegraf and the clients made for it.

Telegraf drops a whole batch on most 4xx, so a batch with any usable reading is answered 204.
"""

import logging
import time
from contextlib import suppress
from typing import Annotated, Any, BinaryIO

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from assimilo_core.errors import quoted
from assimilo_service import schemas
from assimilo_service.context import Gateway, Here
from assimilo_service.ingest import Delivery, ingest, rehearse
from assimilo_service.inputs.channels import no_match
from assimilo_service.inputs.line_protocol import LineReader, Precision
from assimilo_service.inputs.readers import Reader
from assimilo_service.inputs.uploads import received
from assimilo_service.openapi import RAW, answers, body, content
from assimilo_service.problems import INFLUX_WRITE, MOST_ERRORS, ProblemError
from assimilo_service.queries import IdempotencyKey
from assimilo_service.views import json_response
from assimilo_store.errors import StoreError
from assimilo_store.readings import Idempotency
from assimilo_store.spec import StoredSpec

log = logging.getLogger(__name__)
router = APIRouter(tags=["observations"])

LOG_EVERY_SECONDS = 60
_MOST_LOGGED = 100
_LONGEST_REASON = 1000
_COUNTS = ("accepted", "missing", "duplicate", "corrected")
_EXAMPLE = "river,sensor=volume value=1370 1879\nriver,sensor=volume value=1140i 1880\n"
# When each experiment's sender was last complained of.
_logged: dict[str, float] = {}


class Writing(BaseModel):
    """Other options, such as `org`, are ignored."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    bucket: str = Field(examples=["nile"])
    """The experiment's id."""
    precision: Precision = Field("ns", examples=["s"])
    """Of the timestamps. Without a `time_unit`, a second stands for one unit of model time."""
    dry_run: bool = False
    """Answer how the body would be read, and store nothing."""


@router.post(
    INFLUX_WRITE,
    status_code=204,
    responses=answers(schemas.Receipt, 200),
    openapi_extra=body({"text/plain": content(RAW, {"two years": _EXAMPLE})}),
)
async def write_line_protocol(
    request: Request,
    gateway: Here,
    options: Annotated[Writing, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """204 once the usable readings are on disk; `Assimilo-*` headers tell of the rest.

    400 if no reading is usable.
    """
    experiment = await gateway.find(options.bucket)
    # A client leaves out a point whose values are all NaN, and sends what remains.
    async with received(request, gateway, may_be_empty=True) as upload:
        write = _Write(upload.file, options.precision)
        identity = f"{upload.digest} {options.precision}".encode()
        idempotency = Idempotency.of(idempotency_key, identity, "line protocol\n")
        name = upload.digest if upload.is_large else None
        delivery = Delivery(write.read, upload.size, "skip", idempotency=idempotency, upload=name)
        if options.dry_run:
            return json_response(await rehearse(gateway, experiment, delivery))
        answer, _ = await ingest(gateway, experiment, delivery)
    counts = {name: answer.get(name, 0) for name in _COUNTS}
    usable = any(counts.values())
    rejected = len(answer["rejected"]) + answer.get("rejected_unlisted", 0)
    counts |= {"rejected": rejected, "ignored": write.lines.ignored_fields}
    headers = {f"Assimilo-{name.title()}": str(count) for name, count in counts.items()}
    if "status" in answer:
        headers["Assimilo-Status"] = answer["status"]
    if reason := write.reason(answer, usable):
        headers["Assimilo-Warning"] = _as_header(reason)
        await _report(gateway, experiment.id, counts, reason)
        if not usable:
            errors = answer["rejected"][:MOST_ERRORS]
            raise ProblemError(400, f"nothing was stored: {reason}", headers, errors=errors)
    return Response(status_code=204, headers=headers)


@router.api_route("/ping", methods=["GET", "HEAD"], include_in_schema=False)
async def ping() -> Response:
    """What the `ping()` of InfluxDB's clients asks for."""
    return Response(status_code=204)


class _Write:
    """One body, and what became of it."""

    lines: LineReader

    def __init__(self, file: BinaryIO, precision: Precision) -> None:
        self._file, self._precision = file, precision

    def read(self, reader: Reader) -> None:
        assert isinstance(reader.spec, StoredSpec)
        self._spec = reader.spec
        self.lines = LineReader(reader.batch, reader.spec, self._precision, time.time())
        self._file.seek(0)
        self.lines.read(self._file)
        reader.batch.faults.sort()
        reader.numbered_by = "line"
        reader.ignored_columns = list(self.lines.ignored)
        reader.layout = {"format": "line protocol", "precision": self._precision}

    def reason(self, answer: dict[str, Any], usable: bool) -> str:
        """The first of each kind of thing that the sender may not have meant."""
        parts = []
        for fault in answer["rejected"][:1]:
            place = f"line {fault['record']}" + f": {fault['field']}" * bool(fault["field"])
            unit = f" (precision={self._precision})" * (fault["field"] == "time")
            parts.append(f"{place}{unit}: {fault['cause']}")
        parts += list(self.lines.strings.values())[:1]
        ignored = [name for name in self.lines.ignored if name not in self.lines.strings]
        if ignored and not (usable or parts):
            parts.append(no_match(ignored, self._spec))
        elif ignored:
            names = ", ".join(map(quoted, ignored[:3]))
            parts.append(f"no sensor takes {names}{' and others' * (len(ignored) > 3)}")
        if corrected := answer.get("corrected"):
            parts.append(
                f"{corrected} readings replaced others of their sensor and time; unless they are "
                "corrections, two series share a sensor, or the precision is too coarse"
            )
        return ". Also, ".join(parts)


def _as_header(text: str) -> str:
    plain = (char if " " <= char <= "~" else ascii(char)[1:-1] for char in text[:_LONGEST_REASON])
    return "".join(plain)[:_LONGEST_REASON].strip()


async def _report(gateway: Gateway, experiment: str, counts: dict[str, int], reason: str) -> None:
    """Telegraf shows nothing of a 204, so the operator hears of it from here."""
    now = time.monotonic()
    for name in [name for name, then in _logged.items() if now - then >= LOG_EVERY_SECONDS]:
        del _logged[name]
    rejected, ignored = counts["rejected"], counts["ignored"]
    if experiment not in _logged and len(_logged) < _MOST_LOGGED:
        _logged[experiment] = now
        message = "line protocol, %d rejected and %d ignored: %s"
        log.warning(message, rejected, ignored, reason, extra={"experiment": experiment})
    # The batch is stored, so an outage must not make the answer say otherwise.
    with suppress(StoreError):
        await gateway.store.count(line_protocol_rejected=rejected, line_protocol_ignored=ignored)
