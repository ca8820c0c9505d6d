"""What a filter is given for one cycle, and where it reports on it."""

from dataclasses import dataclass, field

from assimilo_core.arrays import Floats
from assimilo_core.models.base import Model
from assimilo_core.network import Network
from assimilo_core.prior import Prior
from assimilo_core.randomness import Randomness


@dataclass(slots=True, eq=False)
class Cycle:
    model: Model
    prior: Prior
    start: float
    """Model time at the last analysis."""
    interval: float
    """Model time from there to this one."""
    network: Network
    values: Floats
    """One reading for each sensor of the network."""
    randomness: Randomness
    predicted: Floats = field(init=False)
    """(2, readings), once the forecast is made: the mean and variance of what sensors see."""
    figures: dict[str, float] = field(default_factory=dict)
    """What the filter adds to the analysis's diagnostics."""
    warnings: list[dict[str, str]] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self.warnings.append({"code": code, "message": message})
