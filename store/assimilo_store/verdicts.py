"""What verdicts and sensors' flags need, beside the readings and the analyses."""

import math

from assimilo_core.arrays import Floats
from assimilo_store.connection import AsyncConnection
from assimilo_store.errors import GoneError
from assimilo_store.experiments import Experiment
from assimilo_store.results import Span
from assimilo_store.snapshots import StoredState, read_state

PAGE_WITHDRAWN = 10_000


class Verdicts:
    def __init__(self, connection: AsyncConnection) -> None:
        self._connection = connection

    async def withdrawn(
        self, experiment: Experiment, span: Span
    ) -> tuple[list[tuple[float, str]], float]:
        """The first times and sensors in `span`, and the time up to which they are complete."""
        names, reached = await self._connection.run(
            "withdrawn", experiment.token, *map(repr, span), PAGE_WITHDRAWN
        )
        pairs = (name.decode().split(" ", 1) for name in names)
        return [(float(time), sensor) for time, sensor in pairs], float(reached)

    async def unseen_from(self, experiment: Experiment) -> float:
        """The earliest time of a change that no worker has taken up yet."""
        reply = await self._connection.run("unseen", experiment.token)
        if reply is None:
            raise GoneError
        return float(reply)

    async def health(self, experiment: Experiment) -> tuple[Floats | None, float]:
        """The newest state's record of the sensors, and its time. Its members are not read."""

        async def read(stored: StoredState) -> tuple[Floats | None, float]:
            record = await stored.rows("health") if "health" in stored.places else None
            return record, stored.snapshot.time

        return await read_state(self._connection, experiment.token, read) or (None, -math.inf)
