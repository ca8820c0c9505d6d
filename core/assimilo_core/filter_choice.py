"""The filter for a spec that names none."""

from typing import Any

import numpy as np

from assimilo_core.diagnostics import FAR
from assimilo_core.fields import LARGEST, significant
from assimilo_core.filters.base import Filter
from assimilo_core.filters.bootstrap import Bootstrap, usual_tempering
from assimilo_core.filters.eakf import Eakf
from assimilo_core.filters.enkf import AMPLE, Enkf
from assimilo_core.filters.kalman import Kalman
from assimilo_core.filters.multiscale_eakf import MultiscaleEakf
from assimilo_core.filters.parts.inflation import Inflation
from assimilo_core.filters.parts.jitter import bandwidth
from assimilo_core.filters.parts.localization import Localization
from assimilo_core.filters.spekf import Spekf
from assimilo_core.geometry import Geometry, Torus
from assimilo_core.models.base import LinearGaussian, Model
from assimilo_core.models.external import MOST_NUMBERS, External
from assimilo_core.models.field import RandomField

# Up to here a few thousand particles cover the state.
FEW_VARIABLES = 8
USUAL_MEMBERS, FEWEST_MEMBERS, MOST_MEMBERS = 100, 20, 1000
# Members times variables.
ROOMY_STATE = 50_000_000
# A reading reaches about this many variables for each member, and at least this many sensors.
REACH_BY_MEMBERS, REACH_IN_SENSORS = 0.8, 8
# Too little to cost accuracy, and enough for the intervals where innovations say little.
LEAST_INFLATION = 1.01
# In a field, a reading reaches so many length scales, unless so many sensors are nearer.
FIELD_REACH_IN_SCALES, FIELD_REACH_IN_SENSORS = 4, 40


def choose_filter(
    model: Model, plain_sensors: bool = True, sensors: int = 0, biases: int = 0
) -> tuple[Filter, str]:
    """A filter that suits `model` and so many declared `sensors`, some with `biases`, and why."""
    if plain_sensors and Kalman().objection(model) is None:
        return Kalman(), "kalman is exact for a linear model with Gaussian noise"
    if plain_sensors and Spekf().objection(model) is None:
        return Spekf(), "spekf estimates the hidden damping with the waves, and needs no members"
    if model.dimension + biases <= FEW_VARIABLES and not isinstance(model, External):
        return _particles(model, biases)
    if isinstance(model, RandomField) and model.is_large:
        return _for_large_field(model, sensors)
    chosen, reason = _ensemble(model, sensors, biases)
    if plain_sensors and MultiscaleEakf().objection(model) is None:
        keys = {key: value for key, value in chosen if key != "type"}
        why = "its multiscale form counts the small scales that the sensors see too"
        return MultiscaleEakf(**keys), f"{reason}; {why}"
    return chosen, reason


def _particles(model: Model, biases: int) -> tuple[Filter, str]:
    members = 10_000 if model.estimated or biases else 4000
    particles = Bootstrap(
        members=members,
        jitter=significant(bandwidth(members, model.dimension + biases)),
        jitter_on="noiseless",
        temper_below=usual_tempering(members),
        rescue=not (model.estimated or biases),
        inflation=Inflation(self_tuning=True),
    )
    return particles, (
        f"with so few variables, bootstrap keeps any shape of distribution in {members} members; "
        "it inflates itself only if the readings keep contradicting it"
    )


def _for_large_field(model: RandomField, sensors: int) -> tuple[Filter, str]:
    members = min(USUAL_MEMBERS, ROOMY_STATE // model.dimension)
    radius = significant(min(FIELD_REACH_IN_SCALES * model.length_scale, LARGEST))
    if sensors > FIELD_REACH_IN_SENSORS:
        reach = max(FIELD_REACH_IN_SENSORS * model.dimension / sensors, FIELD_REACH_IN_SENSORS)
        radius = min(radius, _radius(model.geometry, reach) or radius)
    return Eakf(members=members, localization=Localization(radius=radius)), (
        f"the field is too large for kalman, so eakf stands in for it with {members} members; "
        f"beyond a radius of {radius:g}, a reading adds little"
    )


def _ensemble(model: Model, sensors: int, biases: int) -> tuple[Filter, str]:
    size, external = model.dimension + biases, isinstance(model, External)
    linear = isinstance(model, LinearGaussian)
    # With no distances to localize by, only more members keep chance correlations down.
    wanted = USUAL_MEMBERS if model.geometry and not linear else max(200, 2 * size + 2)
    room = (MOST_NUMBERS if external else ROOMY_STATE) // size
    members = max(min(50 if external else wanted, MOST_MEMBERS, room), FEWEST_MEMBERS)
    # Rotating would make a nonlinear model's ensemble Gaussian, and a square root alone bunches it.
    perturbed = members >= AMPLE * size and not (linear or external or model.geometry)
    if external:
        reasons = ["eakf needs the fewest runs of a model that may be costly"]
    else:
        name = "enkf" if perturbed else "eakf"
        reasons = [f"{name} copes with more variables than a particle filter can"]
    radius = None
    if model.geometry and members < 4 * size and not (linear and members > 2 * size):
        reach = max(REACH_BY_MEMBERS * members, REACH_IN_SENSORS * size / sensors if sensors else 0)
        radius = _radius(model.geometry, reach)
    if radius:
        reasons.append(f"within a radius of {radius:g}, {members} members can tell correlations")
    elif members <= size:
        reasons.append(
            f"{members} members are few, but the variables have no places to localize by"
        )
    else:
        reasons.append(f"{members} members need no localization here")
    reasons.append("its inflation tunes itself from the innovations")
    # With most variables read, the thresholds are so tight that a healthy filter passes them.
    guarded = not linear and 2 * sensors <= size and model.climatology() is not None
    guarded = guarded and model.can_blow_up
    if guarded:
        reasons.append("adaptive inflation keeps so sparse a network from blowing it up")
    least = 1.0 if linear or perturbed or model.noisy.any() else LEAST_INFLATION
    keys: dict[str, Any] = {
        "members": members,
        "localization": Localization(radius=radius) if radius else None,
        "inflation": Inflation(multiplicative=least, self_tuning=True, adaptive=guarded),
        "innovation_limit": None if linear or external else FAR,
    }
    # An external model may keep more of each member than the variables that we see.
    chosen = Enkf(**keys) if perturbed else Eakf(**keys, rotate=not (linear or external))
    return chosen, "; ".join(reasons)


def _radius(geometry: Geometry, reach: float) -> float | None:
    """The typical distance within which `reach` variables lie, had the space no end."""
    points = np.delete(geometry.points, geometry.everywhere, axis=0)
    # All places on a torus are alike, and its grid can be large.
    places = 1 if isinstance(geometry, Torus) else 9
    sample = points[np.linspace(0, len(points) - 1, places).astype(int)]
    rank = min(int(reach), len(points) - 1)
    distances = [np.partition(geometry.distances(p[None], points)[0], rank)[rank] for p in sample]
    radius = float(np.median(distances)) * max(reach / len(points), 1)
    return significant(radius) if 1e-100 <= radius <= 1e100 else None
