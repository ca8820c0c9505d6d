"""What a client and an experiment's handle hold, whichever driver carries out their plans."""

from collections.abc import Iterable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import quote

import numpy as np

from assimilo.encoding import several
from assimilo.errors import NotFoundError
from assimilo.results import ExperimentInfo, read
from assimilo.session import Session
from assimilo.steps import Exchange, Plan

Variables = int | str | slice | Iterable[int | str] | None
"""Names or indices, or a `slice` or `range` of indices. None is all."""

# With more variables or sensors, it pays to ask for numbers as .npy and for the spec only once.
MANY = 10_000


class Handle:
    def __init__(self, session: Session, id: str, info: ExperimentInfo | None = None) -> None:
        if not isinstance(id, str):
            raise TypeError(f"an experiment's id is text, not {id!r:.60}")
        if id in ("", ".", "..") or "/" in id:
            # Even quoted, these would lead to another route.
            raise NotFoundError(404, f"there is no experiment {id!r}")
        self.id = id
        self._session, self._http = session, session.http
        self._path = f"/v1/experiments/{quote(id, safe='')}"
        self._info = info

    @property
    def info(self) -> ExperimentInfo:
        """The experiment as it was last seen. `refresh` and `wait` look again."""
        if self._info is None:
            raise AttributeError("this handle has not seen its experiment yet; call `refresh`")
        return self._info

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id!r} at {self._session.url}>"


AnyHandle = TypeVar("AnyHandle", bound=Handle)


class Server(Generic[AnyHandle]):
    _session: Session
    _http: Any
    _handle: type[AnyHandle]

    @property
    def url(self) -> str:
        return self._session.url

    def experiment(self, id: str) -> AnyHandle:
        """A handle, with no request made; so a key that may only write can use it."""
        return self._handle(self._session, id)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.url}>"


def handle_of(kind: type[AnyHandle], session: Session, answer: Mapping[str, Any]) -> AnyHandle:
    return kind(session, answer["id"], read(ExperimentInfo, answer))


def remember(self: Handle, answer: Mapping[str, Any]) -> ExperimentInfo:
    self._info = read(ExperimentInfo, answer)
    return self._info


def refresh(self: Handle) -> Plan[ExperimentInfo]:
    """The experiment as it is now."""
    return look(self, self._session)


def look(self: Handle, session: Session, timeout: float | None = None) -> Plan[ExperimentInfo]:
    known = self._info
    if known and max(len(known.variables), sensors := len(known.spec["sensors"])) > MANY:
        status = yield from session.json(Exchange("GET", f"{self._path}/status", timeout=timeout))
        now = read(ExperimentInfo, status, spec=known.spec, variables=known.variables)
        # Nothing else in a spec can change.
        marks = now.created, status["sensors"], status["retention"]
        if marks == (known.created, sensors, known.spec["retention"]):
            self._info = now
            return now
    return remember(self, (yield from session.json(Exchange("GET", self._path, timeout=timeout))))


def names(self: Handle, count: int) -> Plan[list[str]]:
    """Of all the variables, which an answer has shown to be `count`."""
    known = self._info
    if known is None or len(known.variables) != count:
        known = yield from refresh(self)
    return known.variables


def chosen(info: ExperimentInfo, variables: Variables) -> list[str]:
    """As names, since in a query a name such as "3" would hide that index. The server refuses
    what is neither."""
    everything, found = info.variables, []
    if isinstance(variables, slice):
        if not (found := everything[variables]):
            raise ValueError(f"{variables} holds none of the {len(everything)} variables")
        return found
    for variable in several(variables):
        is_index = isinstance(variable, int | np.integer) or (
            str(variable).isdecimal() and variable not in everything
        )
        in_range = is_index and 0 <= int(variable) < len(everything)
        found.append(everything[int(variable)] if in_range else str(variable))
    return found


class Selection(NamedTuple):
    names: list[str]
    words: list[str]
    """For a query's `variable`; empty for all."""


def selection(info: ExperimentInfo, variables: Variables) -> Selection:
    found = chosen(info, variables)
    if isinstance(variables, slice):
        variables = range(len(info.variables))[variables]
    if isinstance(variables, range) and variables.step == 1 and variables.start >= 0:
        word = f"{variables.start}:{variables.stop}"
        if len(found) > 1 and word not in info.variables:
            return Selection(found, [word])
    return Selection(found or info.variables, found)


def select(self: Handle, variables: Variables) -> Plan[Selection]:
    """For all variables it makes no request, so the names may be missing or out of date."""
    if variables is None:
        return Selection(self._info.variables if self._info else [], [])
    return selection((yield from refresh(self)), variables)
