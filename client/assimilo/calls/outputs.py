"""Asking for analyses, estimates, forecasts and diagnostics."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilo.calls.handles import (
    MANY,
    Handle,
    Selection,
    Variables,
    chosen,
    names,
    refresh,
    select,
    selection,
)
from assimilo.dataframes import as_records
from assimilo.encoding import GivenTime, is_pandas, plain, several, to_query
from assimilo.estimates import Analyses, Analysis, Estimates, Forecast
from assimilo.files import FORMATS, Format, Target, counting, replacing
from assimilo.results import Diagnostics, ExperimentInfo, SensorHealth, read
from assimilo.steps import Exchange, Plan, Progress, Write, work

if TYPE_CHECKING:
    import pandas as pd

Position = Mapping[str, float] | Sequence[float] | float | str
"""`{"lat": 48.3, "lon": -3.6}`, `(48.3, -3.6)` or "48.3,-3.6"; likewise x and y, or x alone."""
Positions = Mapping[str, float] | Iterable[Position] | None

_AXES = (("lat", "lon"), ("x", "y"), ("x",))
_ATTEMPTS = 3


def latest(self: Handle, variables: Variables = None) -> Plan[Analysis]:
    """The newest analysis. Raises `NotFoundError` before the first."""
    path, wanted = f"{self._path}/analyses/latest", (yield from select(self, variables))
    answer = None
    for _ in range(_ATTEMPTS if len(wanted.names) > MANY else 0):
        # The numbers come as .npy, and the rest from the JSON of one variable.
        rest = yield from self._session.get(path, variable="0")
        rows, headers = yield from self._session.get_array(path, variable=wanted.words)
        if int(headers["Assimilo-Revision"]) == rest["revision"]:
            quantiles = dict(zip(rest["quantiles"], rows[2:], strict=True))
            answer = rest | {"mean": rows[0], "std": rows[1], "quantiles": quantiles}
            break
    answer = answer or (yield from self._session.get(path, variable=wanted.words))
    shown = wanted.names if wanted.words else (yield from names(self, len(answer["mean"])))
    return Analysis.read(answer, shown)


def analyses(
    self: Handle,
    variables: Variables = None,
    *,
    start: GivenTime | None = None,
    end: GivenTime | None = None,
    progress: Progress | None = None,
) -> Plan[Analyses]:
    """The analyses so far, from `start` to `end` inclusive. `progress` counts cycles."""
    info = yield from refresh(self)
    shown, wanted = selection(info, variables)
    found: list[Analysis] = []
    after = 0
    while after is not None:
        page = yield from self._session.get(
            f"{self._path}/analyses", after=after, variable=wanted, start=start, end=end
        )
        for analysis in (Analysis.read(entry, shown) for entry in page["analyses"]):
            # A late reading renumbers the cycles, so a time can come again on the next page.
            while found and found[-1].time >= analysis.time:  # type: ignore[operator]
                found.pop()
            found.append(analysis)
        after = page["next"]
        if progress:
            progress(info.cycles if after is None else min(after, info.cycles), info.cycles)
    return (yield from work(lambda: Analyses.of(found, shown)))


def estimates(
    self: Handle,
    variables: Variables = None,
    *,
    positions: Positions = None,
    start: GivenTime | None = None,
    end: GivenTime | None = None,
    smoothed: bool = False,
    lag: int | None = None,
) -> Plan[Estimates]:
    """Estimates of `variables`, and at `positions` between them; by default of all variables.
    `smoothed` ones use the later readings too, up to `lag` cycles on."""
    path, wanted = f"{self._path}/estimates", (yield from select(self, variables))
    query = _query(wanted, positions, start, end, smoothed, lag)
    if len(wanted.names) > MANY and not query["position"]:
        rows, _ = yield from self._session.get_array(path, **query)
        shown = wanted.names if wanted.words else (yield from names(self, rows["mean"].shape[1]))
        return Estimates.of_rows(rows, shown, dated=bool(self.info.spec["time_unit"]))
    answer = yield from self._session.get(path, **query)
    return (yield from work(lambda: Estimates.read(answer)))


def save_estimates(
    self: Handle,
    target: Target,
    variables: Variables = None,
    *,
    positions: Positions = None,
    start: GivenTime | None = None,
    end: GivenTime | None = None,
    smoothed: bool = False,
    lag: int | None = None,
    format: Format | None = None,
    progress: Progress | None = None,
) -> Plan[None]:
    """Write `estimates` to a path or a binary file, whole or not at all. The `format` is by
    default that of the suffix, or CSV if there is none. `progress` counts bytes."""
    suffix = Path(target).suffix.lower() if isinstance(target, str | os.PathLike) else ""
    formats: dict[str, Format] = {**FORMATS, ".npy": "npy"}
    if not (format or suffix in formats):
        raise ValueError(f"{suffix} is not .csv, .json, .nc or .npy; name the `format`")

    @contextmanager
    def sink() -> Iterator[Write]:
        with replacing(target) as file:
            yield counting(file.write, progress)

    query = _query((yield from select(self, variables)), positions, start, end, smoothed, lag)
    query["format"] = format or formats[suffix]
    yield from self._session.request(Exchange("GET", f"{self._path}/estimates", query, sink=sink))


def _query(
    wanted: Selection,
    positions: Positions,
    start: GivenTime | None,
    end: GivenTime | None,
    smoothed: bool,
    lag: int | None,
) -> dict[str, Any]:
    places = [",".join(map(str, _coordinates(position))) for position in _listed(positions)]
    query = {"start": start, "end": end, "smoothed": smoothed or None, "lag": lag}
    return to_query({"variable": wanted.words, "position": places, **query})


def _listed(positions: Positions) -> list[Any]:
    # A bare pair is one position; several on a line are a list.
    is_pair = isinstance(positions, tuple) and len(positions) == 2 and np.isscalar(positions[0])
    return [positions] if is_pair and not isinstance(positions[0], str) else several(positions)  # type: ignore[index]


def _coordinates(position: Position) -> list[Any]:
    if isinstance(position, str):
        return position.split(",")
    if not isinstance(position := plain(position), Mapping):
        return several(position)
    for axes in _AXES:
        if set(position) == set(axes):
            return [position[axis] for axis in axes]
    raise ValueError(f"a position has lat and lon, x and y, or x; not {position!r}")


def forecast(
    self: Handle,
    times: GivenTime | Iterable[GivenTime],
    variables: Variables = None,
    *,
    positions: Positions = None,
    thresholds: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
    inputs: "Iterable[Mapping[str, Any]] | pd.DataFrame | None" = None,
) -> Plan[Forecast]:
    """From the latest analysis; nothing is changed. A threshold is like
    `{"variable": "level", "above": 3}`, and an input like `{"time": 9, "values": {"rain": 2}}`.
    `inputs` may also be a DataFrame with a column for each."""
    info = yield from refresh(self)
    asked = {
        "variables": chosen(info, variables),
        "positions": as_objects(info, positions),
        "thresholds": [
            {**given, "position": as_objects(info, [given["position"]])[0]}
            if "position" in given
            else given
            for given in several(thresholds)
        ],
        "inputs": as_records(inputs) if is_pandas(inputs, "DataFrame") else several(inputs),
    }
    body = {"times": several(times), **{key: value for key, value in asked.items() if value}}
    return Forecast.read((yield from self._session.write("POST", f"{self._path}/forecasts", body)))


def as_objects(info: ExperimentInfo, positions: Positions) -> list[Mapping[str, float]]:
    axes = _AXES[0] if _on_the_globe(info.spec["model"]) else _AXES[1]
    return [_as_object(position, axes) for position in _listed(positions)]


def _on_the_globe(model: Mapping[str, Any]) -> bool:
    places = model.get("points") or model.get("positions") or [model.get("grid")]
    return isinstance(places[0], Mapping) and places[0].get("lat") is not None


def _as_object(position: Position, axes: Sequence[str]) -> Mapping[str, float]:
    if isinstance(position, Mapping):
        return position
    coordinates = _coordinates(position)
    if not 1 <= len(coordinates) <= len(axes):
        raise ValueError(f"a position is {','.join(axes)}; not {position!r}")
    return dict(zip(axes, map(float, coordinates), strict=False))


def diagnostics(self: Handle, cycles: int | None = None) -> Plan[Diagnostics]:
    """The filter's health and each sensor's, over this many of the newest cycles."""
    answer = yield from self._session.get(f"{self._path}/diagnostics", cycles=cycles)
    sensors = [read(SensorHealth, sensor) for sensor in answer["sensors"]]
    return read(Diagnostics, answer, sensors=sensors)
