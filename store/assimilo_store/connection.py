"""Connections to Redis, and the scripts that run over them."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import hiredis
import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.exceptions import NoScriptError

from assimilo_store.errors import translated
from assimilo_store.keys import FORMAT, PREFIX
from assimilo_store.links import AsyncLinks, Links

TIMEOUT = 5.0
# A large batch keeps Redis busy for longer than that, and would time out at each retry too.
_BULK_BYTES, _BULK_TIMEOUT = 1 << 20, 120.0
_OPTIONS: dict[str, Any] = {
    "socket_timeout": TIMEOUT,
    "socket_connect_timeout": TIMEOUT,
    "protocol": 2,
}

Argument = str | bytes | memoryview | float
Call = tuple[Argument, ...]
packed: Callable[[Call], bytes] = hiredis.pack_command  # type: ignore[assignment]
_REPLY, _NO_REPLY = (packed(("CLIENT", "REPLY", mode)) for mode in ("ON", "OFF"))
_MULTI, _EXEC = packed(("MULTI",)), packed(("EXEC",))


@cache
def _source(name: str) -> str:
    """A script's first line holds its flags, and has to stay first."""
    folder = files("assimilo_store") / "lua"
    flags, body = (folder / f"{name}.lua").read_text().split("\n", 1)
    prelude = (folder / "prelude.lua").read_text()
    if name.startswith("tuning_"):
        prelude += (folder / "tuning_prelude.lua").read_text()
    return f"{flags}\nlocal FORMAT, PREFIX = {FORMAT}, '{PREFIX}'\n{prelude}\n{body}"


@cache
def _hash(name: str) -> str:
    return hashlib.sha1(_source(name).encode(), usedforsecurity=False).hexdigest()


def _eval(call: Call) -> bytes:
    """With its source, which Redis then knows by its hash too."""
    return packed(("EVAL", _source(str(call[0])), "0", *call[1:]))


def _eval_known(call: Call) -> bytes:
    return packed(("EVALSHA", _hash(str(call[0])), "0", *call[1:]))


class Connection:
    """For workers. Nothing is retried behind the caller's back."""

    def __init__(self, url: str) -> None:
        self.redis = redis.Redis.from_url(url, retry=redis.retry.Retry(NoBackoff(), 0), **_OPTIONS)
        self._links = Links(self.redis.connection_pool)

    def script(self, name: str) -> Script:
        """For a pipeline of redis-py's."""
        return self.redis.register_script(_source(name))

    def run(self, name: str, *arguments: Argument, after: Sequence[Call] = ()) -> Any:
        """Commands to run it `after` join it in a transaction, so the disk is awaited only once."""
        call = (name, *arguments)
        if after:
            return self._run(call, lambda: self._together(after, call))
        return self._run(call, lambda: self._links.ask(_eval_known(call)))

    def run_when(self, blocking: Call, name: str, *arguments: Argument) -> Any:
        """Redis runs it the moment that the command `blocking` returns, with no trip between."""
        call = (name, *arguments)
        return self._run(call, lambda: self._links.ask(packed(blocking) + _eval_known(call), 2))

    def command(self, *words: Argument) -> Any:
        """The reply as Redis gives it."""
        with translated():
            return self._links.ask(packed(words))

    def _run(self, call: Call, by_hash: Callable[[], Any]) -> Any:
        with translated():
            try:
                return by_hash()
            except NoScriptError:
                return self._links.ask(_eval(call))

    def _together(self, commands: Sequence[Call], script: Call) -> Any:
        whole = [_MULTI, *map(packed, commands), _eval_known(script), _EXEC]
        replies = self._links.ask(b"".join(whole), len(whole))
        for index in range(len(replies)):
            if isinstance(replies[index], Exception):
                # Were it still named here, its traceback would be a cycle, and hold ensembles.
                raise replies.pop(index)
        return replies[-1]


class AsyncConnection:
    """For gateways. A burst of requests waits for a connection instead of failing."""

    def __init__(self, url: str) -> None:
        options = {**_OPTIONS, "retry": redis.asyncio.retry.Retry(NoBackoff(), 0)}
        self.redis = redis.asyncio.Redis.from_pool(
            redis.asyncio.BlockingConnectionPool.from_url(
                url, max_connections=32, timeout=TIMEOUT, **options
            )
        )
        self._links = AsyncLinks(url, 32, TIMEOUT, options)
        self._bulk = AsyncLinks(url, 4, _BULK_TIMEOUT, options)

    async def run(self, name: str, *arguments: Argument) -> Any:
        call = (name, *arguments)
        command = _eval_known(call)
        links = self._bulk if len(command) > _BULK_BYTES else self._links
        with translated():
            try:
                return await links.ask(command)
            except NoScriptError:
                return await links.ask(_eval(call))

    async def fields(self, key: str) -> list[str]:
        """Of a hash."""
        with translated():
            return list(map(bytes.decode, await self._links.ask(packed(("HKEYS", key)))))

    async def transact(
        self, watched: str, check: Call, commands: bytes, finish: Call, mark: str
    ) -> bool:
        """Run packed `commands` and the script `finish` in one step, if the script `check` agrees
        and `watched` stays as it is. `finish` sets `mark`, by which success is told: thousands of
        replies would take longer to read than the commands take to run.
        """
        pool = self.redis.connection_pool
        with translated():
            link = await pool.get_connection()  # type: ignore[no-untyped-call]
            try:
                await link.send_packed_command([packed(("WATCH", watched)), _REPLY, _eval(check)])
                try:
                    *_, agreed = [await link.read_response() for _ in range(3)]
                except redis.ResponseError:  # Such as a user who may not run CLIENT.
                    await link.disconnect()
                    return False
                if not agreed:
                    await link.send_command("UNWATCH")
                    await link.read_response()
                    return False
                silent = [_NO_REPLY, _MULTI, commands, _eval(finish), _EXEC]
                await link.send_packed_command([*silent, _REPLY, packed(("DEL", mark))])
                await link.read_response()
                return bool(await link.read_response())
            except BaseException:
                await link.disconnect(nowait=True)
                raise
            finally:
                await pool.release(link)

    async def close(self) -> None:
        await self.redis.aclose()
        await self._links.close()
        await self._bulk.close()
