"""What is checked before any process starts, so that a mistake is told once and plainly."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from assimilo.commands.options import give_up

if TYPE_CHECKING:
    from pydantic_settings import BaseSettings

log = logging.getLogger(__name__)

Loaded = TypeVar("Loaded", bound="BaseSettings")


def load_settings(kind: type[Loaded]) -> Loaded:
    from pydantic import ValidationError

    try:
        return kind()
    except ValidationError as error:
        fault = error.errors()[0]
        give_up(f"ASSIMILO_{str(fault['loc'][0]).upper()}: {fault['msg']}")


def check_redis(given: str | Sequence[str]) -> None:
    from assimilo_store.urls import split_urls

    for warning in redis_warnings(split_urls(given)):
        log.warning("%s", warning)


def redis_warnings(urls: Sequence[str]) -> list[str]:
    """A Redis that is away may come back. One that cannot be used never will, so this gives up."""
    from assimilo_store.errors import StoreError, UnavailableError
    from assimilo_store.inspection import inspect_server
    from assimilo_store.urls import addresses

    warnings = []
    for url, address in zip(urls, addresses(urls), strict=True):
        which = f"Redis server {address}: " if len(urls) > 1 else ""
        try:
            warnings += [which + warning for warning in inspect_server(url)]
        except UnavailableError as error:
            warnings.append(f"{which}{error}; going on, and trying again")
        except StoreError as error:
            give_up(f"{which}{error}")
    return warnings
