"""Filling a new experiment with readings that were stored for another."""

import math
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import orjson

from assimilo_core import Frame, InputError, State
from assimilo_core.admission import Admission
from assimilo_core.batch import Batch
from assimilo_core.errors import quoted
from assimilo_core.frames import FORECAST, NO_SENSOR
from assimilo_core.models.external import External, Supplied
from assimilo_core.records import add_reading
from assimilo_service.context import Gateway
from assimilo_store.errors import StoreError
from assimilo_store.experiments import Draft, Experiment
from assimilo_store.formats import decode_state
from assimilo_store.spec import StoredSpec

# Retention waits this long after each page for the next to be read.
PIN_SECONDS = 60


def merge_patch(target: Any, patch: Any) -> Any:
    """RFC 7386, except that an object of another `type` replaces the old one whole."""
    if not isinstance(patch, dict):
        return patch
    if not isinstance(target, dict) or patch.get("type", target.get("type")) != target.get("type"):
        target = {}
    merged = target | {key: merge_patch(target.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in merged.items() if patch.get(key, "kept") is not None}


async def pinned_pages(
    gateway: Gateway, pinned: Experiment, end: float = math.inf
) -> AsyncIterator[list[Frame]]:
    """All the frames that `pinned` had, or an error if retention has taken some meanwhile."""
    experiments = gateway.store.experiments
    async for frames in gateway.store.readings.pages(pinned, end=end):
        if (await experiments.pin(pinned, PIN_SECONDS)).horizon != pinned.horizon:
            raise StoreError("retention overtook the copy; start it again")
        yield frames


async def fork_pages(
    gateway: Gateway, parent: Experiment, old: StoredSpec, new: StoredSpec, end: float = math.inf
) -> AsyncIterator[list[Frame]]:
    """The frames for a run from the prior. The first has the inputs that retention has dropped."""
    pinned = await gateway.store.experiments.pin(parent, PIN_SECONDS)
    held = _held_inputs(await _base(gateway, pinned, old), old, new)
    async for frames in pinned_pages(gateway, pinned, end):
        if held and frames:
            first = frames[0].values
            first.update({name: held[name] for name in held if first.get(name) is None})
            held = {}
        yield frames


async def lost_origin(gateway: Gateway, parent: Experiment, spec: StoredSpec) -> float | str | None:
    """A schedule starts at the first reading, and must not shift once that is dropped."""
    if spec.time_unit and _has_schedule(spec) and (base := await _base(gateway, parent, spec)):
        return spec.clock.show(base.origin)
    return None


async def _base(gateway: Gateway, experiment: Experiment, spec: StoredSpec) -> State | None:
    """The state that retention has left, where a fork needs something of it."""
    if not (experiment.dropped and (spec.model.input_defaults or _has_schedule(spec))):
        return None
    stored = await gateway.store.results.state(experiment, oldest=True)
    return decode_state(stored, spec) if stored else None


def _has_schedule(spec: StoredSpec) -> bool:
    return bool(getattr(spec.model, "schedule", None))


def _held_inputs(base: State | None, old: StoredSpec, new: StoredSpec) -> dict[str, float]:
    """Those that were last posted among the dropped readings, and still hold."""
    if not (base and base.forcing):
        return {}
    held = zip(old.model.input_defaults, base.forcing.held()[-1].tolist(), strict=True)
    return {
        n: value for n, value in held if n in new.model.input_defaults and not math.isnan(value)
    }


class Copy:
    """Checks frames, given in time order, against a spec, and stages those that pass."""

    def __init__(
        self,
        gateway: Gateway,
        admission: Admission,
        skip: bool,
        remedy: str = "",
        draft: Draft | None = None,
    ) -> None:
        self.draft = draft or Draft.new()
        self.skipped = 0
        self._gateway = gateway
        self._admission = admission
        self._skip = skip
        self._remedy = remedy

    @classmethod
    def for_fork(
        cls,
        gateway: Gateway,
        parent: StoredSpec,
        spec: StoredSpec,
        skip: bool,
        draft: Draft | None = None,
    ) -> "Copy":
        before, after = ((each.clock, each.start, each.model.step) for each in (parent, spec))
        admission = Admission(
            spec,
            now=time.time(),
            most_steps=gateway.settings.max_gap_steps,
            any_gap=before == after,
            most_work=gateway.settings.max_gap_work,
        )
        return cls(gateway, admission, skip, ". `on_error=skip` leaves such readings out", draft)

    @classmethod
    def for_import(
        cls, gateway: Gateway, spec: StoredSpec, base: State | None, draft: Draft | None = None
    ) -> "Copy":
        admission = Admission(spec, any_gap=True)
        if base:
            admission = replace(admission, span=(base.time, base.time), horizon=base.time)
        return cls(gateway, admission, skip=False, draft=draft)

    @asynccontextmanager
    async def discarded_on_error(self) -> AsyncIterator[None]:
        try:
            yield
        except Exception:
            with suppress(StoreError):
                await self._gateway.store.experiments.discard(self.draft)
            raise

    async def add(self, frames: Sequence[Frame]) -> None:
        if passed := await self._gateway.in_thread(lambda: self._check(frames)):
            await self._gateway.store.experiments.stage(self.draft, passed)
            first = (self._admission.span or (passed[0].time,))[0]
            self._admission = replace(self._admission, span=(first, passed[-1].time))

    def _check(self, frames: Sequence[Frame]) -> list[Frame]:
        spec, batch = self._admission.spec, Batch()
        readings = [(frame, sensor) for frame in frames for sensor in frame.values]
        for number, (frame, sensor) in enumerate(readings):
            if not spec.clock.can_show(frame.time):
                raise InputError(f"the time {frame.time:g} is not a date")
            with batch.record(number):
                if sensor == NO_SENSOR:
                    batch.add(frame.time + 0.0, {})
                elif sensor == FORECAST:
                    # One that does not fit the new model is only asked for again.
                    with suppress(InputError):
                        if isinstance(spec.model, External):
                            read = Supplied.read(frame.overrides.get(sensor, ""), spec.model.size)
                            batch.add(frame.time + 0.0, {sensor: 0.0}, read.override())
                else:
                    own = orjson.loads(frame.overrides.get(sensor, "{}"))
                    add_reading(batch, frame.time + 0.0, sensor, frame.values[sensor], own, spec)
        batch.refuse_times(self._admission.refusals(batch.times))
        self.skipped += batch.rejected
        if batch.rejected and not self._skip:
            number, field, cause = batch.rejections[0]
            frame, sensor = readings[number]
            raise InputError(
                f"the reading of {quoted(sensor)} at {spec.clock.show(frame.time)} does not fit "
                f"the spec: {field}: {cause}{self._remedy}"
            )
        return batch.frames()
