"""Whether a Redis server can keep the promise that no reading is lost."""

from typing import Any

import redis.exceptions

from assimilo_store.connection import Connection
from assimilo_store.errors import StoreError, translated

OLDEST_REDIS = 7


def inspect_server(url: str) -> list[str]:
    """Warnings about the server's settings. Raises `StoreError` if it cannot be used at all."""
    try:
        connection = Connection(url)
    except ValueError as error:
        raise StoreError(f"the Redis URL cannot be used: {error}") from None
    with translated(), connection.redis as client:
        info: Any = client.info()
        version = str(info["redis_version"])
        if int(version.split(".")[0]) < OLDEST_REDIS:
            raise StoreError(f"Redis {version} is too old; Assimilo needs {OLDEST_REDIS} or newer")
        connection.run("workers")  # Any script refuses a newer format.
        try:
            settings: Any = client.config_get("appendfsync")
        except redis.exceptions.ResponseError:
            settings = {}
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
