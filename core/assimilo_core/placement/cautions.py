"""What may make a piece of advice misleading."""

from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief, Ensemble
from assimilo_core.errors import quoted
from assimilo_core.placement.reach import Reach
from assimilo_core.placement.request import PlacementRequest, Targets
from assimilo_core.spec import ExperimentSpec

# A ratio of variances that more likely comes from units than from what is known.
UNLIKE = 1e4
FEW_MEMBERS = 5


class Caution(NamedTuple):
    code: str
    message: str


def cautions(
    request: PlacementRequest,
    spec: ExperimentSpec,
    belief: Belief,
    targets: Targets,
    variances: Floats,
    reach: Reach | None,
) -> list[Caution]:
    """`variances` are those of the targets."""
    found, uncertain = [], variances[variances > 0]
    weighed = request.relative or isinstance(request.targets, dict)
    if not len(uncertain):
        found.append(Caution("no_spread", "the targets have no variance, so no reading can help"))
    elif not weighed and spec.model.type != "field" and uncertain.max() > UNLIKE * uncertain.min():
        largest = quoted(spec.model.names[targets.variables[variances.argmax()]])
        message = (
            f"the variance of {largest} is {uncertain.max() / uncertain.min():.2g} times the "
            "least; if their units differ, set `relative`, or give `targets` with weights"
        )
        found.append(Caution("unlike_variances", message))
    if isinstance(belief, Ensemble):
        effective = float(np.median(1 / np.vecdot(belief.weights, belief.weights)))
        unlocalized = reach is None and effective < len(variances)
        if effective < FEW_MEMBERS or unlocalized:
            remedy = "give a `radius`, or " if unlocalized and spec.model.geometry else ""
            message = (
                f"with {effective:.0f} effective members, chance correlations may rule the "
                f"ranking; {remedy}use more members"
            )
            found.append(Caution("few_members", message))
    return found
