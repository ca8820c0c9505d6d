"""Asking where to measure next."""

from collections.abc import Iterable, Mapping
from typing import Any

from assimilo.calls.handles import Handle, Variables, chosen, refresh
from assimilo.calls.outputs import Positions, as_objects
from assimilo.encoding import GivenTime, several
from assimilo.placement import Advice
from assimilo.steps import Plan

Candidates = int | str | Mapping[str, Any] | Iterable[int | str | Mapping[str, Any]] | None


def placement(
    self: Handle,
    candidates: Candidates = None,
    *,
    positions: Positions = None,
    count: int = 1,
    std: float | None = None,
    time: GivenTime | None = None,
    lead: float | None = None,
    target_time: GivenTime | None = None,
    target_lead: float | None = None,
    targets: Variables | Mapping[str, float] = None,
    relative: bool = False,
    sensors: str | Iterable[str] | None = None,
    worth: bool = True,
    radius: float | None = None,
) -> Plan[Advice]:
    """Where readings at `time` would take most from the variance of `targets` at `target_time`;
    nothing is changed. A candidate is a variable, or is given like a sensor, as
    `{"position": {"x": 3.5}, "std": 0.2}`; `positions` are further ones. By default each variable
    is a candidate and a target, and both times are the latest analysis's. In their place,
    `lead` is model time after the analysis, and `target_lead` model time after the readings."""
    info = yield from refresh(self)
    offered = [
        each if isinstance(each, Mapping) else {"variable": chosen(info, each)[0]}
        for each in several(candidates)
    ]
    offered += [{"position": position} for position in as_objects(info, positions)]
    asked = {
        "candidates": None if candidates is None and positions is None else offered,
        "count": count,
        "std": std,
        "time": time,
        "lead": lead,
        "target_time": target_time,
        "target_lead": target_lead,
        "targets": targets
        if targets is None or isinstance(targets, Mapping)
        else chosen(info, targets),
        "relative": relative,
        "sensors": None if sensors is None else several(sensors),
        "worth": worth,
        "radius": radius,
    }
    body = {key: value for key, value in asked.items() if value is not None}
    return Advice.read((yield from self._session.write("POST", f"{self._path}/placement", body)))
