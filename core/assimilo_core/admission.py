"""Which times an experiment accepts. A broken clock must not drag the filter to 1970 or 2099."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from assimilo_core.arrays import Floats, Mask
from assimilo_core.clock import DAY, Clock
from assimilo_core.spec import ExperimentSpec

YEAR = 365.25 * DAY
LONGEST_SILENCE = 10 * YEAR
# A coarse model is allowed this many of its time units instead, if that is longer.
LONGEST_SILENCE_IN_UNITS = 100
FURTHEST_AHEAD = YEAR
# A date this near the present is believed after any silence.
RECENT = 31 * DAY
# A clock that was never set counts up from the epoch.
UNSET_CLOCK = 31 * DAY
# How many times of a first batch have a say in where a stepwise model's steps lie.
VOTERS = 15
STEPS_AT_ANY_COST = 1000
BLOCK_TIMES = 1 << 14


class SortedTimes(Protocol):
    """Distinct times in rising order, perhaps on disk. A slice is an array."""

    def __len__(self) -> int: ...

    def __getitem__(self, where: Any, /) -> Any: ...


def behind_horizon(horizon: float, clock: Clock) -> str:
    return f"is older than what `retention` keeps, which is after {clock.show(horizon)}"


@dataclass(frozen=True)
class Admission:
    spec: ExperimentSpec
    span: tuple[float, float] | None = None
    """The first and last times already accepted."""
    horizon: float = -math.inf
    """The last cycle that retention has dropped."""
    now: float | None = None
    most_steps: float = math.inf
    any_gap: bool = False
    """For times that were accepted before: withdrawals may since have widened their gaps."""
    most_work: float = math.inf
    """Steps times members times `Model.step_cost`."""

    def refusals(self, times: Collection[float]) -> dict[float, str]:
        """The cause for each of `times` that cannot be accepted."""
        ordered = np.array(sorted(times), np.float64)
        ruling = Ruling(self, ordered)
        if ruling.surely_accepts_all:
            return {}
        return {time: ruling.cause(time) for time in ordered[ruling.refuses(ordered)].tolist()}

    def too_early(self, time: float) -> str | None:
        spec, clock, earliest = self.spec, self.spec.clock, self.spec.bounds[0]
        if earliest is not None and time < earliest:
            return f"is before `earliest`, {clock.show(earliest)}"
        cycle_time = clock.cycle_time(time)
        if spec.start is not None and cycle_time < spec.start:
            return f"is before `initial.time`, {clock.show(spec.start)}"
        if cycle_time <= self.horizon:
            return behind_horizon(self.horizon, clock)
        return None

    def too_late(self, time: float) -> str | None:
        spec, clock, latest = self.spec, self.spec.clock, self.spec.bounds[1]
        if latest is not None and time > latest:
            return f"is after `latest`, {clock.show(latest)}"
        if self.now is not None and spec.follows_the_calendar(self.now):
            limit = self.now + FURTHEST_AHEAD
            if time > limit:
                return (
                    f"is after {clock.show(limit // DAY * DAY)}, a year from today; check the "
                    "sensor's clock, or set `latest`"
                )
        return None

    def step_limit(self) -> tuple[float, str]:
        """A worker serves no one else during a cycle, so one must not last for minutes."""
        model = self.spec.model
        effort = self.spec.chosen_filter.effort(model)
        if model.step_cost:
            members = self.spec.chosen_filter.state_size(model) // model.dimension
            fewest = 1 if model.costly else STEPS_AT_ANY_COST
            steps = max(self.most_work / (members * model.step_cost), fewest)
            if steps < self.most_steps:
                return (
                    steps / effort,
                    "for this model (ASSIMILO_MAX_GAP_WORK); take a longer `dt`, or fewer members",
                )
        return self.most_steps / effort, "(ASSIMILO_MAX_GAP_STEPS)"


class _Reach(NamedTuple):
    """How far a time may lie from the nearest accepted one, in one direction."""

    bound: str
    """The spec's key that lifts `by_calendar`."""
    by_calendar: float
    by_steps: float


@dataclass
class _Beyond:
    """A stretch of times that are all too far from `reached`."""

    reached: float
    reach: _Reach
    low: float = math.inf
    high: float = -math.inf


class Ruling:
    """Which of one batch's times are refused, and why. It stays small however many they are."""

    def __init__(self, admission: Admission, times: SortedTimes) -> None:
        self._admission, self._spec = admission, admission.spec
        self._low, self._high = math.inf, -math.inf
        """The first and last times within bounds."""
        self._anchor: float | None = None
        """A time on the model's steps, if the others have to be."""
        self._never_set = False
        self._beyond: list[_Beyond] = []
        start = bisect_left(times, True, key=lambda t: not admission.too_early(float(t)))
        stop = bisect_left(times, True, start, key=lambda t: bool(admission.too_late(float(t))))
        if start < stop:
            self._low, self._high = float(times[start]), float(times[stop - 1])
            self._walk_outward(times, start, stop)
        doubts = start or stop < len(times) or self._never_set or self._beyond
        self.surely_accepts_all = not doubts and self._anchor is None

    def refuses(self, times: Floats) -> Mask:
        """For any of the batch's times, in any order."""
        refused = (times < self._low) | (times > self._high) | self._never_set
        if self._anchor is not None:
            refused |= ~self._on_steps(times, self._anchor)
        for stretch in self._beyond:
            refused |= (times >= stretch.low) & (times <= stretch.high)
        return refused

    def cause(self, time: float) -> str:
        """For a time that is refused."""
        admission = self._admission
        cause = admission.too_late(time) or admission.too_early(time) or self._out_of_reach(time)
        return f"{self._spec.clock.show(time)} {cause}"

    def _out_of_reach(self, time: float) -> str:
        clock, anchor = self._spec.clock, self._anchor
        if self._never_set:
            return "looks like a clock that was never set; if it is right, set `earliest`"
        if anchor is not None and not self._on_steps(np.array(time), anchor):
            return (
                f"is not a whole number of the model's steps ({self._spec.model.step:g}) from "
                f"{clock.show(anchor)}; a `window` gathers such readings to a step"
            )
        stretch = next(each for each in self._beyond if each.low <= time <= each.high)
        reached, reach = stretch.reached, stretch.reach
        if self._too_long_a_silence(time, reached, reach):
            return (
                f"is {abs(time - reached) / YEAR:.1f} years from {clock.show(reached)}, and the "
                f"limit is {reach.by_calendar / YEAR:.0f}; if that other time is the wrong one, "
                f"withdraw it; if both are right, set `{reach.bound}`"
            )
        most_steps, remedy = self._admission.step_limit()
        return (
            f"is {self._crossed(time, reached) / reach.by_steps * most_steps:.3g} model steps from "
            f"{clock.show(reached)}, and the limit is {most_steps:.0f} {remedy}"
        )

    def _walk_outward(self, times: SortedTimes, start: int, stop: int) -> None:
        """From what is accepted, to the first gap that is too wide."""
        spec, admission = self._spec, self._admission
        if admission.span:
            first, last = admission.span
        elif spec.start is not None:
            first = last = spec.start
        elif voters := self._voters(times, start, stop):
            first = last = self._typical(voters)
        else:
            self._never_set = True
            return
        if spec.model.stepwise and not spec.clock.window:
            self._anchor = first if spec.start is None else spec.start
        if admission.any_gap:
            return
        if self._high > last:
            later = bisect_right(times, last, start, stop)
            self._walk(last, _blocks(times, later, stop), "latest")
        if self._low < first and spec.start is None:
            earlier = bisect_left(times, first, start, stop)
            self._walk(first, _blocks_backward(times, start, earlier), "earliest")

    def _voters(self, times: SortedTimes, start: int, stop: int) -> list[float]:
        """A few times, evenly picked from those that no unset clock would give."""
        spec, unset, after_unset = self._spec, stop, stop
        if spec.clock.unit and spec.bounds[0] is None and not self._admission.any_gap:
            unset = bisect_left(times, -UNSET_CLOCK, start, stop)
            after_unset = bisect_right(times, UNSET_CLOCK, start, stop)
        skipped = after_unset - unset
        picks = range(start, stop - skipped, math.ceil((stop - skipped - start) / VOTERS) or 1)
        return [float(times[pick + skipped * (pick >= unset)]) for pick in picks]

    def _typical(self, voters: list[float]) -> float:
        """The time of a first batch from which the rest are judged, so not an odd one out."""
        if not self._spec.clock.window:
            times = np.array(voters)
            voters = max((times[self._on_steps(times, each)] for each in voters), key=len).tolist()
        # Of two, trust the later date, as clocks reset to the past; but the earlier number.
        return voters[(len(voters) - (self._spec.clock.unit is None)) // 2]

    def _on_steps(self, times: Floats, anchor: float) -> Mask:
        unit = self._spec.clock.unit or 1.0
        # Seconds since the epoch are too coarse a float to hold a millisecond exactly.
        blurs = (np.spacing(np.abs(times)) + math.ulp(anchor)) / unit
        return self._spec.model.are_whole_steps((times - anchor) / unit, blurs)

    def _reach(self, bound: str) -> _Reach:
        unit, step = self._spec.clock.unit, self._spec.model.step
        by_steps = self._admission.step_limit()[0] * step * (unit or 1.0) if step else math.inf
        by_calendar = math.inf
        if unit and getattr(self._spec, bound) is None:
            by_calendar = max(LONGEST_SILENCE, LONGEST_SILENCE_IN_UNITS * unit)
        return _Reach(bound, by_calendar, by_steps)

    def _walk(self, reached: float, blocks: Iterable[Floats], bound: str) -> None:
        reach = self._reach(bound)
        surely_near = min(reach.by_calendar, reach.by_steps / 2 - self._spec.clock.window_width)
        stretch = None
        for block in blocks:
            times = block if self._anchor is None else block[self._on_steps(block, self._anchor)]
            if len(times) > 1 and np.abs(np.diff(times, prepend=reached)).max() < surely_near:
                reached, stretch = float(times[-1]), None
                continue
            for time in times.tolist():
                if (
                    self._too_long_a_silence(time, reached, reach)
                    or self._crossed(time, reached) > reach.by_steps
                ):
                    if stretch is None:
                        self._beyond.append(stretch := _Beyond(reached, reach))
                    stretch.low, stretch.high = min(stretch.low, time), max(stretch.high, time)
                else:
                    reached, stretch = time, None

    def _too_long_a_silence(self, time: float, reached: float, reach: _Reach) -> bool:
        now = self._admission.now
        is_recent = now is not None and abs(time - now) < RECENT
        return abs(time - reached) > reach.by_calendar and not is_recent

    def _crossed(self, time: float, reached: float) -> float:
        """Two close readings either side of a window's edge are a whole window apart."""
        clock = self._spec.clock
        return abs(clock.cycle_time(time) - clock.cycle_time(reached))


def _blocks(times: SortedTimes, start: int, stop: int) -> Iterator[Floats]:
    for low in range(start, stop, BLOCK_TIMES):
        yield times[low : min(low + BLOCK_TIMES, stop)]


def _blocks_backward(times: SortedTimes, start: int, stop: int) -> Iterator[Floats]:
    for high in range(stop, start, -BLOCK_TIMES):
        yield times[max(high - BLOCK_TIMES, start) : high][::-1]
