"""Connections to Redis, and the scripts that run over them."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import hiredis
import redis
import redis.asyncio
import redis.asyncio.retry
import redis.retry
from redis.backoff import NoBackoff
from redis.commands.core import AsyncScript, Script

from assimilo_store.errors import translated
from assimilo_store.keys import FORMAT, PREFIX

TIMEOUT = 5.0
# A large batch keeps Redis busy for longer than that, and would time out at each retry too.
_BULK_BYTES, _BULK_TIMEOUT = 1 << 20, 120.0
_OPTIONS: dict[str, Any] = {
    "socket_timeout": TIMEOUT,
    "socket_connect_timeout": TIMEOUT,
    "protocol": 2,
}

Call = tuple[str | bytes, ...]
packed: Callable[[Call], bytes] = hiredis.pack_command  # type: ignore[assignment]
_REPLY, _NO_REPLY = (packed(("CLIENT", "REPLY", mode)) for mode in ("ON", "OFF"))


@cache
def _source(name: str) -> str:
    """A script's first line holds its flags, and has to stay first."""
    folder = files("assimilo_store") / "lua"
    flags, body = (folder / f"{name}.lua").read_text().split("\n", 1)
    prelude = (folder / "prelude.lua").read_text()
    if name.startswith("tuning_"):
        prelude += (folder / "tuning_prelude.lua").read_text()
    return f"{flags}\nlocal FORMAT, PREFIX = {FORMAT}, '{PREFIX}'\n{prelude}\n{body}"


def _eval(call: Call) -> bytes:
    """With its source, as an unknown hash would fail one command of a transaction alone."""
    return packed(("EVAL", _source(str(call[0])), "0", *call[1:]))


class Connection:
    """For workers. Nothing is retried behind the caller's back."""

    def __init__(self, url: str) -> None:
        self.redis = redis.Redis.from_url(url, retry=redis.retry.Retry(NoBackoff(), 0), **_OPTIONS)
        self._scripts: dict[str, Script] = {}

    def script(self, name: str) -> Script:
        if name not in self._scripts:
            self._scripts[name] = self.redis.register_script(_source(name))
        return self._scripts[name]

    def run(self, name: str, *arguments: str | bytes | float) -> Any:
        with translated():
            return self.script(name)(args=arguments)


class AsyncConnection:
    """For gateways. A burst of requests waits for a connection instead of failing."""

    def __init__(self, url: str) -> None:
        self.redis = _pooled(url, 32, TIMEOUT)
        self._bulk = _pooled(url, 4, _BULK_TIMEOUT)
        self._scripts: dict[str, AsyncScript] = {}

    async def run(self, name: str, *arguments: str | bytes | float) -> Any:
        if name not in self._scripts:
            self._scripts[name] = self.redis.register_script(_source(name))
        bulky = any(isinstance(given, bytes) and len(given) > _BULK_BYTES for given in arguments)
        with translated():
            return await self._scripts[name](args=arguments, client=self._bulk if bulky else None)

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
                silent = [_NO_REPLY, packed(("MULTI",)), commands, _eval(finish), packed(("EXEC",))]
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
        await self._bulk.aclose()


def _pooled(url: str, connections: int, timeout: float) -> redis.asyncio.Redis:
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        url,
        max_connections=connections,
        timeout=TIMEOUT,
        retry=redis.asyncio.retry.Retry(NoBackoff(), 0),
        **{**_OPTIONS, "socket_timeout": timeout},
    )
    return redis.asyncio.Redis.from_pool(pool)
