"""What the query options of several routes share."""

from typing import Annotated, Literal

from fastapi import Header
from pydantic import Field

from assimilo_core import InputError
from assimilo_core.clock import Clock
from assimilo_service.problems import ProblemError
from assimilo_store.experiments import Experiment

# Lua holds whole numbers exactly up to here, and prints them without an exponent.
Position = Annotated[int, Field(ge=0, lt=10**14)]
Wait = Annotated[float, Field(ge=0, le=3600, allow_inf_nan=False)]
IdempotencyKey = Annotated[str | None, Header(description="A repeat with it changes nothing.")]
OnError = Literal["refuse", "skip"]


def time_option(given: str | None, name: str, clock: Clock, default: float) -> float:
    try:
        return default if given is None else clock.parse(given)
    except InputError as error:
        raise error.within(name) from None


def check_revision(revision: int | None, experiment: Experiment) -> None:
    if revision is not None and revision > experiment.revision:
        raise ProblemError(
            409,
            f"since_revision: this experiment is only at revision {experiment.revision}; it may "
            "have been imported or created again, so start from 0",
        )
