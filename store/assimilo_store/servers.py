"""The stores of a gateway, one for each Redis server, and which of them an experiment is in."""

import asyncio
import heapq
import random
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from itertools import islice
from typing import NamedTuple, TypeVar

from assimilo_store.background import in_background
from assimilo_store.errors import GoneError, StoreError, UnavailableError
from assimilo_store.experiments import Draft, Experiment
from assimilo_store.gateway import Store
from assimilo_store.membership import Absence, Membership, Server
from assimilo_store.patrol import Patrol
from assimilo_store.spec_cache import SpecCache

Answer = TypeVar("Answer")

_MOST_REMEMBERED = 200_000
_MOST_SEARCHES = 4
_CHANGING = "the Redis servers have yet to agree on where new experiments go"


class Page(NamedTuple):
    experiments: list[tuple[Store, Experiment]]
    next: str | None
    absences: list[Absence]


class Servers:
    def __init__(self, urls: Sequence[str]) -> None:
        self._membership = Membership(urls)
        specs = SpecCache()
        self._stores = {server: Store(server.url, specs) for server in self._membership.servers}
        self._last_seen: dict[str, Server] = {}

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        listening = [store.notifier.listen() for store in self._stores.values()]
        async with in_background(*listening), Patrol(self._membership).running():
            yield
        for store in self._stores.values():
            await store.close()
        await self._membership.close()

    @property
    def are_several(self) -> bool:
        return len(self._stores) > 1 or len(self._membership.roster.members) > 1

    async def find(self, experiment_id: str) -> tuple[Store, Experiment]:
        """Usually in one round trip. `GoneError` only if all that could hold it say no."""
        server = self._last_seen.get(experiment_id)
        if server and server.name not in self._membership.roster.retired:
            found = await self._locate(server, experiment_id)
            if isinstance(found, Experiment):
                return self._stores[server], found
        self._last_seen.pop(experiment_id, None)
        if not (located := await self._search(experiment_id)):
            raise GoneError
        server, experiment = located
        if len(self._last_seen) >= _MOST_REMEMBERED:
            self._last_seen.clear()
        self._last_seen[experiment_id] = server
        return self._stores[server], experiment

    async def place(self, experiment_id: str) -> tuple[Store, Draft]:
        """Where to publish that id: where it is already, or else at its home. All gateways choose
        the same home, and the draft's stamp makes the server refuse one whose roster is stale."""
        membership = self._membership
        if located := await self._search(experiment_id):
            server = located[0]
            # Should it be deleted meanwhile, another gateway would make it anew at its home.
            return self._stores[server], Draft.new("" if membership.stands_alone else "never")
        if membership.stands_alone:
            (server,) = membership.servers
        elif membership.roster.is_agreed:
            server = membership.present[membership.roster.home(experiment_id)]
        else:
            raise UnavailableError("; ".join([_CHANGING, *map(str, membership.absences)]))
        return self._stores[server], Draft.new(server.stamp)

    async def with_worker(self) -> Store:
        """For a task that belongs to no experiment. Each worker is as likely to get it."""
        if len(self._stores) == 1:
            return next(iter(self._stores.values()))
        workers, _ = await self._ask_each(Store.live_workers)
        weights = list(workers.values()) if any(workers.values()) else None
        return self._stores[random.choices(list(workers), weights)[0]]

    async def page(self, after: str, limit: int) -> Page:
        """In the order of their ids, whichever server they are on."""
        ids, absences = await self._ask_each(lambda store: store.experiments.ids(after, limit))
        chosen = list(islice(heapq.merge(*ids.values()), limit))
        found: list[tuple[Store, Experiment]] = []
        for server, own in ids.items():
            store = self._stores[server]
            wanted = [each for each in own if each <= chosen[-1]]
            found += ((store, experiment) for experiment in await store.experiments.several(wanted))
        found.sort(key=lambda pair: pair[1].id)
        return Page(found, chosen[-1] if len(chosen) == limit else None, absences)

    async def each(
        self, ask: Callable[[Store], Awaitable[Answer]]
    ) -> tuple[dict[str, Answer], list[Absence]]:
        """The answers by address, and the servers that gave none. Raises if none answers."""
        answers, absences = await self._ask_each(ask)
        return {server.address: answer for server, answer in answers.items()}, absences

    async def _ask_each(
        self, ask: Callable[[Store], Awaitable[Answer]]
    ) -> tuple[dict[Server, Answer], list[Absence]]:
        in_use, absences = self._membership.in_use, list(self._membership.missing.values())
        answers: dict[Server, Answer] = {}
        # One that is known to be frozen would hold up the others' answers.
        skipping = not all(server.fault for server in in_use)

        async def hear(server: Server) -> None:
            if skipping and server.fault:
                absences.append(Absence(server.address, server.fault))
                return
            try:
                answers[server] = await ask(self._stores[server])
            except StoreError as error:
                absences.append(Absence(server.address, str(error)))

        await asyncio.gather(*map(hear, in_use))
        if not answers:
            raise UnavailableError("; ".join(map(self._in_words, sorted(absences))))
        return answers, sorted(absences)

    async def _search(self, experiment_id: str) -> tuple[Server, Experiment] | None:
        """None only by a roster that is still current, here and on the servers that were asked."""
        membership = self._membership
        for _ in range(_MOST_SEARCHES):
            roster, present, missing = membership.roster, membership.present, membership.missing
            names = roster.candidates(experiment_id)
            faults = [str(missing[name]) for name in names if name in missing]
            servers = [present[name] for name in names if name in present] + membership.newcomers
            known, stale = [server.stamp for server in servers], []
            for server in sorted(servers, key=lambda server: bool(server.fault)):
                try:
                    found = await self._locate(server, experiment_id)
                except UnavailableError as error:
                    faults.append(str(error))
                    continue
                if isinstance(found, Experiment):
                    return server, found
                if found != server.stamp:
                    stale.append(server)
            if stale:
                await membership.refresh(*stale)
            elif roster is membership.roster and known == [server.stamp for server in servers]:
                if faults:
                    raise UnavailableError("; ".join(faults))
                return None
        raise UnavailableError(_CHANGING)

    async def _locate(self, server: Server, experiment_id: str) -> Experiment | str:
        try:
            return await self._stores[server].experiments.locate(experiment_id)
        except UnavailableError as error:
            raise UnavailableError(self._in_words(Absence(server.address, str(error)))) from error

    def _in_words(self, absence: Absence) -> str:
        return str(absence) if self.are_several else absence.cause
