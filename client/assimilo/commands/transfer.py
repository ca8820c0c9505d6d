"""`assimilo export` and `assimilo import`: moving an experiment between servers."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import httpx
import typer

from assimilo.commands import options
from assimilo.commands.http import connect, problem_detail
from assimilo.commands.options import give_up

_TAIL_BYTES = 100


def export(
    experiment: Annotated[str, typer.Argument(help="The experiment's id.")],
    file: Annotated[
        Path | None, typer.Argument(show_default="ID.assimilo.gz", help="Where to write it.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
) -> None:
    """Write an experiment's spec and readings to one file."""
    name = quote(experiment, safe="")
    file = file or Path(f"{name}.assimilo.gz")
    # An earlier export stays whole until this one is.
    partial = file.parent / f"{file.name}.partial"
    with _plain_errors(url), connect(url, api_key) as client:
        try:
            with client.stream("GET", f"/v1/experiments/{name}/export") as response:
                if not response.is_success:
                    give_up(problem_detail(response))
                tail = b""
                with gzip.open(partial, "wb", compresslevel=6) as output:
                    for piece in response.iter_bytes():
                        output.write(piece)
                        tail = (tail + piece[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            if b'\n{"kind":"end"' not in tail:
                give_up("the experiment changed while it was read; export it again")
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    print(f"Exported {experiment} to {file}")


def import_(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="An export.")],
    id: Annotated[
        str | None, typer.Option(envvar="ASSIMILO_ID", help="Import it under another id.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    api_key: options.ApiKey = None,
) -> None:
    """Create an experiment from an export. The server computes its analyses again."""
    with _plain_errors(url), connect(url, api_key) as client, file.open("rb") as content:
        response = client.post("/v1/imports", params={"id": id} if id else {}, content=content)
    if not response.is_success:
        give_up(problem_detail(response))
    print(f"Imported {response.json()['id']}")


@contextmanager
def _plain_errors(url: str) -> Iterator[None]:
    try:
        yield
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        give_up(f"no full answer from {url}: {error}")
    except OSError as error:
        give_up(f"{error.filename}: {error.strerror}")
