"""A number to choose: where it stands in the spec, its range, and the scale of the search."""

import math
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any

from pydantic import ValidationError

from assimilo_core.errors import InputError, quoted
from assimilo_core.fields import LARGEST, SMALLEST, input_errors
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.spec import ExperimentSpec
from assimilo_core.tuning import paths
from assimilo_core.tuning.paths import Address, Tree
from assimilo_core.tuning.request import Scale, Wish

# How far the default range reaches from the start, in the units of `Dial.position`.
REACH = 6
# With a floor such as inflation's 1, the excess over it is what matters, down to this share of it.
LEAST_EXCESS = 0.01
# How many places the first radius holds, where the spec has none.
FIRST_NEIGHBOURS = 10
# A formula's parameters may have any sign, but positive ones are nearly always rates or sizes.
_USUALLY_POSITIVE = {"parameters", "noise"}


@dataclass(frozen=True)
class Dial:
    path: str
    addresses: list[Address]
    start: float
    min: float
    max: float
    scale: Scale
    origin: float
    """A log scale is that of the distance from here."""
    unit: float
    """A long stride: at most a decade on a log scale."""
    whole: bool

    def position(self, value: float) -> float:
        return (math.log10(value - self.origin) if self.scale == "log" else value) / self.unit

    def value(self, position: float) -> float:
        """Rounded, so that it reads well and near repeats are not scored twice."""
        if position <= self.position(self.min) + 1e-9:
            return self.min
        if position >= self.position(self.max) - 1e-9:
            return self.max
        along = position * self.unit
        exact = self.origin + 10**along if self.scale == "log" else along
        stride = self.unit * (exact - self.origin if self.scale == "log" else 1)
        digits = 4 - math.floor(math.log10(stride or 1))
        return min(max(round(exact) if self.whole else round(exact, digits), self.min), self.max)


def parse_tree(tree: Tree) -> ExperimentSpec:
    """A stored spec has further keys, which bear on no score."""
    return ExperimentSpec.parse(_own_keys(tree))


def usual_numbers(spec: ExperimentSpec) -> dict[str, float | None]:
    """`paths.tunable`, less a radius that this model cannot have."""
    found = paths.tunable(spec.model_dump())
    radius = ".".join(map(str, paths.RADIUS))
    if found.get(radius, 0) is None and not Localization.holding(FIRST_NEIGHBOURS, spec.model):
        del found[radius]
    return found


def dial_for(wish: Wish, spec: ExperimentSpec, tree: Tree) -> Dial:
    """`tree` is the JSON of `spec`, which is completed."""
    addresses = paths.resolve(tree, wish.path)
    if ("model", "dt") in addresses and spec.model.stepwise:
        raise InputError("'model.dt' cannot be tuned: the readings' times are multiples of it")
    held = [value for at in addresses if (value := paths.value_at(tree, at)) is not None]
    whole = bool(held) and isinstance(held[0], int)
    probe = _Probe(tree, addresses, whole)
    if not held and probe.is_unknown():
        raise paths.no_number(tree, wish.path)
    if whole and (wish.min is None or wish.max is None):
        raise InputError(f"{quoted(wish.path)} is a whole number, so give its `min` and `max`")
    start = _start(wish, held, spec, addresses)
    if fault := probe.fault(start):
        cause = input_errors([fault])[0]
        raise InputError(f"{quoted(wish.path)} cannot start at {start:g}: {cause}")
    floor, ceiling = probe.limit(-1, start), probe.limit(1, start)
    for key, given in (("min", wish.min), ("max", wish.max)):
        if given is not None and not floor <= given <= ceiling:
            side, limit = ("below", floor) if given < floor else ("above", ceiling)
            raise InputError(f"{quoted(wish.path)} cannot be {side} {limit:g}", key)
    positive = floor >= 0 or (start > 0 and addresses[0][1] in _USUALLY_POSITIVE)
    logarithmic = positive if wish.min is None else wish.min > 0 or floor >= 0
    scale = wish.scale or ("log" if logarithmic else "linear")
    low, high = (
        (floor if wish.min is None else wish.min),
        (ceiling if wish.max is None else wish.max),
    )
    if scale == "log":
        if start < 0 or (wish.min or 0) < 0 or high <= 0:
            raise InputError("a log scale is for numbers that are not negative", "scale")
        origin, unit = _log_origin(start, floor, wish), 1.0
        low = max(low, 0.0 if origin else SMALLEST)
    else:
        bounded = wish.min is not None and wish.max is not None
        origin, unit = 0.0, (high - low) if bounded else abs(start) / 2 or 1.0
    if whole:
        low, high, start = math.ceil(low), math.floor(high), round(start)
    dial = Dial(wish.path, addresses, start, low, high, scale, origin, unit, whole)
    return _narrowed(dial, wish)


def _start(wish: Wish, held: list[float], spec: ExperimentSpec, addresses: list[Address]) -> float:
    low, high = wish.min, wish.max
    if wish.start is not None:
        return wish.start
    if held:
        usual = median_low(held)
    elif low is not None and high is not None:
        usual = math.sqrt(low * high) if low > 0 else (low + high) / 2
    elif addresses == [paths.RADIUS]:
        if not (first := Localization.holding(FIRST_NEIGHBOURS, spec.model)):
            raise InputError("a radius needs distances, and this model's variables have none")
        usual = first.radius
    else:
        raise InputError(f"{quoted(wish.path)} is not set, so give it a `start`")
    return min(max(usual, -math.inf if low is None else low), math.inf if high is None else high)


def _log_origin(start: float, floor: float, wish: Wish) -> float:
    if floor >= 1:
        return floor * (1 - LEAST_EXCESS)
    # Zero has no logarithm, so the scale starts a little below it.
    return -(wish.max or start or 1.0) * 10.0**-REACH if 0 in (start, wish.min) else 0.0


def _narrowed(dial: Dial, wish: Wish) -> Dial:
    """With the default range where none is given, and at least four strides across it."""
    here = dial.position(dial.start)
    reach = 2 * REACH if dial.scale == "log" and dial.start == 0 else REACH
    low = dial.value(here - reach) if wish.min is None else dial.min
    high = dial.value(here + reach) if wish.max is None else dial.max
    if not (span := dial.position(high) - dial.position(low)) > 1e-9:
        raise InputError(f"{quoted(dial.path)} has no room between {low:g} and {high:g}")
    start = min(max(dial.start, low), high)
    return replace(dial, start=start, min=low, max=high, unit=dial.unit * min(1, span / 4))


def _own_keys(tree: Tree) -> Tree:
    return {key: tree[key] for key in ExperimentSpec.model_fields}


@dataclass(frozen=True)
class _Probe:
    """Learns what a key allows from the spec's own validation, so plugins need declare nothing."""

    tree: Tree
    addresses: list[Address]
    whole: bool

    def fault(self, value: float) -> Any:
        values = dict.fromkeys(self.addresses, round(value) if self.whole else value)
        try:
            ExperimentSpec.model_validate(_own_keys(paths.with_values(self.tree, values)))
        except ValidationError as error:
            return error.errors()[0]
        return None

    def is_unknown(self) -> bool:
        """Whether an unset key is none of the spec's, or takes no number."""
        fault = self.fault(1.0)
        if not fault or fault["type"].startswith(("greater_than", "less_than")):
            return False
        return input_errors([fault])[0].cause.startswith(("unknown key", "should be", "must be a"))

    def limit(self, side: int, start: float) -> float:
        """The furthest value on one side. A limit that is itself refused is left to the search."""
        found, tried = side * LARGEST, side * (abs(start) or 1e-9) if side < 0 else LARGEST
        # Validation names one limit at a time: first "above 0", say, and then "at least 1".
        while fault := self.fault(tried):
            named = fault.get("ctx", {})
            limits = [named[key] for key in (("gt", "ge"), ("lt", "le"))[side > 0] if key in named]
            if not limits:
                return 0.0 if side < 0 and tried < 0 <= start else found
            if limits[0] == found:
                break
            found = limits[0]
            tried = found - side * (1 if self.whole else 1e-9 * (abs(found) or abs(start) or 1))
        return float(found)
