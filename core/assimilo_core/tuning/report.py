"""What a tuning has found so far, as JSON."""

from collections.abc import Iterator, Mapping
from typing import Any

from assimilo_core.tuning import paths
from assimilo_core.tuning.problem import Problem, Trial


def report(problem: Problem, trials: Mapping[int, Trial], converged: bool) -> dict[str, Any]:
    """`trials` are by their numbers, which have gaps while a round is under way."""
    names = [dial.path for dial in problem.dials]
    shown = {
        number: {
            "number": number,
            "values": dict(zip(names, trial.values, strict=True)),
            "score": trial.score,
            "error": trial.error,
        }
        for number, trial in sorted(trials.items())
    }
    answer: dict[str, Any] = {
        "score": problem.score,
        "numbers": [
            {key: getattr(dial, key) for key in ("path", "start", "min", "max", "scale")}
            for dial in problem.dials
        ],
        "folds": problem.folds,
        "cycles": problem.cycles,
        "readings": problem.readings,
        "tried": len(trials),
        "max_candidates": problem.max_candidates,
        "trials": list(shown.values()),
        **dict.fromkeys(("best", "spec", "patch")),
        "notes": [],
    }
    if scored := [number for number in shown if trials[number].score is not None]:
        best = min(scored, key=lambda number: problem.loss(trials[number]))
        spec = problem.spec_with(trials[best].values)
        patch = paths.as_patch(spec, [at for dial in problem.dials for at in dial.addresses])
        answer |= {"best": shown[best], "spec": spec, "patch": patch}
        if converged:
            answer["notes"] = list(
                _doubts(problem, [trials[each] for each in scored], trials[best])
            )
    return answer


def ending(problem: Problem, trials: list[Trial]) -> tuple[str, str | None]:
    """Why a search has no further round: `converged`, `max_candidates`, or `failed` and a cause."""
    if all(trial.score is None for trial in trials):
        return "failed", f"no candidate could be scored; at the start, {trials[0].error}"
    return "max_candidates" if len(trials) == problem.max_candidates else "converged", None


def _doubts(problem: Problem, scored: list[Trial], best: Trial) -> Iterator[str]:
    for axis, dial in enumerate(problem.dials):
        lines: dict[tuple[float, ...], list[float]] = {}
        for trial in scored:
            others = (*trial.values[:axis], *trial.values[axis + 1 :])
            lines.setdefault(others, []).append(problem.loss(trial))
        changes = [max(line) - min(line) for line in lines.values() if len(line) > 1]
        if changes and max(changes) <= 1e-12 * abs(problem.loss(best)):
            yield f"{dial.path} has no effect on the score"
        elif (value := best.values[axis]) in (dial.min, dial.max):
            end = "lower" if value == dial.min else "upper"
            yield f"{dial.path} ended at its {end} bound, {value:g}"
