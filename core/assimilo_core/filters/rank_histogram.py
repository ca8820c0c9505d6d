"""The rank histogram filter (Anderson 2010)."""

from typing import ClassVar, Literal

from scipy.special import ndtri

from assimilo_core.beliefs import Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.filters.localized import LocalizedFilter
from assimilo_core.filters.parts.serial import RERANK, Rule, take_serially


class RankHistogram(LocalizedFilter):
    """As `eakf`, but what a sensor reads is updated by Bayes' rule, whatever its distribution."""

    type: Literal["rank_histogram"] = "rank_histogram"

    serial: ClassVar[bool] = True

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        rule = Rule(RERANK, edge=-float(ndtri(1 / (ensemble.members.shape[1] + 1))))
        return ensemble, take_serially(ensemble, cycle, self.localization, rule)
