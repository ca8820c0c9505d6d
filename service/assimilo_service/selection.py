"""The variables, positions and times that a query asks for."""

import math
import re
from collections.abc import Sequence
from typing import Any

from assimilo_core import InputError
from assimilo_core.clock import Clock
from assimilo_core.errors import quoted
from assimilo_core.geometry import Position
from assimilo_core.models.base import Model
from assimilo_service.context import Gateway
from assimilo_service.outputs.document import summary_view
from assimilo_service.queries import time_option
from assimilo_service.views import analysis_view
from assimilo_store.bulk import Wanted
from assimilo_store.results import Entry, Span
from assimilo_store.spec import StoredSpec

_INDEX = re.compile(r"-?[0-9]{1,18}")
_SLICE = re.compile(r"([0-9]{0,18}):([0-9]{0,18})")


def time_span(start: str | None, end: str | None, clock: Clock) -> Span:
    span = Span(
        time_option(start, "start", clock, -math.inf), time_option(end, "end", clock, math.inf)
    )
    if span.end < span.start:
        raise InputError("is before `start`", "end")
    return span


async def variable_indices(gateway: Gateway, spec: StoredSpec, given: Sequence[str]) -> list[int]:
    if not given:
        return []
    return await gateway.compute(spec.rough_bytes, lambda: _all_indices(spec.model, given))


def _all_indices(model: Model, given: Sequence[str]) -> list[int]:
    ranges = [_indices(model, word) for word in given]
    # An array's name, over and over, would make a short URL ask for gigabytes.
    if sum(map(len, ranges)) > model.dimension + len(given):
        raise InputError("names the same arrays or slices too many times", "variable")
    return [index for cells in ranges for index in cells]


def _indices(model: Model, word: str) -> range:
    """Stations are often named by numbers, so a name comes first."""
    ends, is_index = _SLICE.fullmatch(word), _INDEX.fullmatch(word)
    try:
        if not (ends or is_index) or ((symbol := model.symbol(word)) and symbol.in_state):
            return model.indices_of(word)
        if not ends:
            return model.indices_of(int(word))
    except InputError as error:
        raise error.within("variable") from None
    start, stop = int(ends[1] or 0), int(ends[2] or model.dimension)
    if not start < stop <= model.dimension:
        raise InputError(
            f"{quoted(word)} must be START:STOP, with START below STOP and STOP at most "
            f"{model.dimension}",
            "variable",
        )
    return range(start, stop)


def summary_of(indices: Sequence[int]) -> Wanted:
    """Of these variables, or of all if there are none."""
    return Wanted(indices or None, readings=False)


def parse_position(text: str, model: Model) -> Position:
    on_earth = model.geometry is not None and model.geometry.on_earth
    keys = ("lat", "lon") if on_earth else ("x", "y")
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in ((2,) if on_earth else (1, 2)):
        form = "`lat,lon`" if on_earth else "`x,y` or `x`"
        raise InputError(f"{quoted(text)} must be numbers, as {form}", "position")
    try:
        return Position.parse(dict(zip(keys, numbers, strict=False)))
    except InputError as error:
        raise error.within("position") from None


def chosen_view(entry: Entry, clock: Clock, indices: list[int]) -> dict[str, Any]:
    """Of an `entry` that was fetched whole: only these variables, or all if there are none."""
    view = analysis_view(entry, clock)
    return view | summary_view(entry.analysis.summary[:, indices]) if indices else view
