"""The filters that a spec can name. A new one needs its file and a place in `FILTERS`."""

from assimilo_core.filters.base import Filter
from assimilo_core.filters.bootstrap import Bootstrap
from assimilo_core.filters.clustered import Clustered
from assimilo_core.filters.eakf import Eakf
from assimilo_core.filters.kalman import Kalman

FILTERS: list[type[Filter]] = [Kalman, Eakf, Bootstrap, Clustered]
