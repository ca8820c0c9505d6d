"""What one cycle hands to the next."""

from collections.abc import Mapping
from typing import NamedTuple

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief
from assimilo_core.forcing import Forcing


class State(NamedTuple):
    """All that the next cycle needs of the past."""

    cycle: int
    time: float
    through: float
    """The time of the last frame taken. With a window it can differ from `time`."""
    total_log_likelihood: float
    belief: Belief
    forcing: Forcing | None = None
    """For a model that has inputs."""
    origin: float = 0.0
    """The time of the prior. With dates, model time counts from it."""
    health: Floats | None = None
    """The record of each sensor; see `quality.health`."""
    memory: Mapping[str, Floats] | None = None
    """See `Cycle.memory`."""
