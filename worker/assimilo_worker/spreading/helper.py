"""Advancing other workers' members, in a thread, while this worker has nothing else to do."""

import logging
import time
from typing import NoReturn

from assimilo_core.arrays import Floats
from assimilo_core.interruption import interruptible
from assimilo_store.errors import StoreError
from assimilo_store.shares import BarredError, Mailbox, Message, Pool
from assimilo_worker.spreading.terms import move_from

log = logging.getLogger(__name__)

PING_SECONDS = 5.0
RETRY_SECONDS = 1.0
# How long it watches this worker before it answers a call, and then between looks.
GLANCE_SECONDS, CHECK_SECONDS = 0.02, 0.1
# A worker is busy if its other threads use this much of a core.
BUSY = 0.1
# For a holder that is frozen or cut off, and so still seems to listen.
ANSWER_SECONDS = 2.0


class _CalledOffError(Exception):
    """This worker has work of its own, or the forecast is over."""


class _Load:
    """Of the threads other than the caller's. So it sees cycles, tasks and tunings alike."""

    def __init__(self) -> None:
        self._since, self._used = time.monotonic(), _used_by_others()

    def seconds(self) -> float:
        return time.monotonic() - self._since

    def is_high(self) -> bool:
        return _used_by_others() - self._used > BUSY * max(self.seconds(), GLANCE_SECONDS)


def _used_by_others() -> float:
    return time.process_time() - time.thread_time()


class Helper:
    def __init__(self, pool: Pool, worker: str) -> None:
        self._pool = pool
        self._worker = worker
        self._failed = ""
        """The last holder's mailbox whose share raised an error here."""
        self._load = _Load()
        self._busy_until = 0.0

    def serve(self) -> NoReturn:
        refused = False
        while True:
            try:
                with self._pool.mailbox(hears_calls=True) as mailbox:
                    self._listen(mailbox)
            except BarredError as error:
                if not refused:
                    log.warning("this worker cannot help with others' forecasts: %s", error)
                refused = True
            except Exception as error:
                # The heartbeat tells of outages.
                if not isinstance(error, StoreError):
                    log.exception("helping with a forecast was broken off")
            time.sleep(RETRY_SECONDS)

    def _listen(self, mailbox: Mailbox) -> NoReturn:
        next_ping = time.monotonic() + PING_SECONDS
        while True:
            message = mailbox.receive(PING_SECONDS)
            if message and self._is_for_us(message) and self._is_idle():
                self._help(mailbox, message.sender)
            if time.monotonic() > next_ping:
                mailbox.ping()
                next_ping = time.monotonic() + PING_SECONDS

    def _is_for_us(self, message: Message) -> bool:
        return (
            message.kind == "call"
            and time.monotonic() > self._busy_until
            and message.fields["worker"] != self._worker
            and message.sender != self._failed
            and self._pool.listeners(message.sender) > 0
        )

    def _is_idle(self) -> bool:
        self._load = _Load()
        time.sleep(GLANCE_SECONDS)
        if busy := self._load.is_high():
            # Else the calls of many holders would come faster than it can glance.
            self._busy_until = time.monotonic() + CHECK_SECONDS / 2
        return not busy

    def _help(self, mailbox: Mailbox, holder: str) -> None:
        wanted = mailbox.send(holder, "ready", more=True)
        while wanted and (share := self._next_share(mailbox, holder)):
            self._load = _Load()
            if (advanced := self._advance(share)) is None:
                mailbox.send(holder, "declined")
                return
            # A compiled kernel is not checked on while it runs.
            more, first = not self._load.is_high(), share.fields["first"]
            wanted = mailbox.send(holder, "done", advanced, first=first, more=more) and more

    def _next_share(self, mailbox: Mailbox, holder: str) -> Message | None:
        """Calls that have piled up meanwhile are passed over."""
        deadline = time.monotonic() + ANSWER_SECONDS
        while time.monotonic() < deadline:
            message = mailbox.receive(CHECK_SECONDS)
            if message and message.sender == holder and message.kind != "call":
                return message if message.kind == "share" else None
            if not (message or self._pool.listeners(holder)):
                break
        return None

    def _advance(self, share: Message) -> Floats | None:
        def check() -> None:
            if self._load.seconds() > CHECK_SECONDS:
                if self._load.is_high() or not self._pool.listeners(share.sender):
                    raise _CalledOffError
                self._load = _Load()

        members, fields = share.members, share.fields
        assert members is not None
        context = {"experiment": fields["experiment"]}
        log.debug("took a share of %d members", members.shape[1], extra=context)
        try:
            with interruptible(check):
                return move_from(fields["move"]).share(members, fields["first"], fields["count"])
        except _CalledOffError:
            log.debug("gave the share back", extra=context)
        except StoreError:
            raise
        except Exception as error:
            log.warning("gave a share back, which failed here: %r", error, extra=context)
            self._failed = share.sender
        return None
