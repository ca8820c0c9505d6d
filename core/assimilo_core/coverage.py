"""Where many readings look, and how well: in arrays, since there may be 100,000 of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assimilo_core.arrays import Floats, Integers, Mask
from assimilo_core.responses import Response
from assimilo_core.sensors import Footprint
from assimilo_core.sparse import SparseRows

Placed = tuple[Footprint, float | Response]
"""A plain reading comes with the std of its error."""


class Coverage(NamedTuple):
    """A list of `Placed`, by column."""

    rows: SparseRows
    """Each footprint's variables and weights."""
    homes: Integers
    missed: Floats
    """Each footprint's variance."""
    sites: Floats
    """(readings, coordinates); NaN for those that are at their variables."""
    stds: Floats
    """NaN for those that are not plain."""
    responses: dict[int, Response]

    @classmethod
    def of(cls, placed: Sequence[Placed]) -> "Coverage":
        footprints, errors = [each for each, _ in placed], [error for _, error in placed]
        own = {r: each.site for r, each in enumerate(footprints) if each.site is not None}
        sites = np.full((len(placed), max(map(len, own.values()), default=1)), np.nan)
        if own:
            sites[list(own)] = list(own.values())
        return cls(
            SparseRows.stack([each[:2] for each in footprints]),
            np.array([each.home for each in footprints], np.int64),
            np.array([each.variance for each in footprints], np.float64),
            sites,
            np.array([np.nan if isinstance(e, Response) else e for e in errors], np.float64),
            {r: error for r, error in enumerate(errors) if isinstance(error, Response)},
        )

    @property
    def sited(self) -> Mask:
        """Which have a place of their own."""
        return np.asarray(~np.isnan(self.sites[:, 0]))

    def placed(self, reading: int) -> Placed:
        entries, site = slice(*self.rows.starts[reading : reading + 2]), self.sites[reading]
        footprint = Footprint(
            self.rows.columns[entries],
            self.rows.values[entries],
            float(self.missed[reading]),
            None if np.isnan(site[0]) else site,
        )
        return footprint, self.responses.get(reading) or float(self.stds[reading])

    def take(self, readings: Integers) -> "Coverage":
        responses = {}
        if self.responses:
            named = enumerate(readings.tolist())
            responses = {new: self.responses[old] for new, old in named if old in self.responses}
        return Coverage(
            self.rows.take(readings),
            self.homes[readings],
            self.missed[readings],
            self.sites.take(readings, axis=0),
            self.stds[readings],
            responses,
        )
