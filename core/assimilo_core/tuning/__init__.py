"""Choosing numbers of a spec by how well its filter then explains the readings."""

from assimilo_core.tuning.local import tune
from assimilo_core.tuning.request import TuningRequest

__all__ = ["TuningRequest", "tune"]
