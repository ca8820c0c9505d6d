"""`assimilo create`, `assimilo list` and `assimilo delete`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from assimilo.commands import options
from assimilo.commands.remote import connected, note, print_json, print_rows


def create(
    spec: Annotated[Path, typer.Argument(help="A JSON or YAML file, or - for standard input.")],
    id: Annotated[
        str | None,
        typer.Option(
            envvar="ASSIMILO_ID", show_default="the spec's, or a new one", help="What to call it."
        ),
    ] = None,
    as_json: options.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
    retry_seconds: options.RetrySeconds = options.DEFAULT_RETRY_SECONDS,
) -> None:
    """Create an experiment on a server, and print its id."""
    with connected(url, api_key, retry_seconds) as client:
        source = options.input_path(spec)
        info = (client.create(source, id=id) if id else client.create(source)).info
    if as_json:
        print_json(asdict(info))
        return
    if info.filter_reason:
        note(f"the filter is {info.spec['filter']['type']}: {info.filter_reason}")
    print(info.id)


def list_(
    as_json: options.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
    retry_seconds: options.RetrySeconds = options.DEFAULT_RETRY_SECONDS,
) -> None:
    """List a server's experiments. In a pipe, with tabs between the columns and no header."""
    with connected(url, api_key, retry_seconds) as client:
        infos = [experiment.info for experiment in client.list()]
    if as_json:
        print_json(map(asdict, infos))
        return
    rows = [
        (
            info.id,
            "awaiting" if info.awaiting_forecast is not None else info.status,
            str(info.cycles),
            info.spec["model"]["type"],
            info.spec["filter"]["type"],
            f"{info.created:%Y-%m-%dT%H:%M:%SZ}",
        )
        for info in infos
    ]
    print_rows(("ID", "STATUS", "CYCLES", "MODEL", "FILTER", "CREATED"), rows)


def delete(
    experiments: Annotated[list[str], typer.Argument(metavar="ID", help="Their ids.")],
    missing_ok: Annotated[
        bool,
        typer.Option(
            "--missing-ok", envvar="ASSIMILO_MISSING_OK", help="An unknown id is no error."
        ),
    ] = False,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", envvar="ASSIMILO_YES", help="On a terminal, do not ask.")
    ] = False,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
    retry_seconds: options.RetrySeconds = options.DEFAULT_RETRY_SECONDS,
) -> None:
    """Delete experiments, with their readings and analyses."""
    if not yes and sys.stdin.isatty() and sys.stdout.isatty():
        typer.confirm(f"Delete {', '.join(experiments)}, with all the readings?", abort=True)
    with connected(url, api_key, retry_seconds) as client:
        for experiment in dict.fromkeys(experiments):
            client.delete(experiment, missing_ok=missing_ok)
            print(f"Deleted {experiment}")
