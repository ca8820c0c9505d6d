"""A roving sensor on Lorenz-96: sent where the advice says, to the largest spread, or at random."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import sem

from assimilo_core import Assimilator, Frame, State, simulate
from assimilo_core.arrays import Floats
from assimilo_core.placement import advise
from assimilo_core.sensors import Placement
from assimilo_studies.frame import Finding, Job, Options, Report, lorenz96, new_figure, over_seeds

SEEDS = 10
STD, INTERVAL, EVERY = 0.5, 0.1, 8
# The truth starts from noise, and needs this long to reach the attractor.
SETTLING = 10.0
CYCLES, SPIN_UP = 600, 100
ADVISED, SPREAD, RANDOM, NONE = "advised", "largest spread", "random", "no rover"
STRATEGIES = (ADVISED, SPREAD, RANDOM, NONE)
SPEC = lorenz96(every=EVERY, std=STD) | {
    "filter": {"type": "eakf", "members": 40, "localization": {"radius": 10}}
    | {"inflation": {"multiplicative": 1.02}},
}


def jobs(options: Options) -> dict[Any, Job]:
    cycles = 6 if options.quick else CYCLES
    return {
        (strategy, seed): partial(errors_with, strategy, seed, cycles)
        for strategy in STRATEGIES
        for seed in options.seeds
    }


class Moment(NamedTuple):
    time: float
    truth: Floats
    fixed: list[float]
    """The fixed sensors' readings."""
    offered: Floats
    """What the rover would read at each variable."""
    random_place: int


def spec_for(seed: int) -> dict[str, Any]:
    return SPEC | {"initial": {"time": SETTLING}, "seed": seed}


def moments(seed: int, cycles: int) -> Iterator[Moment]:
    """One seed gives all strategies the same truth and errors."""
    times = [round(SETTLING + INTERVAL * cycle, 6) for cycle in range(1, cycles + 1)]
    noise, chance = np.random.default_rng(seed).spawn(2)
    for truth, record in simulate(SPEC | {"initial": {"time": 0}}, times, seed):
        # A fair rival does not waste its turn on a fixed sensor's own variable.
        place = int(chance.choice(np.flatnonzero(np.arange(len(truth)) % EVERY)))
        yield Moment(record["time"], truth, record["values"], truth + noise.normal(0, STD), place)


def errors_with(strategy: str, seed: int, cycles: int) -> Floats:
    """The RMSE of each analysis."""
    assimilator = Assimilator(spec_for(seed))
    state, errors = assimilator.prior_state(), []
    for moment in moments(seed, cycles):
        values = zip(assimilator.spec.sensor_ids, moment.fixed, strict=True)
        frame = Frame(moment.time, dict(values))
        if strategy != NONE:
            place = _place(strategy, assimilator, state, moment)
            frame.values["rover"] = moment.offered[place]
            frame.overrides["rover"] = Placement(variable=place, std=STD).model_dump_json()
        state, analysis = assimilator.step(state, [frame])
        errors.append(np.sqrt(np.mean((analysis.summary[0] - moment.truth) ** 2)))
    return np.array(errors)


def _place(strategy: str, assimilator: Assimilator, state: State, moment: Moment) -> int:
    """Chosen a cycle ahead, before any reading of that moment is known."""
    if strategy == ADVISED:
        request = {"time": moment.time, "worth": False}
        return advise(assimilator.spec, state, request).best.readings[0]
    if strategy == SPREAD:
        return int(assimilator.ahead(state, moment.time).belief.summary()[1].argmax())
    return moment.random_place


def report(results: dict[Any, Floats], options: Options) -> Report:
    scored = slice(0 if options.quick else SPIN_UP, None)
    errors = {
        strategy: np.array([results[strategy, seed][scored].mean() for seed in options.seeds])
        for strategy in STRATEGIES
    }
    findings = [Finding(each, "for comparison", over_seeds(errors[each])) for each in STRATEGIES]
    for rival in (RANDOM, SPREAD):
        gains = errors[rival] - errors[ADVISED]
        error = float(sem(gains)) if len(gains) > 1 else 0.0
        findings.append(
            Finding(
                f"{ADVISED} against {rival}",
                "lower by over two standard errors" if rival == RANDOM else "for comparison",
                f"lower by {gains.mean():.3f}, with a standard error of {error:.3f}; "
                f"wins on {(gains > 0).sum()} of {len(gains)} seeds",
                gains.mean() > 2 * error if rival == RANDOM else None,
            )
        )
    notes = [
        f"Lorenz-96 with 40 variables, a fixed sensor on every {EVERY}th, and one rover. All read "
        f"every {INTERVAL} with a std of {STD}. The filter is `eakf` with 40 members, radius 10 "
        "and inflation 1.02, from the climatology. "
        f"The RMSE is over cycles {SPIN_UP + 1} to {CYCLES}.",
        "The rover's place is chosen one cycle ahead. At random, it goes to a variable that has no "
        "fixed sensor. The strategies share each seed's truth and reading errors.",
    ]
    return Report(findings, {"errors": _by_seed(errors)}, notes)


def _by_seed(errors: dict[str, Floats]) -> Figure:
    figure, (axes,) = new_figure("The error with each way of sending the rover; a line is a seed")
    axes.plot(list(errors), np.array(list(errors.values())), "o-", color="C0", alpha=0.5)
    axes.set(ylabel="RMSE", ylim=(0, None))
    return figure
