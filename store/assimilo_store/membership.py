"""Matching a list of URLs to the roster, and keeping the servers' copies of it alike."""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from redis.exceptions import RedisError

from assimilo_store import keys
from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import StoreError, UnavailableError
from assimilo_store.roster import Roster
from assimilo_store.urls import addresses

# It takes two, unless others change the roster at the same time.
_MOST_STEPS = 8


class ClashError(StoreError):
    """These servers cannot be used together."""


class Server:
    """One URL, and what it said when it was last called."""

    def __init__(self, url: str, address: str) -> None:
        self.url, self.address = url, address
        self.connection = AsyncConnection(url)
        self.stamp = ""
        """Changes with its copy of the roster. Empty while it has only ever stood alone."""
        self.facts: frozenset[str] = frozenset()
        self.workers = self.experiments = 0
        self.fault: str | None = "Redis does not answer"

    @property
    def name(self) -> str:
        return self.stamp.partition(" ")[0]

    async def call(self) -> None:
        try:
            stamp, facts, self.workers, self.experiments = await self.connection.run("roll_call")
        except (StoreError, RedisError) as error:
            self.fault = str(error)
        else:
            self.stamp, self.facts = stamp.decode(), frozenset(map(bytes.decode, facts))
            self.fault = None

    async def ids(self) -> list[str]:
        return await self.connection.fields(keys.EXPERIMENTS)


class Absence(NamedTuple):
    address: str
    cause: str

    def __str__(self) -> str:
        return f"Redis server {self.address}: {self.cause}"


class Membership:
    """A server is known by a name that it stores, so its URL and the list's order may change."""

    def __init__(self, urls: Sequence[str]) -> None:
        self.servers = list(map(Server, urls, addresses(urls)))
        self.roster = Roster()
        self._agreeing = asyncio.Lock()

    @property
    def stands_alone(self) -> bool:
        """A single server needs no name and no roster, and is given neither."""
        return len(self.servers) == 1 and not self.roster.facts

    @property
    def present(self) -> dict[str, Server]:
        """The members whose URL is known, by name."""
        members = self.roster.members
        return {server.name: server for server in self.servers[::-1] if server.name in members}

    @property
    def newcomers(self) -> list[Server]:
        """Those with no name, which may hold anything, unless missing members account for them."""
        nameless = [server for server in self.servers if not server.name]
        return nameless if len(nameless) > len(self.missing) else []

    @property
    def in_use(self) -> list[Server]:
        used = {*self.present.values(), *self.newcomers}
        return [server for server in self.servers if server in used]

    @property
    def missing(self) -> dict[str, Absence]:
        """The members that no URL is known to lead to, by name."""
        faults = [server.fault for server in self.servers if not server.name]
        if not faults:
            cause = "it shares these experiments, but --redis-url does not list it"
        else:
            cause = next(filter(None, faults), "it has lost its data, or its URL leads elsewhere")
        present = self.present
        return {
            name: Absence(address, cause)
            for name, address in self.roster.members.items()
            if name not in present
        }

    @property
    def absences(self) -> list[Absence]:
        away = [Absence(server.address, server.fault) for server in self.in_use if server.fault]
        return [*self.missing.values(), *away]

    async def refresh(self, *servers: Server) -> None:
        """Learn what these know."""

        async def learn(server: Server) -> None:
            await server.call()
            self.roster = self.roster.including(server.facts)

        await asyncio.gather(*map(learn, servers))

    async def agree(self) -> None:
        """Enrol newcomers and spread the roster. That takes every member, and waits for a later
        call otherwise: a server that is listed by mistake must not mix two rosters."""
        async with self._agreeing:
            with suppress(UnavailableError):
                for _ in range(_MOST_STEPS):
                    self.check_distinct()
                    if self.absences or self._is_settled():
                        return
                    if newcomers := self.newcomers:
                        await self._enrol(newcomers)
                    else:
                        await self._propose()

    async def change(self, *facts: str) -> None:
        """Have every member store `facts`."""
        self.roster = self.roster.including(facts)
        await self.agree()
        if not self._is_settled():
            causes = "; ".join(map(str, self.absences))
            raise UnavailableError(f"this takes every server. {causes or 'Try again'}")

    async def close(self) -> None:
        for server in self.servers:
            await server.connection.close()

    def _is_settled(self) -> bool:
        if self.stands_alone:
            return True
        stored = all(server.facts == self.roster.facts for server in self.in_use)
        return self.roster.is_agreed and stored and not self.missing

    async def _enrol(self, newcomers: list[Server]) -> None:
        for server in newcomers:
            await server.connection.run("enrol", secrets.token_hex(4), server.address)
        await self.refresh(*newcomers)

    async def _propose(self) -> None:
        if not self.roster.is_agreed:
            await self._check_disjoint()
        self.roster = proposed = self.roster.with_lineup()
        await self._spread()
        if all(server.facts == proposed.facts for server in self.in_use) and not self.missing:
            self.roster = self.roster.including(proposed.with_agreement().facts)
            await self._spread()

    async def _spread(self) -> None:
        present = self.present
        for name, server in present.items():
            if news := self.roster.facts - server.facts:
                await server.connection.run("enrol", name, server.address, *news)
        await self.refresh(*present.values())

    def check_distinct(self) -> None:
        seen: dict[str, Server] = {}
        for server in self.servers:
            if server.name and (first := seen.setdefault(server.name, server)) is not server:
                raise ClashError(
                    f"Redis servers {first.address} and {server.address} are the same server, or "
                    "one is a copy of the other; list it once"
                )

    async def _check_disjoint(self) -> None:
        """Servers that stood alone until now may each have an experiment of one id."""
        holders: dict[str, Server] = {}
        for server in self.in_use:
            for each in await server.ids():
                if (first := holders.setdefault(each, server)) is not server:
                    raise ClashError(
                        f"Redis servers {first.address} and {server.address} both hold an "
                        f"experiment {each!r}; serve one of them alone, and "
                        "delete it there"
                    )
