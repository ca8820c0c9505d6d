"""The ensemble Kalman filter of Majda and Tong (2018), for a low effective dimension."""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Belief, BeliefClass, Ensemble
from assimilo_core.cycle import Cycle
from assimilo_core.errors import InputError
from assimilo_core.fields import LARGEST, Count, Positive, significant
from assimilo_core.filters.base import EnsembleFilter
from assimilo_core.filters.kalman import check_forecast
from assimilo_core.filters.parts.floor import (
    Floored,
    floor_units,
    root_above,
    split_members,
    variance_left_out,
    without_floor,
)
from assimilo_core.filters.parts.inflation import LARGEST_FACTOR
from assimilo_core.filters.parts.overflow import screen_members
from assimilo_core.filters.parts.projection import project
from assimilo_core.models.base import Model
from assimilo_core.passage import Passage, why_not_linear

USUAL_FACTOR = 1.05
MOST_INTERVALS_KEPT = 4

Variance = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST**2)]


class ProjectedEnkf(EnsembleFilter):
    """For linear models: members carry the widest directions, and a floor stands for the rest."""

    type: Literal["projected_enkf"] = "projected_enkf"
    rank: Annotated[Count, Field(ge=1)] | None = None
    """How many directions the members carry; by default all, up to half the members."""
    floor_variance: Variance | None = None
    """Added to the members' covariance in every direction; by default the model's largest
    long-run variance outside its `rank` widest directions."""
    covariance_factor: Annotated[Positive, Field(ge=1, le=LARGEST_FACTOR)] | None = None
    """On the members' forecast covariance, in cycles that have readings; by default 1.05, or 1
    where they carry all directions."""

    belief: ClassVar[BeliefClass] = Floored
    exact_moments: ClassVar[bool] = True
    own_additive: ClassVar[bool] = True

    @model_validator(mode="after")
    def _fits_the_members(self) -> Self:
        if self.rank and self.rank >= self.members:
            raise InputError(f"must be less than `members`, {self.members}", "rank")
        return self

    def objection(self, model: Model) -> str | None:
        return why_not_linear(model)

    def completed(self, model: Model) -> Self:
        rank = self.rank or max(min(model.dimension, (self.members - 1) // 2), 1)
        if (floor := self.floor_variance) is None:
            floor = min(significant(variance_left_out(model, rank)), LARGEST**2)
        factor = self.covariance_factor or (USUAL_FACTOR if rank < model.dimension else 1.0)
        filled = super().completed(model)
        return filled.replace(rank=rank, floor_variance=floor, covariance_factor=factor)

    def start(self, cycle: Cycle) -> Ensemble:
        if not self._floor:
            return Floored.around(super().start(cycle).members, 0, cycle)
        root = self._root(cycle.prior.covariance(), 1.0, cycle)
        members = cycle.prior.mean[:, None] + self._drawn(root, "prior", cycle)
        return Floored.around(np.tile(members, (cycle.network.layers, 1)), self._floor, cycle)

    def forecast(self, belief: Belief, cycle: Cycle) -> Ensemble:
        ensemble, size = without_floor(belief), cycle.model.dimension
        own = ensemble.members[:size]
        offset, root = self._additions(cycle)
        moved = Passage.of(cycle).linear_map().carry(own) + offset[:, None]
        moved += self._drawn(root, "model noise", cycle, own)
        ensemble = ensemble.moved_to(np.vstack([moved, ensemble.members[:-size]]))
        # Where the floor holds all the variance, the members rightly agree.
        if not (self._floor and np.isfinite(moved).all() and not split_members(moved)[1].any()):
            ensemble = screen_members(ensemble, cycle, self.replace_failed_members)
        return Floored.around(ensemble.members, self._floor, cycle)

    def expect(self, belief: Belief, cycle: Cycle) -> None:
        super().expect(belief, cycle)
        if self._floor:
            # Exactly, since the noise that stands for the floor has chance correlations.
            network, plain = cycle.network, slice(cycle.network.plain)
            starts, columns, weights = network.operator
            squares = (weights * floor_units(self._floor, cycle)[columns]) ** 2
            cycle.predicted[:, plain] = without_floor(belief).predict(network)[:, plain]
            cycle.predicted[1, plain] += self._floor * np.add.reduceat(squares, starts[:-1])[plain]

    def analyse(self, belief: Belief, cycle: Cycle) -> tuple[Ensemble, float]:
        analysed, log_likelihood = super().analyse(without_floor(belief), cycle)
        return Floored.around(analysed.members, self._floor, cycle), log_likelihood

    def update(self, ensemble: Ensemble, cycle: Cycle) -> tuple[Ensemble, float]:
        assert self.rank
        ceilings = None
        if (factor := self._factor(cycle)) > 1:
            ceilings = self.inflation.widen_in_place(ensemble, np.array([factor]), None, cycle)
        members, log_likelihood = project(ensemble.members, cycle, self.rank, self._floor)
        analysed = ensemble.moved_to(members)
        if ceilings is not None:
            self.inflation.restrain(analysed, ceilings)
        cycle.figures.update(adjusted_share=1.0)
        return analysed, log_likelihood

    def sampling_loss(self, cycle: Cycle) -> Floats:
        # `covariance_factor` makes up for it.
        return np.zeros(1)

    @property
    def _floor(self) -> float:
        return self.floor_variance or 0.0

    def _factor(self, cycle: Cycle) -> float:
        return (self.covariance_factor or 1.0) if len(cycle.values) else 1.0

    def _root(self, covariance: Floats, factor: float, cycle: Cycle) -> Floats:
        """Of the part of `covariance` above the floor over `factor`."""
        units = floor_units(self._floor, cycle)[:, None]
        return units * root_above(covariance / units / units.T, self._floor / factor)

    def _drawn(
        self, root: Floats, purpose: str, cycle: Cycle, beside: Floats | None = None
    ) -> Floats:
        if not root.size:
            return np.zeros((len(root), self.members))
        return root @ cycle.randomness.noise(purpose, (root.shape[1], self.members), beside)

    def _additions(self, cycle: Cycle) -> tuple[Floats, Floats]:
        """The model's offset, and a root of the members' noise.

        That is the positive part of floor A Aᵀ + Σ - floor / factor I: what the model adds to the
        floor's own variance. It costs the cube of the variables, so it is kept where it repeats.
        """
        passage, size, factor = Passage.of(cycle), cycle.model.dimension, self._factor(cycle)
        kept = self._kept if passage.model.autonomous else {}
        if passage.model.autonomous:
            # Intervals that differ by rounding share one.
            passage = passage._replace(interval=float(f"{passage.interval:.10g}"))
        key = id(cycle.model), passage.interval, factor
        if key not in kept:
            floors = np.diag(self._floor * floor_units(self._floor, cycle) ** 2)
            offset, spread = passage.linear_map().moments(np.zeros(size), floors)
            check_forecast(offset, spread)
            if len(kept) >= MOST_INTERVALS_KEPT:
                kept.clear()
            kept[key] = cycle.model, offset, self._root(spread, factor, cycle)
        return kept[key][1:]

    @cached_property
    def _kept(self) -> dict[tuple[int, float, float], tuple[Model, Floats, Floats]]:
        """Each entry holds its model, so that no other can take that one's id."""
        return {}
