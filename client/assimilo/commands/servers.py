"""`assimilo servers` and `assimilo retire`: looking after several Redis servers."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from assimilo.commands import options
from assimilo.commands.checks import redis_warnings
from assimilo.commands.options import give_up
from assimilo.commands.remote import note, print_rows

if TYPE_CHECKING:
    from assimilo_store.membership import Membership

Result = TypeVar("Result")


def servers(redis_url: options.RedisUrls) -> None:
    """Show the Redis servers that share the experiments. Fails if one cannot work."""
    from assimilo_store.upkeep import survey

    found = _with_servers(_checked(redis_url), survey)
    rows = [tuple("-" if cell is None else str(cell) for cell in row[:5]) for row in found]
    print_rows(("ADDRESS", "NAME", "STATE", "WORKERS", "EXPERIMENTS"), rows)
    if troubles := [f"{row.address}: {row.trouble}" for row in found if row.trouble]:
        give_up("; ".join(troubles))


def retire(
    which: Annotated[
        list[str],
        typer.Argument(metavar="SERVER", help="Addresses or names, from `assimilo servers`."),
    ],
    redis_url: options.RedisUrls,
    lost: Annotated[
        bool,
        typer.Option("--lost", help="It will never come back: give up its experiments for good."),
    ] = False,
) -> None:
    """Place no more experiments on a Redis server, and let it go once it is empty.

    Until then, this prints the ids that are left on it, and fails.
    """
    from assimilo_store.upkeep import retire_lost, retire_once_empty

    urls = _checked(redis_url)
    if lost:
        _with_servers(urls, lambda membership: retire_lost(membership, which))
    elif left := _with_servers(urls, lambda membership: retire_once_empty(membership, which)):
        print("\n".join(left))
        give_up(
            f"closed to new experiments, but {len(left)} are left; export, delete and import "
            "each, and then run this again"
        )
    note(f"retired {', '.join(which)}; take it out of --redis-url, and stop its workers")


def join_servers(urls: Sequence[str]) -> None:
    """Before a gateway starts, so that servers that cannot be used together are told of at once."""
    _with_servers(urls, lambda membership: membership.agree())


def _checked(given: Sequence[str]) -> list[str]:
    from assimilo_store.urls import split_urls

    urls = split_urls(given)
    redis_warnings(urls)
    return urls


def _with_servers(urls: Sequence[str], act: Callable[["Membership"], Awaitable[Result]]) -> Result:
    from assimilo_store.errors import StoreError
    from assimilo_store.membership import Membership

    async def run() -> Result:
        membership = Membership(urls)
        try:
            await membership.refresh(*membership.servers)
            return await act(membership)
        finally:
            await membership.close()

    try:
        return asyncio.run(run())
    except StoreError as error:
        give_up(error)
