"""`assimilo tune`: choose numbers of an experiment's spec from its readings."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assimilo.commands import options
from assimilo.commands.options import give_up
from assimilo.commands.remote import connected, note, print_json, progress_bar
from assimilo.commands.wording import printable
from assimilo.errors import AssimiloError

if TYPE_CHECKING:
    from assimilo import Experiment, Tuning

INTERRUPTED = 130
_ENDINGS = {
    "converged": "converged",
    "max_candidates": "stopped at --max-candidates",
    "time_limit": "stopped at the server's time limit",
    None: "cancelled",
}


def tune(
    experiment_id: options.ExperimentId,
    numbers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PATH[=MIN:MAX]]...",
            help="Such as model.length_scale=10:1000 or 'sensors[*].std'. With none, list some.",
        ),
    ] = None,
    hold_out: Annotated[
        list[str] | None,
        typer.Option(
            envvar="ASSIMILO_HOLD_OUT", help="Score by the RMSE at this sensor. May be repeated."
        ),
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(
            envvar="ASSIMILO_FOLDS", help="Score by the RMSE at sensors held out in so many turns."
        ),
    ] = None,
    spin_up: Annotated[
        int, typer.Option(envvar="ASSIMILO_SPIN_UP", help="The first cycles, not scored.")
    ] = 0,
    end: Annotated[
        str | None, typer.Option(envvar="ASSIMILO_END", help="Leave out later readings.")
    ] = None,
    max_candidates: Annotated[
        int | None,
        typer.Option(envvar="ASSIMILO_MAX_CANDIDATES", show_default="150 for each number"),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", envvar="ASSIMILO_OUTPUT", help="Write the spec, as JSON."),
    ] = None,
    fork: Annotated[
        str | None,
        typer.Option(envvar="ASSIMILO_FORK", help="Fork with the best values, under this id."),
    ] = None,
    resume: Annotated[
        str | None,
        typer.Option(envvar="ASSIMILO_RESUME", help="Follow the tuning of this id; start none."),
    ] = None,
    as_json: options.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
    retry_seconds: options.RetrySeconds = options.DEFAULT_RETRY_SECONDS,
) -> None:
    """Choose numbers of a spec, by likelihood or by held-out sensors. Ctrl-C cancels."""
    from assimilo.commands.files.source import FileError
    from assimilo.commands.files.target import check_target

    if resume and numbers:
        give_up("--resume follows a tuning that has its numbers; name none")
    try:
        if output:
            check_target(output, [], "--output")
        with connected(url, api_key, retry_seconds) as client:
            experiment = client.experiment(experiment_id)
            if not (numbers or resume):
                return _list_numbers(experiment, as_json)
            if not resume:
                resume = experiment.start_tuning(
                    list(map(_wish, numbers or ())),
                    score="held_out" if hold_out or folds is not None else "likelihood",
                    held_out=hold_out or None,
                    folds=folds,
                    spin_up=spin_up,
                    end=end,
                    max_candidates=max_candidates,
                ).id
            tuning = _follow(experiment, resume)
            if as_json:
                print_json(tuning.answer)
            else:
                _show(tuning)
            _keep(experiment, tuning, output, fork)
    except FileError as error:
        give_up(printable(str(error)))


def _wish(given: str) -> Any:
    if not (bounded := re.fullmatch(r"(.*)=([^=\]]*)", given)):
        return given
    try:
        low, high = (float(end) if end else None for end in bounded[2].split(":"))
    except ValueError:
        give_up(printable(f"{given}: write bounds as PATH=MIN:MAX; either may be left out"))
    return {"path": bounded[1], "min": low, "max": high}


def _list_numbers(experiment: "Experiment", as_json: bool) -> None:
    found = experiment.tunable()
    if as_json:
        print_json(found)
    else:
        _print_rows(
            [[path, "" if value is None else f"{value:g}"] for path, value in found.items()]
        )


def _follow(experiment: "Experiment", tuning_id: str) -> "Tuning":
    try:
        note(f"tuning {tuning_id}; Ctrl-C cancels it")
        with progress_bar("tune", "runs") as progress:
            return experiment.wait_for_tuning(tuning_id, progress=progress)
    except KeyboardInterrupt:
        _show(experiment.cancel_tuning(tuning_id))
        note(f"to write or fork the best so far, use --resume {tuning_id}")
        raise typer.Exit(INTERRUPTED) from None


def _show(tuning: "Tuning") -> None:
    failed = sum(trial.score is None for trial in tuning.trials)
    without = f" ({failed} invalid or diverged)" * bool(failed)
    print(f"{tuning.tried} candidates{without}; {_ENDINGS[tuning.reason]}")
    if not (best := tuning.best):
        return
    first = next((trial.score for trial in tuning.trials if trial.number == 0), None)
    rows = [[n["path"], f"{n['start']:g}", f"{best.values[n['path']]:g}"] for n in tuning.numbers]
    label = "log-likelihood" if tuning.score == "likelihood" else "held-out RMSE"
    scores = ["none" if score is None else f"{score:.7g}" for score in (first, best.score)]
    _print_rows([["", "start", "best"], *rows, [label, *scores]])
    for doubt in tuning.notes:
        note(doubt)


def _keep(
    experiment: "Experiment", tuning: "Tuning", output: Path | None, fork: str | None
) -> None:
    import orjson

    from assimilo.commands.files.target import replacing

    if tuning.spec is None:
        give_up("it ended before any candidate had a score")
    if output:
        with replacing(output) as file:
            file.write(orjson.dumps(tuning.spec, option=orjson.OPT_INDENT_2) + b"\n")
    if fork:
        try:
            note(f"forked as {experiment.fork(tuning.patch, id=fork).id}")
        except AssimiloError:
            note(f"the result is kept; to fork it with no new search, use --resume {tuning.id}")
            raise


def _print_rows(rows: list[list[str]]) -> None:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
