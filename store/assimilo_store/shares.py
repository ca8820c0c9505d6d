"""Passing shares of a forecast between workers.

They travel on channels and not in keys: no disk is written, and nothing can be left behind. Any
message may be lost, as the lease holder does whatever does not come back.

    holder                              helper
    call, to the whole pool      ->
                                 <-     ready
    share                        ->
                                 <-     done, which may ask for more; or declined
    dismissed                    ->
"""

import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal, NamedTuple

from redis.client import PubSub
from redis.exceptions import NoPermissionError

from assimilo_core.arrays import Floats
from assimilo_store.connection import TIMEOUT, Connection
from assimilo_store.errors import StoreError, translated
from assimilo_store.formats import pack, unpack
from assimilo_store.keys import PREFIX

# By default, Redis cuts off a listener that has 32 MiB unread.
MOST_UNREAD_BYTES = 24 << 20

Kind = Literal["call", "ready", "share", "done", "declined", "dismissed"]


class BarredError(StoreError):
    """The Redis user may not use these channels."""


@contextmanager
def _on_channels() -> Iterator[None]:
    try:
        with translated():
            yield
    except NoPermissionError as error:
        raise BarredError(f"Redis does not allow the channels `{PREFIX}*`: {error}") from error


class Message(NamedTuple):
    kind: Kind
    sender: str
    """The address to answer to."""
    fields: dict[str, Any]
    members: Floats | None


class Mailbox:
    """For one thread."""

    def __init__(self, connection: Connection, listener: PubSub, address: str) -> None:
        self._redis = connection.redis
        self._listener = listener
        self._address = address

    def send(self, to: str, kind: Kind, members: Floats | None = None, **fields: object) -> bool:
        """Whether anyone listens there."""
        header = {"kind": kind, "sender": self._address, "fields": fields}
        data = pack(header, {} if members is None else {"members": members})
        with _on_channels():
            return bool(self._redis.publish(to, data))

    def receive(self, seconds: float) -> Message | None:
        """None may come early."""
        with _on_channels():
            found = self._listener.get_message(timeout=seconds)
        if not found or found["type"] != "message":
            return None
        header, arrays = unpack(found["data"])
        return Message(header["kind"], header["sender"], header["fields"], arrays.get("members"))

    def ping(self) -> None:
        """Only by sending does a listener learn that Redis has dropped it."""
        with _on_channels():
            self._listener.ping()


class Pool:
    """The workers of one database that have the same `build`."""

    def __init__(self, connection: Connection, build: str) -> None:
        self._connection = connection
        # Channels, unlike keys, are common to all the databases of a server.
        database = connection.redis.get_connection_kwargs().get("db", 0)
        self.address = f"{PREFIX}pool:{database}:{build}"

    def listeners(self, address: str) -> int:
        with _on_channels():
            counts: Any = self._connection.redis.pubsub_numsub(address)
        return int(counts[0][1])

    @contextmanager
    def mailbox(self, hears_calls: bool = False) -> Iterator[Mailbox]:
        address = f"{PREFIX}mailbox:{uuid.uuid4().hex}"
        with closing(self._connection.redis.pubsub()) as listener:
            with _on_channels():
                listener.subscribe(address, *[self.address] * hears_calls)
                # Until Redis confirms, an answer would be lost.
                listener.get_message(timeout=TIMEOUT)
            yield Mailbox(self._connection, listener, address)

    def count(self, **amounts: int) -> None:
        """Add to counters."""
        self._connection.run("count", *(part for pair in amounts.items() for part in pair))
