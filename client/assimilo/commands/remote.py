"""What the commands that talk to a running server share: its client, errors and progress bars."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

from assimilo.commands.options import give_up
from assimilo.commands.wording import in_flags, printable
from assimilo.errors import AccessError, AssimiloError
from assimilo.steps import Progress

if TYPE_CHECKING:
    from assimilo import Client


@contextmanager
def connected(url: str, api_key: str | None, retry_seconds: float) -> Iterator["Client"]:
    from assimilo import Client

    with plain_errors(), Client(url, api_key, retry_seconds=retry_seconds) as client:
        yield client


@contextmanager
def plain_errors(about: str = "") -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has seen enough, as `head` does; typer ends quietly.
    except (AssimiloError, ValueError) as error:
        hint = " (--api-key, or ASSIMILO_API_KEY)" * isinstance(error, AccessError)
        give_up(printable(f"{about}{in_flags(error)}{hint}"))
    except OSError as error:
        give_up(printable(f"{error.filename}: {error.strerror}" if error.filename else str(error)))


def note(text: str) -> None:
    print(f"assimilo: {printable(text)}", file=sys.stderr)


def print_rows(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """In a pipe, with tabs between the columns and no header."""
    if not sys.stdout.isatty():
        sys.stdout.writelines("\t".join(row) + "\n" for row in rows)
        return
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def print_json(content: Any) -> None:
    from assimilo.encoding import to_json

    print(to_json(content).decode(), flush=True)


@contextmanager
def progress_bar(
    label: str, unit: Literal["bytes", "cycles", "runs"], *, shown: bool = True
) -> Iterator[Progress | None]:
    """On standard error, if that is a terminal; it is wiped when the work ends."""
    if not (shown and sys.stderr.isatty()):
        yield None
        return
    from rich import progress
    from rich.console import Console

    amount = progress.TextColumn("{task.completed:,} " + unit)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn() if unit == "bytes" else amount,
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bars:
        task = bars.add_task(printable(label), total=None)
        yield lambda done, total: bars.update(task, completed=done, total=total)
