"""How well one spec explains the readings. Its seed keys the random numbers, so all the
candidates of a search share them."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from assimilo_core.assimilator import Assimilator
from assimilo_core.cycle import Cycle
from assimilo_core.errors import DivergenceError, InputError
from assimilo_core.frames import Frame, by_cycle
from assimilo_core.interruption import may_stop
from assimilo_core.network import Instruments
from assimilo_core.quality.rules import Quality, SetAside
from assimilo_core.quality.screen import Screen
from assimilo_core.spec import ExperimentSpec

# In standard deviations: where the tail begins, for a spec that has no outlier test.
USUAL_CORE = 5.0


def log_likelihood(spec: ExperimentSpec, frames: Sequence[Frame], spin_up: int = 0) -> float:
    """The filter's own, with a charge for each reading that it chose not to believe."""
    assimilator, state, total = Assimilator(spec), None, 0.0
    core = spec.quality.outlier or USUAL_CORE
    for group in by_cycle(frames, spec.clock):
        may_stop()
        state, cycle, own = assimilator.update(state, group)
        if state.cycle <= spin_up:
            continue
        _require_predictions(cycle)
        total += own + sum(
            _doubted_density(aside, core)
            for aside in cycle.set_aside
            if aside.verdict == "outlier" or aside.reason == "stuck"
        )
    return _finite(total)


def held_out_rmse(
    spec: ExperimentSpec, frames: Sequence[Frame], folds: Sequence[Sequence[str]], spin_up: int = 0
) -> float:
    """Over all the folds' readings, each against the analysis made without its fold."""
    assimilator, squares, count = Assimilator(spec), 0.0, 0
    for fold in folds:
        for error in _held_out_errors(assimilator, frames, set(fold), spin_up):
            squares, count = squares + error * error, count + 1
    if not count:
        raise InputError("the held-out sensors have no reading within range after the spin-up")
    return _finite(math.sqrt(squares / count))


def _require_predictions(cycle: Cycle) -> None:
    """A candidate must not escape a reading by predicting nothing for it."""
    for warning in cycle.warnings:
        if warning["code"] == "undefined_prediction" and warning["message"].endswith("left out"):
            raise DivergenceError(warning["message"])


def _doubted_density(aside: SetAside, core: float) -> float:
    """The log of a density that is Gaussian up to `core` stds, and then falls as 1/distance².

    A spike thus costs little, and does not blow up the noise levels. But the density sums to the
    same for every candidate, so none gains by shrinking its errors until readings are rejected.
    """
    std = math.sqrt(aside.variance)
    distance = abs(aside.innovation) / std
    tail = 2 * math.log(max(distance / core, 1))
    return -math.log(std * math.sqrt(2 * math.pi)) - min(distance, core) ** 2 / 2 - tail


def _held_out_errors(
    assimilator: Assimilator, frames: Sequence[Frame], fold: Collection[str], spin_up: int
) -> Iterator[float]:
    spec, state = assimilator.spec, None
    instruments = Instruments(spec.model, spec.sensors, system=spec.system)
    # Only the range applies, so that every candidate answers for the same readings.
    screen = Screen(spec.replace(quality=Quality(min=spec.quality.min, max=spec.quality.max)))
    for group in by_cycle(frames, spec.clock):
        may_stop()
        fed, held = ([_part(frame, fold, inside) for frame in group] for inside in (False, True))
        state, cycle, _ = assimilator.update(state, fed)
        network, values = instruments.observe(held)
        if state.cycle <= spin_up or not len(values):
            continue
        check = replace(cycle, network=network, values=values, set_aside=[], warnings=[])
        check.forecast = state.belief
        with np.errstate(all="ignore"):
            spec.chosen_filter.expect(state.belief, check)
            _require_predictions(check)
            screen(None, state.belief, check, partial(instruments.times, held))
            errors = check.values - check.predicted[0]
        yield from errors.tolist()
        yield from (aside.innovation for aside in check.set_aside if aside.verdict == "evaluated")


def _part(frame: Frame, fold: Collection[str], inside: bool) -> Frame:
    values = {name: value for name, value in frame.values.items() if (name in fold) == inside}
    return Frame(frame.time, values, frame.overrides)


def _finite(score: float) -> float:
    if not math.isfinite(score):
        raise DivergenceError("the score overflowed")
    return float(score)
