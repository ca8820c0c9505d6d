"""Sending, withdrawing and reading back readings."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from assimilo.batches import Batch, Readings, as_batch
from assimilo.calls import experiments
from assimilo.calls.handles import Handle, Selection, Variables, names, refresh, select
from assimilo.calls.outputs import latest
from assimilo.dataframes import is_frame
from assimilo.encoding import GivenTime, several, to_query
from assimilo.errors import (
    AccessError,
    ApiError,
    AssimiloError,
    BusyError,
    Fault,
    InvalidError,
    NotFoundError,
    UnreadableError,
)
from assimilo.estimates import Analysis
from assimilo.results import Observations, Outcome, Receipt, Withdrawal, read
from assimilo.session import once, read_faults
from assimilo.steps import Exchange, Pause, Plan, Progress, work

AnyOutcome = TypeVar("AnyOutcome", bound=Outcome)
Sensors = str | Iterable[str] | None
Wait = bool | float
"""True waits until the change is assimilated; a number, for at most that many seconds."""

# Short enough for the proxies that cut off a silent request.
POLL_SECONDS = 20
_COUNTS = ("accepted", "corrected", "duplicate", "missing", "rejected_unlisted")
_SLOWEST_BYTES_A_SECOND = 100_000
_PREVIEW = ("layout", "first_time", "last_time", "sensors", "readings")
_UNREADABLE = re.compile(r"line \d+ is not \S+ text|the gzip data|the charset")
_NUMBERED = re.compile(r"^(line|record) (\d+)")


def send(
    self: Handle,
    /,
    readings: Readings,
    *,
    wait: Wait = False,
    variables: Variables = None,
    progress: Progress | None = None,
    encoding: str | None = None,
    idempotency_key: str | None = None,
    **options: Any,
) -> Plan[Receipt]:
    """Store readings: a record or many, pandas's or xarray's data, or JSON, NDJSON or a table as
    a path, an open file, bytes or text. Other keywords are the route's options, such as
    `on_error="skip"` or `time_column="day"`.

    A file goes whole. Many records, a large frame, or a file past the server's limit go in parts:
    if a later part is refused the earlier ones stay, and the error's `stored` is their receipt.
    `progress` counts records, rows or bytes. With `dry_run=True`, see the receipt's `preview`.
    With `wait`, its `analysis` has only `variables`, if given.
    """
    key = once(idempotency_key)["Idempotency-Key"]
    sensors = (yield from _channels(self)) if is_frame(readings) else set()
    whole, query = yield from work(lambda: as_batch(readings, encoding, to_query(options), sensors))
    wanted = yield from select(self, variables)
    query |= {"variable": wanted.words} if wanted.words else {}
    trial = bool(query.get("dry_run"))
    wait = False if trial else wait
    # Each with its place in the halving, from which its key follows.
    pending = [(whole, "")]
    total: Receipt | None = None
    done = 0.0
    while pending:
        batch, place = pending.pop()
        try:
            halves = (yield from work(batch.halves)) if batch.is_large() and not trial else None
            if not halves:
                asked = query | to_query({"wait": None if pending else seconds_of(wait)})
                if place:
                    asked.pop("encoding", None)  # Parts are in UTF-8.
                try:
                    answer = yield from _post(self, batch, asked, f"{key}{place}", progress)
                except ApiError as error:
                    if (
                        error.status != 413
                        or trial
                        or not (halves := (yield from work(batch.halves)))
                    ):
                        raise _renumbered(error, batch, total) from None
            if halves:
                pending += [(halves[1], f"{place}.1"), (halves[0], f"{place}.0")]
                continue
            receipt = yield from outcome(self, Receipt, answer, wanted)
            rejected = _shifted(read_faults(answer["rejected"]), batch)
            preview = {name: answer.get(name) for name in _PREVIEW} if trial else None
            total = _joined(total, replace(receipt, rejected=rejected, preview=preview))
            done += whole.size / 2 ** place.count(".")
            if progress:
                progress(round(done) if pending else whole.size, whole.size)
            if not pending:
                total = yield from concluded(self, total, wait, variables)
        except AssimiloError as error:
            error.stored = total
            raise
    assert total is not None
    return total


def _channels(self: Handle) -> Plan[set[str]]:
    """The sensors' ids and the inputs' names; none for a key that may only write."""
    try:
        spec = (self._info or (yield from refresh(self))).spec
    except AccessError:
        return set()
    inputs = several(spec["model"].get("inputs"))
    return {sensor["id"] for sensor in spec["sensors"]} | set(map(str, inputs))


def _post(
    self: Handle, batch: Batch, query: Mapping[str, Any], key: str, progress: Progress | None
) -> Plan[Any]:
    headers = {"Content-Type": batch.content_type, **once(key)}
    body = yield from work(batch.body)
    exchange = Exchange("POST", f"{self._path}/observations", query, headers)
    if isinstance(body, bytes):
        exchange = replace(exchange, body=body)
    else:
        exchange = replace(exchange, body=lambda: _streamed(batch, progress))
    # The answer to a large file comes only once all of it has been read and stored.
    if (patience := self._session.http.timeout.read) and batch.size > _SLOWEST_BYTES_A_SECOND:
        exchange = replace(exchange, timeout=patience + batch.size / _SLOWEST_BYTES_A_SECOND)
    seen = None
    while True:
        try:
            return (yield from self._session.json(exchange))
        except BusyError as refusal:
            if refusal.status != 429 or self._session.retry_seconds <= refusal.retry_after:
                raise
            # A full backlog is worth waiting for as long as the workers get on with it.
            try:
                revision = (yield from refresh(self)).revision
            except AccessError:
                raise refusal from None
            if revision == seen or self.info.settled:
                raise
            seen = revision
            yield Pause(refusal.retry_after)


def _streamed(batch: Batch, progress: Progress | None) -> Iterator[bytes]:
    body, done = batch.body(), 0
    for piece in [body] if isinstance(body, bytes) else body:
        yield piece
        if progress and (done := done + len(piece)) < batch.size:
            progress(done, batch.size)


def _shifted(faults: list[Fault], batch: Batch) -> list[Fault]:
    return [f if f.record is None else f._replace(record=f.record + batch.shift) for f in faults]


def _renumbered(error: ApiError, batch: Batch, stored: Receipt | None) -> ApiError:
    """The refusal of a part, in terms of the whole input."""
    if isinstance(error, InvalidError) and _UNREADABLE.match(error.detail):
        error = UnreadableError(error.status, error.detail, error.errors)
    error.errors = _shifted(error.errors, batch)
    error.detail = _NUMBERED.sub(
        lambda found: f"{batch.unit or found[1]} {int(found[2]) + batch.shift}", error.detail
    )
    if stored:
        error.detail = error.detail.replace("Nothing was stored", "Nothing of this part was stored")
        error.detail += f". Earlier parts were stored, with {stored.accepted} new readings"
    return error


def _joined(earlier: Receipt | None, later: Receipt) -> Receipt:
    if earlier is None:
        return later
    counts = {name: getattr(earlier, name) + getattr(later, name) for name in _COUNTS}
    notes = list(dict.fromkeys(earlier.notes + later.notes))
    return replace(later, rejected=earlier.rejected + later.rejected, notes=notes, **counts)


def withdraw(
    self: Handle,
    sensors: Sensors = None,
    *,
    start: GivenTime | None = None,
    end: GivenTime | None = None,
    wait: Wait = False,
    idempotency_key: str | None = None,
) -> Plan[Withdrawal]:
    """Take back the readings of these sensors, from `start` to `end` inclusive. Give at least one
    of the three."""
    query = _selection(sensors, start, end) | {"wait": seconds_of(wait)}
    path = f"{self._path}/observations"
    answer = yield from self._session.json(
        Exchange("DELETE", path, to_query(query), once(idempotency_key))
    )
    return (yield from concluded(self, (yield from outcome(self, Withdrawal, answer)), wait))


def observations(
    self: Handle,
    sensors: Sensors = None,
    *,
    start: GivenTime | None = None,
    end: GivenTime | None = None,
) -> Plan[Observations]:
    """The stored readings, from `start` to `end` inclusive."""
    return (yield from _pages(self, "observations", _selection(sensors, start, end)))


def verdicts(
    self: Handle,
    sensors: Sensors = None,
    *,
    start: GivenTime | None = None,
    end: GivenTime | None = None,
    only: str | Iterable[str] | None = None,
) -> Plan[Observations]:
    """The readings with what became of each; or `only` those with some verdicts."""
    query = _selection(sensors, start, end) | {"verdict": several(only)}
    return (yield from _pages(self, "verdicts", query))


def _pages(self: Handle, route: str, query: dict[str, Any]) -> Plan[Observations]:
    found, after = Observations(), None
    while True:
        page = yield from self._session.get(f"{self._path}/{route}", **query, after=after)
        found.extend(Observations.of_page(page, route))
        if (after := page["next"]) is None:
            return found


def _selection(sensors: Sensors, start: GivenTime | None, end: GivenTime | None) -> dict[str, Any]:
    listed = several(sensors)
    if sensors is not None and not listed:
        # On the wire, no sensor is every sensor.
        raise ValueError("the list of sensors is empty; leave it out to mean all")
    return {"sensor": listed, "start": start, "end": end}


def seconds_of(wait: Wait) -> float | None:
    return POLL_SECONDS if wait is True else None if wait is False else wait


def outcome(
    self: Handle, kind: type[AnyOutcome], answer: Mapping[str, Any], wanted: Selection | None = None
) -> Plan[AnyOutcome]:
    if analysis := answer.get("analysis"):
        count = len(analysis["mean"])
        shown = wanted.names if wanted and wanted.words else (yield from names(self, count))
        analysis = Analysis.read(analysis, shown)
    return read(kind, answer, analysis=analysis)


def concluded(
    self: Handle, found: AnyOutcome, wait: Wait, variables: Variables = None
) -> Plan[AnyOutcome]:
    """The outcome of a write, once it has been waited for as asked."""
    if wait and found.status == "failed":
        raise experiments.failed(self, found.error)
    if wait is not True or found.status is None or found.awaiting_forecast is not None:
        return found
    info = yield from experiments.wait(self)
    if info.awaiting_forecast is not None:
        return replace(found, awaiting_forecast=info.awaiting_forecast)
    try:
        return replace(found, status=None, analysis=(yield from latest(self, variables)))
    except NotFoundError:
        return replace(found, status=None)
