"""`assimilo place`: where to measure next, and what the present sensors are worth."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from assimilo.commands import options
from assimilo.commands.remote import connected, note, print_json
from assimilo.commands.results import Positions
from assimilo.commands.wording import printable

if TYPE_CHECKING:
    from assimilo.placement import Advice, Candidate


def _flag(name: str, help: str, default: str | bool = True, **more: Any) -> Any:
    variable = f"ASSIMILO_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, help=help, show_default=default, **more)


Count = Annotated[int, _flag("count", "How many places to choose together.", min=1)]
Std = Annotated[
    float | None, _flag("std", "The error of a new sensor.", "the present sensors' median")
]
Time = Annotated[str | None, _flag("time", "When it would be read.", "the latest analysis")]
TargetTime = Annotated[str | None, _flag("target-time", "When the uncertainty counts.", "--time")]
Lead = Annotated[float | None, _flag("lead", "Or so much model time after the latest analysis.")]
TargetLead = Annotated[
    float | None, _flag("target-lead", "Or so much model time after it is read.")
]
Targets = Annotated[
    list[str] | None, _flag("target", "A variable whose variance counts. May be repeated.", "all")
]
Relative = Annotated[bool, _flag("relative", "Count each variance as a share of its own.")]
Radius = Annotated[float | None, _flag("radius", "Localize an ensemble by this.", "the filter's")]
NoWorth = Annotated[bool, _flag("no-worth", "Leave out the present sensors' worth.")]
Top = Annotated[int, _flag("top", "How much of the ranking to print.", min=1)]


def place(
    experiment: options.ExperimentId,
    count: Count = 1,
    variables: options.Variables = None,
    positions: Positions = None,
    std: Std = None,
    time: Time = None,
    lead: Lead = None,
    target_time: TargetTime = None,
    target_lead: TargetLead = None,
    targets: Targets = None,
    relative: Relative = False,
    radius: Radius = None,
    no_worth: NoWorth = False,
    top: Top = 10,
    as_json: options.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
    retry_seconds: options.RetrySeconds = options.DEFAULT_RETRY_SECONDS,
) -> None:
    """Say where to measure next: among all variables, or the --variable and --position given."""
    with connected(url, api_key, retry_seconds) as client:
        advice = client.experiment(experiment).placement(
            variables or None,
            positions=positions or None,
            count=count,
            std=std,
            time=time,
            lead=lead,
            target_time=target_time,
            target_lead=target_lead,
            targets=targets or None,
            relative=relative,
            worth=not no_worth,
            radius=radius,
        )
    if as_json:
        print_json(advice.document)
        return
    _show(advice, top)
    for message in advice.warnings.values():
        note(message)


def _show(advice: "Advice", top: int) -> None:
    said, variance = advice.document, advice.variance
    how = "exact" if advice.exact else "estimated"
    print(f"The variance at {said['target_time']} is {variance:.4g} ({how}).")
    _table(f"Read at {said['time']}", "fall", map(_row, advice.ranking[:top]), variance)
    if len(advice.best) > 1:
        _table(f"The best {len(advice.best)} together", "adds", map(_row, advice.best), variance)
        search = "Every set was tried" if advice.optimal else "A better set may exist"
        print(f"In all {advice.fall:.4g}. {search}.")
    if advice.worth:
        _table("Present sensor", "rise without it", advice.worth.items(), variance)


def _row(candidate: "Candidate") -> tuple[str, float]:
    at = ",".join(f"{number:g}" for number in (candidate.position or {}).values())
    return at or candidate.id, candidate.fall


def _table(heading: str, what: str, rows: Iterable[tuple[str, float]], variance: float) -> None:
    lines = [(heading, what, "share")] + [
        (printable(name), f"{amount:.4g}", f"{amount / variance:.1%}" if variance else "-")
        for name, amount in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    for name, *figures in lines:
        print(name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), sep="   ")
