"""What the query options of several routes share."""

from typing import Annotated, Literal

from pydantic import Field

from assimilo_core import InputError
from assimilo_core.clock import Clock

# Lua holds whole numbers exactly up to here, and prints them without an exponent.
Position = Annotated[int, Field(ge=0, lt=10**14)]
Wait = Annotated[float, Field(ge=0, le=3600, allow_inf_nan=False)]
OnError = Literal["refuse", "skip"]


def time_option(given: str | None, name: str, clock: Clock, default: float) -> float:
    try:
        return default if given is None else clock.parse(given)
    except InputError as error:
        raise error.within(name) from None
