"""Handing out the shares of one forecast, in a thread, so that Redis never holds up the holder."""

import logging
import time
from typing import Any

from assimilo_core.arrays import Floats
from assimilo_store.errors import StoreError
from assimilo_store.shares import MOST_UNREAD_BYTES, Mailbox, Message, Pool
from assimilo_worker.spreading.board import Board

log = logging.getLogger(__name__)

# Calls are repeated, ever less often, for the workers that fall idle meanwhile.
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.1, 1.0


class Dealer:
    def __init__(self, pool: Pool, board: Board, members: Floats, fields: dict[str, Any]) -> None:
        """`fields` go with each share."""
        self._pool = pool
        self._board = board
        self._members = members
        self._fields = fields
        self._out: dict[str, range] = {}
        """By the helper's address."""

    def run(self) -> None:
        try:
            with self._pool.mailbox() as mailbox:
                self._deal(mailbox)
        except Exception as error:
            # The heartbeat tells of outages.
            if not isinstance(error, StoreError):
                log.exception("handing out shares was broken off")
            for share in self._out.values():
                self._board.give_back(share)

    def _deal(self, mailbox: Mailbox) -> None:
        next_call, pause = 0.0, FIRST_PAUSE_SECONDS
        while self._board.is_open():
            if self._board.can_lend() and self._has_room() and time.monotonic() >= next_call:
                mailbox.send(self._pool.address, "call", worker=self._fields["worker"])
                next_call, pause = time.monotonic() + pause, min(2 * pause, LONGEST_PAUSE_SECONDS)
            if message := mailbox.receive(FIRST_PAUSE_SECONDS):
                self._settle(message)
                if message.fields.get("more"):
                    self._lend(mailbox, message.sender)

    def _settle(self, message: Message) -> None:
        if (share := self._out.pop(message.sender, None)) is None:
            return
        if message.members is not None and message.fields["first"] == share.start:
            self._board.finish(share, message.members, by_helper=True)
        else:
            self._board.give_back(share)

    def _lend(self, mailbox: Mailbox, helper: str) -> None:
        if not (self._has_room() and (share := self._board.lend())):
            mailbox.send(helper, "dismissed")
            return
        self._out[helper] = share
        members, count = self._members[:, share.start : share.stop], self._members.shape[1]
        fields = {**self._fields, "first": share.start, "count": count}
        if not mailbox.send(helper, "share", members, **fields):
            self._board.give_back(self._out.pop(helper))

    def _has_room(self) -> bool:
        """For one more answer, should all come at once."""
        widths = [len(share) for share in self._out.values()]
        member_bytes = self._members[:, 0].nbytes
        return (sum(widths) + max(widths, default=0)) * member_bytes <= MOST_UNREAD_BYTES
