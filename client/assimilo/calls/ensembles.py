"""Ensembles: reading one, advancing it with a model of the caller's, and updating one."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assimilo.calls import experiments
from assimilo.calls.handles import Handle, Server, Variables, names, refresh, select
from assimilo.calls.readings import POLL_SECONDS, Wait, concluded, outcome, seconds_of
from assimilo.encoding import (
    Floats,
    GivenTime,
    plain,
    read_optional_time,
    several,
    to_json,
    to_npy,
    to_query,
)
from assimilo.errors import ConflictError, NotFoundError
from assimilo.estimates import Ensemble, Update
from assimilo.results import Outcome, read
from assimilo.session import JSON, NPY
from assimilo.steps import Exchange, Plan, Progress, work

Advance = Callable[[Floats, Any, Any], ArrayLike | Awaitable[ArrayLike]]
"""Takes members by variables, their time and a later one, and gives the members then."""


def ensemble(
    self: Handle, variables: Variables = None, *, wait: float | None = None, weights: bool = True
) -> Plan[Ensemble]:
    """The members behind the latest analysis, once the server has done all that it can or `wait`
    seconds have passed. Without `weights` they come as .npy, which is far quicker."""
    wanted = yield from select(self, variables)
    path, query = f"{self._path}/ensemble", {"wait": wait, "variable": wanted.words}
    if weights:
        answer = yield from self._session.get(path, **query)
        members = np.array(answer["members"], dtype=float)
    else:
        members, headers = yield from self._session.get_array(path, **query)
    shown = wanted.names if wanted.words else (yield from names(self, members.shape[1]))
    if weights:
        return read(
            Ensemble,
            answer,
            members=members,
            variables=shown,
            weights=np.array(answer["weights"], dtype=float),
            clusters=np.array(answer["clusters"]),
            next_time=read_optional_time(answer.get("next_time")),
        )
    return Ensemble(
        members=members,
        variables=shown,
        cycle=int(headers["Assimilo-Cycle"]),
        time=read_optional_time(headers.get("Assimilo-Time")),
        basis=headers.get("Assimilo-Basis"),
        next_time=read_optional_time(headers.get("Assimilo-Next-Time")),
    )


def put_forecast(
    self: Handle, members: ArrayLike, *, time: GivenTime, basis: str, wait: Wait = False
) -> Plan[Outcome]:
    """For an `external` model: the ensemble whose `basis` this is, advanced to `time`. Raises
    `ConflictError` if the ensemble has moved on since it was fetched."""
    query = to_query({"time": time, "basis": basis, "wait": seconds_of(wait)})
    body = yield from work(lambda: to_npy(members))
    answer = yield from self._session.json(
        Exchange("PUT", f"{self._path}/ensemble", query, {"Content-Type": NPY}, body)
    )
    return (yield from concluded(self, (yield from outcome(self, Outcome, answer)), wait))


def run_model(self: Handle, advance: Advance, *, progress: Progress | None = None) -> Plan[int]:
    """For an `external` model: make each forecast that is awaited with `advance(members, t0, t1)`,
    until none is. Returns how many were taken, which `progress` counts too."""
    model = (yield from refresh(self)).spec["model"]["type"]
    if model != "external":
        raise ValueError(f"{self.id} has a {model} model, which the server advances itself")
    taken, refused = 0, None
    while True:
        try:
            now = yield from ensemble(self, wait=POLL_SECONDS, weights=False)
        except NotFoundError:
            # With no `initial.time`, there is no ensemble before the first reading.
            if (yield from experiments.wait(self)).cycles:
                continue
            return taken
        if now.next_time is None or now.basis is None:
            if (yield from experiments.wait(self)).awaiting_forecast is None:
                return taken
            continue
        shape = now.members.shape
        members: Any = yield from work(partial(advance, now.members, now.time, now.next_time))
        if np.shape(members) != shape:
            gave = f"shape {np.shape(members)}" if np.ndim(members) else f"{members!r:.60}"
            raise ValueError(f"the model must give members by variables, {shape}; it gave {gave}")
        try:
            yield from put_forecast(self, members, time=now.next_time, basis=now.basis)
        except ConflictError:
            # A late reading or another runner came between. Twice over, it is something else.
            if refused == (now.basis, now.next_time):
                raise
            refused = now.basis, now.next_time
            continue
        taken, refused = taken + 1, None
        if progress:
            progress(taken, None)


def analyze(
    self: Server[Any],
    /,
    ensemble: ArrayLike,
    observations: Mapping[str, Any] | Iterable[Mapping[str, Any]],
    *,
    filter: str | Mapping[str, Any] | None = None,
    **more: Any,
) -> Plan[Update]:
    """One update of members by variables, with no experiment. An observation is like
    `{"variable": 0, "value": 1.2, "std": 0.5}`. Other keywords, such as `seed`, join the body."""
    given = {
        "ensemble": ensemble,
        "observations": plain(several(observations), nan=None),
        "filter": {"type": filter} if isinstance(filter, str) else filter,
        **more,
    }
    body = yield from work(lambda: to_json({k: v for k, v in given.items() if v is not None}))
    answer = yield from self._session.json(Exchange("POST", "/v1/analyze", {}, JSON, body))
    return Update.read(answer)
