"""The way of a batch into the store, whichever route it came by."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from assimilo_core.admission import Admission
from assimilo_core.batch import BatchTooLargeError, Fault
from assimilo_service.bulk.parts import parts_of
from assimilo_service.bulk.preview import preview
from assimilo_service.bulk.scratch import Scratch
from assimilo_service.bulk.spool import HopelessError, Spool, TooManyNamesError
from assimilo_service.context import Gateway
from assimilo_service.inputs.json_text import too_many_readings
from assimilo_service.inputs.readers import MOST_REJECTIONS, Reader
from assimilo_service.problems import MOST_ERRORS, RETRY, ProblemError
from assimilo_service.queries import OnError
from assimilo_service.settings import Settings
from assimilo_store.errors import UnavailableError
from assimilo_store.experiments import Experiment
from assimilo_store.readings import BacklogError, Idempotency, Receipt, Shipment, StaleError
from assimilo_store.spec import StoredSpec

# A misspelt name is compared with every other, which is far slower than parsing as many bytes.
SEARCH_COST = 4


@dataclass(frozen=True)
class Delivery:
    read: Callable[[Reader], None]
    size: int
    """In bytes."""
    on_error: OnError = "refuse"
    awaited: bool = False
    idempotency: Idempotency | None = None
    upload: str | None = None
    """For a body to be sorted on disk and stored in parts: a name that its retry has too."""


async def ingest(
    gateway: Gateway, experiment: Experiment, delivery: Delivery
) -> tuple[dict[str, Any], int]:
    """Store a batch, or refuse it and store nothing. Returns the answer, and the log position."""
    try:
        if delivery.upload is None:
            reader, receipt = await _store_whole(gateway, experiment, delivery)
        else:
            with Scratch(gateway.disk) as scratch:
                reader, receipt = await _store_in_parts(gateway, experiment, delivery, scratch)
    except BacklogError as error:
        limit = gateway.settings.limit("max_backlog")
        raise ProblemError(429, f"{error}; {limit}", RETRY) from None
    check_repeat(delivery.idempotency, receipt.digest)
    answer = _answer(receipt, reader)
    if experiment.error and receipt.position <= experiment.appended:
        answer["status"] = "failed"
    return answer, receipt.position


async def rehearse(gateway: Gateway, experiment: Experiment, delivery: Delivery) -> dict[str, Any]:
    """How a batch would be read. Its counts take no account of the readings already stored."""
    spec, settings = await gateway.store.experiments.spec(experiment), gateway.settings

    def work(scratch: Scratch) -> dict[str, Any]:
        reader, spool = _spooled(settings, experiment, spec, delivery, scratch, gives_up=False)
        spool.judge(_admission(settings, experiment, spec))
        found, tally = preview(spool, spec.clock), spool.tally()
        accepted = sum(found["sensors"].values()) + tally.superseded
        receipt = Receipt(accepted, tally.superseded, tally.repeated, tally.missing, 0)
        return {"dry_run": True, **_answer(receipt, reader), "layout": reader.layout, **found}

    with Scratch(gateway.disk) as scratch:
        return await gateway.in_bulk(delivery.size, partial(work, scratch))


def check_repeat(idempotency: Idempotency | None, first_digest: str | None) -> None:
    if idempotency and idempotency.digest != first_digest:
        raise ProblemError(
            422,
            "this Idempotency-Key was used with another body or selection; nothing was changed",
        )


async def _store_whole(
    gateway: Gateway, experiment: Experiment, delivery: Delivery
) -> tuple[Reader, Receipt]:
    store, settings = gateway.store, gateway.settings

    def prepare(spec: StoredSpec) -> tuple[Reader, Shipment]:
        reader = Reader(spec, settings, experiment.about.sensor_counts)
        try:
            delivery.read(reader)
        except BatchTooLargeError:
            raise too_many_readings(settings) from None
        _check_times(reader, settings)
        batch = reader.batch
        batch.refuse_times(_admission(settings, experiment, spec).refusals(batch.times))
        return reader, Shipment.of(batch, spec.clock)

    while True:
        spec = await store.experiments.spec(experiment)
        size = delivery.size + spec.rough_bytes * SEARCH_COST
        reader, shipment = await gateway.compute(size, partial(prepare, spec))
        if reader.batch.rejected and delivery.on_error == "refuse":
            return await _refuse_unless_repeated(gateway, experiment, delivery, reader)
        try:
            return reader, await store.readings.append(
                experiment,
                shipment,
                most_backlog=settings.max_backlog,
                awaited=delivery.awaited,
                idempotency=delivery.idempotency,
            )
        except StaleError:
            experiment = await store.experiments.refresh(experiment)


async def _store_in_parts(
    gateway: Gateway, experiment: Experiment, delivery: Delivery, scratch: Scratch
) -> tuple[Reader, Receipt]:
    readings, settings, upload = gateway.store.readings, gateway.settings, delivery.upload or ""
    spec, strict = await gateway.store.experiments.spec(experiment), delivery.on_error == "refuse"
    reader, spool = await gateway.in_bulk(
        delivery.size, lambda: _spooled(settings, experiment, spec, delivery, scratch, strict)
    )
    if spool.rejected > MOST_REJECTIONS and strict:
        return await _refuse_unless_repeated(gateway, experiment, delivery, reader, cut_short=True)
    # An upload that broke off keeps its hold, or retention could make its retry be refused.
    experiment, broke_off = await readings.hold(experiment, upload)
    try:
        while True:
            # Not behind other uploads, as the hold would run out.
            await gateway.in_thread(partial(spool.judge, _admission(settings, experiment, spec)))
            if spool.rejected and strict:
                return await _refuse_unless_repeated(gateway, experiment, delivery, reader)
            was_broken, broke_off = broke_off, True
            try:
                receipt = await readings.append_parts(
                    experiment,
                    parts_of(spool, spec.clock),
                    upload,
                    most_backlog=settings.max_backlog,
                    awaited=delivery.awaited,
                    idempotency=delivery.idempotency,
                )
            except BacklogError:
                broke_off = was_broken
                raise
            except StaleError:
                broke_off = was_broken
                experiment, _ = await readings.hold(experiment, upload)
            else:
                broke_off = False
                return reader, receipt
    finally:
        if not broke_off:
            with suppress(UnavailableError):
                await readings.release(experiment, upload)


def _spooled(
    settings: Settings,
    experiment: Experiment,
    spec: StoredSpec,
    delivery: Delivery,
    scratch: Scratch,
    gives_up: bool,
) -> tuple[Reader, Spool]:
    limit = settings.for_uploads("max_upload_readings")
    spool = Spool(
        scratch,
        getattr(settings, limit),
        MOST_REJECTIONS,
        most_names=len(spec.channels) + settings.max_batch_readings,
        gives_up=gives_up,
    )
    reader = Reader(spec, settings, experiment.about.sensor_counts, batch=spool)
    try:
        delivery.read(reader)
    except HopelessError:
        return reader, spool
    except TooManyNamesError:
        raise too_many_readings(settings) from None
    except BatchTooLargeError:
        raise too_many_readings(settings, limit) from None
    # Counting the times sorts them, which is better done in this thread.
    if len(spool.times) and "max_batch_times" in settings.model_fields_set:
        _check_times(reader, settings)
    return reader, spool


def _admission(settings: Settings, experiment: Experiment, spec: StoredSpec) -> Admission:
    return Admission(
        spec,
        experiment.span,
        experiment.horizon,
        time.time(),
        settings.max_gap_steps,
        most_work=settings.max_gap_work,
    )


def _check_times(reader: Reader, settings: Settings) -> None:
    if len(reader.batch.times) > settings.max_batch_times:
        limit = settings.limit("max_batch_times")
        raise ProblemError(413, f"the batch has too many times; {limit}, so send it in parts")


async def _refuse_unless_repeated(
    gateway: Gateway,
    experiment: Experiment,
    delivery: Delivery,
    reader: Reader,
    cut_short: bool = False,
) -> tuple[Reader, Receipt]:
    """A retry is not refused for times that retention has dropped since."""
    key = delivery.idempotency
    if earlier := key and await gateway.store.readings.earlier_receipt(experiment, key):
        return Reader(reader.spec, gateway.settings), earlier
    raise refusal(reader, cut_short)


def refusal(reader: Reader, cut_short: bool = False) -> ProblemError:
    batch = reader.batch
    record, field, cause = batch.faults[0]
    others = f" ({'at least ' * cut_short}{batch.rejected - 1} more are bad too)"
    return ProblemError(
        422,
        f"{reader.numbered_by} {record}: {f'{field}: ' * bool(field)}{cause}"
        f"{others * (batch.rejected > 1)}. Nothing was stored; `on_error=skip` takes the rest",
        errors=_listed(batch.faults[:MOST_ERRORS]),
    )


def _listed(faults: list[Fault]) -> list[dict[str, Any]]:
    return [{"record": record, "field": field, "cause": cause} for record, field, cause in faults]


def _answer(receipt: Receipt, reader: Reader) -> dict[str, Any]:
    batch = reader.batch
    occasional = {
        "corrected": receipt.corrected,
        "rejected_unlisted": batch.rejected - len(batch.faults),
        "ignored_columns": reader.ignored_columns,
        "notes": reader.notes,
    }
    return {
        "accepted": receipt.accepted,
        "missing": receipt.missing,
        "duplicate": receipt.duplicate,
        "rejected": _listed(batch.faults),
        **{name: value for name, value in occasional.items() if value},
    }
