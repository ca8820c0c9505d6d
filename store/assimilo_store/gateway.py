"""All that a gateway uses of one Redis server."""

from typing import NamedTuple

from assimilo_store.connection import AsyncConnection
from assimilo_store.excerpts import Excerpts
from assimilo_store.experiments import Experiments
from assimilo_store.notifier import Notifier
from assimilo_store.readings import Readings
from assimilo_store.results import Results
from assimilo_store.spec_cache import SpecCache
from assimilo_store.tasks import Tasks
from assimilo_store.tunings import Tunings
from assimilo_store.verdicts import Verdicts


class Delay(NamedTuple):
    experiment: str
    backlog: int
    seconds: float
    """How long the oldest unfinished batch has waited."""


class Vitals(NamedTuple):
    experiments: int
    counters: dict[str, float]
    delays: list[Delay]


class Store:
    def __init__(self, url: str, specs: SpecCache | None = None) -> None:
        self.url = url
        self._connection = AsyncConnection(url)
        self.experiments = Experiments(self._connection, specs)
        self.readings = Readings(self._connection)
        self.results = Results(self._connection)
        self.excerpts = Excerpts(self._connection)
        self.tasks = Tasks(self._connection)
        self.tunings = Tunings(self._connection)
        self.verdicts = Verdicts(self._connection)
        self.notifier = Notifier(self._connection)

    async def live_workers(self) -> int:
        return int(await self._connection.run("workers"))

    async def vitals(self) -> Vitals:
        experiments, flat, working = await self._connection.run("vitals")
        counters = dict(zip(map(bytes.decode, flat[::2]), map(float, flat[1::2]), strict=True))
        delays = [Delay(name.decode(), int(backlog), ms / 1000) for name, backlog, ms in working]
        return Vitals(experiments, counters, delays)

    async def count(self, **amounts: int) -> None:
        """Add to counters."""
        await self._connection.run("count", *(part for pair in amounts.items() for part in pair))

    async def close(self) -> None:
        await self._connection.close()
