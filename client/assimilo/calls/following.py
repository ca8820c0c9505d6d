"""A stream of changes, by long polling. Its whole state is one revision, so it can resume."""

import math
from typing import Literal

from assimilo.calls.handles import Handle, Variables, look, refresh, selection
from assimilo.encoding import to_query
from assimilo.errors import ConflictError
from assimilo.estimates import Analysis
from assimilo.results import Failure, Removal, read
from assimilo.steps import Emit, Exchange, Stream

# A failure or the end of the work writes no analysis, so is seen only when a poll ends.
_WORKING_POLL_SECONDS, _IDLE_POLL_SECONDS = 1, 10
# After this much more silence, the connection is taken to be dead.
_GRACE_SECONDS = 60


def stream(
    self: Handle,
    variables: Variables = None,
    *,
    since_revision: int | Literal["now"] = 0,
    until_idle: bool = False,
    retry_seconds: float = math.inf,
) -> Stream[Analysis | Removal | Failure]:
    """Every analysis so far, then each that is written, revised or removed; keep them by `time`.
    To go on from an earlier stream, give the last `revision` that it gave.

    It outlasts an outage of up to `retry_seconds`, and misses nothing. It ends only if `until_idle`
    and the server has done all that it can, or with `NotFoundError` at a deletion.
    """
    info = yield from refresh(self)
    session = self._session.retrying_for(retry_seconds)
    (shown, wanted), created = selection(info, variables), info.created
    revision = info.revision if since_revision == "now" else since_revision
    told = None
    while True:
        ending = until_idle and info.settled
        poll = _IDLE_POLL_SECONDS if info.settled else _WORKING_POLL_SECONDS
        seconds = 0 if ending or info.error != told else poll
        query = to_query({"since_revision": revision, "variable": wanted, "wait": seconds})
        page = yield from session.json(
            Exchange("GET", f"{self._path}/analyses", query, timeout=_GRACE_SECONDS)
        )
        info = yield from look(self, session, _GRACE_SECONDS)
        if info.created != created:
            raise ConflictError(409, f"{self.id} was deleted and made again; start a new stream")
        changes: list[Analysis | Removal] = [read(Removal, entry) for entry in page["removed"]]
        changes += (Analysis.read(entry, shown) for entry in page["analyses"])
        for change in sorted(changes, key=lambda change: change.revision):
            yield Emit(change)
        revision = page["revision"]
        if changes:
            told = told if info.error else None
            continue
        if (error := page.get("error")) and error != told:
            yield Emit(Failure(error))
        told = error
        if ending:
            return
