"""What is checked before any process starts, so that a mistake is told once and plainly."""

import logging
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


def check_redis(url: str) -> None:
    """A Redis that is away may come back; one that cannot be used never will."""
    from assimilo_store.errors import StoreError, UnavailableError
    from assimilo_store.inspection import inspect_server

    try:
        for warning in inspect_server(url):
            log.warning("%s", warning)
    except UnavailableError as error:
        log.warning("%s; going on, and trying again", error)
    except StoreError as error:
        give_up(error)
