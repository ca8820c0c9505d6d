"""Where to measure next, and what the present sensors are worth. Start from `advise`."""

from assimilo_core.placement.advice import Advice, LatestCycle, advise, replay_latest
from assimilo_core.placement.request import PlacementRequest

__all__ = ["Advice", "LatestCycle", "PlacementRequest", "advise", "replay_latest"]
