"""A gateway's roll call of its Redis servers, and the log of what is amiss with them."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from assimilo_store.background import in_background
from assimilo_store.errors import StoreError
from assimilo_store.membership import Membership, Server

log = logging.getLogger(__name__)

PAUSE_SECONDS = 1.0
# Workers take some seconds to start, or to come back after an outage.
UNATTENDED_SECONDS = 15.0


class Patrol:
    def __init__(self, membership: Membership) -> None:
        self._membership = membership
        self._attended = dict.fromkeys(membership.servers, time.monotonic())
        self._told: set[str] = set()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Each server is called by a task of its own, so that a frozen one delays no other."""
        membership = self._membership
        async with in_background(*map(membership.refresh, membership.servers)) as first:
            await asyncio.wait(first, timeout=PAUSE_SECONDS)
            async with in_background(*map(self._call, membership.servers), self._review()):
                yield

    async def _call(self, server: Server) -> None:
        while True:
            await asyncio.sleep(PAUSE_SECONDS)
            await self._membership.refresh(server)
            if server.workers or server.fault:
                self._attended[server] = time.monotonic()

    async def _review(self) -> None:
        while True:
            troubles = await self._troubles()
            for trouble in sorted(troubles - self._told):
                log.warning("%s", trouble)
            if self._told and not troubles:
                log.info("every Redis server is in order again")
            self._told = troubles
            await asyncio.sleep(PAUSE_SECONDS)

    async def _troubles(self) -> set[str]:
        membership = self._membership
        if membership.stands_alone:
            return set()
        troubles = set()
        try:
            await membership.agree()
        except StoreError as error:
            troubles.add(str(error))
        troubles.update(map(str, membership.absences))
        troubles.update(
            f"Redis server {server.address} has no worker ready, so its experiments wait; "
            "each server needs an `assimilo worker` of its own"
            for server in membership.in_use
            if time.monotonic() - self._attended[server] > UNATTENDED_SECONDS
        )
        return troubles
