"""The settings and reports that particle filters share."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from assimilo_core.arrays import Floats
from assimilo_core.cycle import Cycle
from assimilo_core.filters.base import EnsembleFilter
from assimilo_core.filters.parts.resampling import Scheme
from assimilo_core.models.base import Model

Share = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]

COLLAPSED = 1.05


class ParticleFilter(EnsembleFilter):
    resampling: Scheme = "residual"
    resample_below: Share = 0.5
    """Resample when the effective size falls under this share of the members."""
    jitter: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=4)] | None = None
    """Noise added on resampling, as a multiple of the posterior variance."""
    jitter_on: Literal["all", "noiseless"] | None = None
    """The variables that get it: all if `jitter` is given, else those with no model noise."""

    def completed(self, model: Model) -> Self:
        return (
            super()
            .completed(model)
            .replace(
                jitter=self.default_jitter(model) if self.jitter is None else self.jitter,
                jitter_on=self.jitter_on or ("noiseless" if self.jitter is None else "all"),
            )
        )

    def default_jitter(self, model: Model) -> float:
        return 0.25

    def jitter_by_variable(self, model: Model, layers: int = 1) -> Floats:
        """The earlier values that a smoother carries get none."""
        jitter = np.zeros(layers * model.dimension)
        spared = model.noisy & (self.jitter_on == "noiseless")
        jitter[: model.dimension] = np.where(spared, 0.0, self.jitter or 0.0)
        return jitter

    def sampling_loss(self, cycle: Cycle) -> Floats:
        return cycle.resampling_loss

    def report(self, cycle: Cycle, sizes: Floats, adjusted: float, resampled: float) -> None:
        """`sizes` are the clusters' effective sizes before resampling."""
        cycle.figures.update(
            effective_size=float(sizes.sum()) / len(sizes),
            adjusted_share=adjusted,
            resampled_share=resampled,
        )
        if sizes.min() < COLLAPSED:
            cycle.warn(
                "weights_collapsed",
                "one member took nearly all the weight, so the uncertainty is understated",
            )
