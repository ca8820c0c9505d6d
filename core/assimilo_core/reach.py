"""How much of the state a spec's readings reach, known before any of that is worked out."""

from contextlib import suppress

import numpy as np

from assimilo_core.errors import InputError
from assimilo_core.filters.base import Filter
from assimilo_core.spec import ExperimentSpec

SAMPLED_SENSORS = 7


def localized_pairs(spec: ExperimentSpec, method: Filter) -> int:
    """About how many pairs of a declared sensor and a variable lie within the `method`'s radius.
    A worker holds a taper for each."""
    geometry, localization = spec.model.geometry, getattr(method, "localization", None)
    if not (geometry and localization):
        return 0
    counts = []
    for sensor in spec.sensors[:: len(spec.sensors) // SAMPLED_SENSORS + 1]:
        # Completing the spec reports a misplaced sensor, and names it.
        with suppress(InputError):
            footprint = sensor.footprint(spec.model)
            site = geometry.points[footprint.home] if footprint.site is None else footprint.site
            counts.append(len(geometry.around(site[None], localization.radius).columns))
    return round(len(spec.sensors) * float(np.median(counts or [0])))


def serial_work(spec: ExperimentSpec, method: Filter) -> int:
    """Sensors times variables times members, if each reading moves the whole ensemble in turn."""
    if not method.serial or getattr(method, "localization", None):
        return 0
    return len(spec.sensors) * method.state_size(spec.system)
