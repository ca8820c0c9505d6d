"""Whether a Redis server can keep the promise that no reading is lost."""

import re
from typing import Any
from urllib.parse import urlsplit

import redis.exceptions

from assimilo_store.connection import Connection
from assimilo_store.errors import StoreError, translated

OLDEST_REDIS = 7


def inspect_server(url: str) -> list[str]:
    """Warnings about the server's settings. Raises `StoreError` if it cannot be used at all."""
    try:
        _check_is_one(url)
        info, settings = _ask(Connection(url))
    except (ValueError, TypeError):
        # The error would quote a part of the URL, which may be the password.
        raise StoreError(
            "the Redis URL cannot be used; write redis://[:PASSWORD@]HOST[:PORT][/DB], rediss://… "
            "or unix://PATH, with any special characters percent-encoded"
        ) from None
    except redis.exceptions.RedisError as error:
        raise StoreError(f"this Redis cannot be used: {error}") from None
    warnings = []
    if info.get("maxmemory_policy") != "noeviction":
        warnings.append(
            f"Redis may evict readings: its maxmemory-policy is {info.get('maxmemory_policy')}, "
            "and should be noeviction"
        )
    if not info.get("aof_enabled"):
        warnings.append("Redis does not persist each write: set appendonly to yes")
    elif (fsync := settings.get("appendfsync", "hidden")) != "always":
        warnings.append(
            f"Redis may lose acknowledged readings in a power cut: its appendfsync is {fsync}, "
            "and should be always"
        )
    return warnings


def _check_is_one(url: str) -> None:
    """redis-py would take `/3,` or `/3,b:6379` for database 0, without a word."""
    parts = urlsplit(url)
    if parts.scheme != "unix" and re.search(r"[\s,]", parts.path):
        raise StoreError(
            "the Redis URL has a comma or a space after its database; in a list, "
            "start each URL with its scheme, and put nothing after the last"
        )


def _ask(connection: Connection) -> tuple[Any, Any]:
    with translated(), connection.redis as client:
        info: Any = client.info()
        version = str(info["redis_version"])
        if int(version.split(".")[0]) < OLDEST_REDIS:
            raise StoreError(f"Redis {version} is too old; Assimilo needs {OLDEST_REDIS} or newer")
        if info.get("cluster_enabled"):
            raise StoreError("Redis Cluster cannot be used; Assimilo needs a single server")
        connection.run("workers")  # Any script refuses a newer format.
        try:
            return info, client.config_get("appendfsync")
        except redis.exceptions.ResponseError:
            return info, {}
