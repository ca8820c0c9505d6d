"""Data assimilation as a service: the client and the command line. See also `assimilo_core`."""

from importlib import import_module
from typing import TYPE_CHECKING

from assimilo.errors import (
    AccessError,
    ApiError,
    AssimiloError,
    BusyError,
    ConflictError,
    ExperimentFailedError,
    InvalidError,
    NotFoundError,
    StillWorkingError,
    TuningFailedError,
    UnreachableError,
)

if TYPE_CHECKING:
    from assimilo.client import AsyncClient, AsyncExperiment, Client, Experiment
    from assimilo.estimates import Analyses, Analysis, Ensemble, Estimates, Forecast
    from assimilo.placement import Advice
    from assimilo.results import ExperimentInfo, Failure, Receipt, Removal
    from assimilo.tunings import Tuning
    from assimilo.twins import Twin
else:

    def __getattr__(name):
        # On first use, so that a server's own processes start without numpy and httpx.
        homes = "client", "estimates", "placement", "results", "tunings", "twins"
        for home in homes if name in __all__ else ():
            if found := getattr(import_module(f"assimilo.{home}"), name, None):
                return found
        raise AttributeError(f"module 'assimilo' has no attribute {name!r}")

    def __dir__():
        return __all__


__all__ = [
    "AccessError",
    "Advice",
    "Analyses",
    "Analysis",
    "ApiError",
    "AssimiloError",
    "AsyncClient",
    "AsyncExperiment",
    "BusyError",
    "Client",
    "ConflictError",
    "Ensemble",
    "Estimates",
    "Experiment",
    "ExperimentFailedError",
    "ExperimentInfo",
    "Failure",
    "Forecast",
    "InvalidError",
    "NotFoundError",
    "Receipt",
    "Removal",
    "StillWorkingError",
    "Tuning",
    "TuningFailedError",
    "Twin",
    "UnreachableError",
]
