"""The flags that several commands take, and how a command gives up."""

import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

Host = Annotated[str, typer.Option(envvar="ASSIMILO_HOST", help="The address to listen on.")]
Port = Annotated[
    int, typer.Option(envvar="ASSIMILO_PORT", min=0, max=65535, help="0 picks a free one.")
]
Workers = Annotated[
    int | None,
    typer.Option(
        envvar="ASSIMILO_WORKERS", min=0, show_default="one per core", help="Worker processes."
    ),
]
DataDir = Annotated[
    Path | None,
    typer.Option(
        envvar="ASSIMILO_DATA_DIR",
        show_default="a lasting folder of the user's",
        help="Where the embedded Valkey keeps its data.",
    ),
]
RedisUrl = Annotated[
    list[str] | None,
    typer.Option(
        envvar="ASSIMILO_REDIS_URL",
        help="Use this Redis instead of the embedded one. Repeat it to spread the experiments "
        "over several.",
    ),
]
RedisUrls = Annotated[
    list[str],
    typer.Option(
        "--redis-url", envvar="ASSIMILO_REDIS_URL", help="Once for each of the gateway's servers."
    ),
]
AllowAnonymous = Annotated[
    bool,
    typer.Option(
        "--allow-anonymous",
        envvar="ASSIMILO_ALLOW_ANONYMOUS",
        help="Listen beyond loopback although no API key is set.",
    ),
]
Url = Annotated[str, typer.Option(envvar="ASSIMILO_URL", help="The server's address.")]
ApiKey = Annotated[
    str | None, typer.Option(envvar="ASSIMILO_API_KEY", help="For a server that has keys.")
]
RetrySeconds = Annotated[
    float,
    typer.Option(
        envvar="ASSIMILO_RETRY_SECONDS", min=0, help="How long to try a server that is away."
    ),
]
ExperimentId = Annotated[str, typer.Argument(metavar="ID", help="The experiment's id.")]
Variables = Annotated[
    list[str] | None,
    typer.Option(
        "--variable",
        envvar="ASSIMILO_VARIABLE",
        show_default="all",
        help="A name or an index. May be repeated.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", envvar="ASSIMILO_JSON", help="Print JSON.")]

DEFAULT_RETRY_SECONDS = 5.0
DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8000
DEFAULT_URL = f"http://{DEFAULT_HOST}:{DEFAULT_PORT}"


def input_path(given: Path) -> Path:
    return Path("/dev/stdin") if str(given) == "-" else given


def give_up(cause: object) -> NoReturn:
    print(f"assimilo: {cause}", file=sys.stderr)
    raise SystemExit(1)
