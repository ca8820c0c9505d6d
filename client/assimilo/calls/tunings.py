"""Choosing numbers of a spec from the stored readings."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

from assimilo.calls.handles import Handle
from assimilo.encoding import several
from assimilo.errors import NotFoundError, StillWorkingError, TuningFailedError
from assimilo.steps import Pause, Plan, Progress
from assimilo.tunings import Tuning, TuningSummary

Numbers = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]]
"""Paths, or objects of `path` and any of `min`, `max`, `start` and `scale`."""

_LONGEST_POLL = 20.0
# Each answer has all the trials, and hundreds can come in a second.
_BETWEEN_REPORTS = 0.2


def tunable(self: Handle) -> Plan[dict[str, float | None]]:
    """The usual numbers to tune, by path, with their present values."""
    answer = yield from self._session.get(f"{self._path}/tunable")
    return {number["path"]: number["value"] for number in answer["numbers"]}


def tune(
    self: Handle,
    /,
    numbers: Numbers,
    *,
    timeout: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Plan[Tuning]:
    """`start_tuning`, then `wait_for_tuning`. `fork(tuning.patch)` puts the result to use."""
    started = yield from start_tuning(self, numbers, **options)
    return (yield from wait_for_tuning(self, started.id, timeout, progress=progress))


def start_tuning(
    self: Handle, /, numbers: Numbers, *, idempotency_key: str | None = None, **options: Any
) -> Plan[Tuning]:
    """Queue a tuning, which goes on without this client. The keywords are `score`, `held_out`,
    `folds`, `spin_up`, `end` and `max_candidates`."""
    body = {"numbers": several(numbers)} | {k: v for k, v in options.items() if v is not None}
    if "held_out" in body:
        body["held_out"] = several(options["held_out"])
    path = f"{self._path}/tunings"
    return Tuning.read((yield from self._session.write("POST", path, body, idempotency_key)))


def wait_for_tuning(
    self: Handle, id: str, timeout: float | None = None, *, progress: Progress | None = None
) -> Plan[Tuning]:
    """Until it is done or cancelled. `progress` counts candidates. Raises `TuningFailedError` or
    `StillWorkingError`."""
    deadline, tried = time.monotonic() + (math.inf if timeout is None else timeout), 0
    while True:
        wait = min(max(deadline - time.monotonic(), 0), _LONGEST_POLL)
        if silence := self._http.timeout.read:
            wait = min(wait, silence / 2)
        after = tried if progress else None
        found = Tuning.read((yield from self._session.get(_path(self, id), wait=wait, after=after)))
        if found.status == "failed":
            raise TuningFailedError(f"tuning {id} has failed: {found.error}")
        tried = found.tried
        if progress:
            progress(tried, tried if found.is_finished else found.max_candidates)
        if found.is_finished:
            return found
        if time.monotonic() >= deadline:
            raise StillWorkingError(f"tuning {id} is still {found.status} after {timeout:g} s")
        yield Pause(_BETWEEN_REPORTS)


def tuning(self: Handle, id: str) -> Plan[Tuning]:
    """A tuning as it is now."""
    return Tuning.read((yield from self._session.get(_path(self, id))))


def list_tunings(self: Handle) -> Plan[list[TuningSummary]]:
    """The newest first."""
    answer = yield from self._session.get(f"{self._path}/tunings")
    return list(map(TuningSummary.read, answer["tunings"]))


def cancel_tuning(self: Handle, id: str) -> Plan[Tuning]:
    """Stop it, and keep the best so far."""
    return Tuning.read((yield from self._session.write("POST", f"{_path(self, id)}/cancel", {})))


def _path(self: Handle, id: str) -> str:
    if not id.isalnum():
        # Even quoted, some would lead to another route.
        raise NotFoundError(404, f"there is no tuning {id!r}")
    return f"{self._path}/tunings/{quote(id)}"
