"""Baroclinic turbulence in a two-layer quasigeostrophic ocean (Majda's slides)."""

import math
from functools import cached_property, partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.fft import next_fast_len

from assimilo_core.arrays import Floats, Mask
from assimilo_core.errors import InputError
from assimilo_core.fields import Count, NonNegative, Positive, significant
from assimilo_core.geometry import Position, Torus
from assimilo_core.models.base import Climatology, Interpolation, Model, equal_steps
from assimilo_core.models.ocean import fourier
from assimilo_core.models.ocean.eddies import eddy_forcing
from assimilo_core.models.ocean.fourier import Fields
from assimilo_core.models.ocean.gridded import GriddedSolver
from assimilo_core.models.ocean.latitudes import REGIMES, Latitude, Regime
from assimilo_core.models.ocean.layers import Physics
from assimilo_core.models.ocean.spectral import SpectralSolver
from assimilo_core.randomness import Randomness
from assimilo_core.shares import stream_in_turn
from assimilo_core.stash import stashed

Solver = Literal["spectral", "ocean_code", "superparameterized"]

COARSE = 48
# Each solver's viscosity on the slides' grid for it, that grid, and the order of the derivative.
VISCOSITIES: dict[Solver, tuple[float, int, int]] = {
    "spectral": (1.28e-15, 256, 8),
    "ocean_code": (4e-5, COARSE, 4),
    "superparameterized": (1.6e-4, COARSE, 4),
}
# The fastest Rossby wave needs this. A default step is a whole part of the slides' interval.
LONGEST_STEP, INTERVAL = 0.002, 0.008
# Runge-Kutta is stable up to 2.83 radians a step, and the top speed is reached only in spots.
USUAL_TURN, DOUBTFUL_TURN = 3.2, 5.0
# A finer truth starts from the spun-up state of this grid, which bounds the cost of a spin-up.
FINEST_SPIN_UP = 128
# Members go in blocks of about this many points, which stay in the processor's cache.
BLOCK_POINTS = 40_000
# However small the grid, a step's calls take as long as so many operations.
LEAST_STEP_COST = 12_000
# Blending keeps this many waves for each patch along a side, and always the jets and vortices.
WAVES_A_PATCH, FEWEST_WAVES = 1.25, 5.0


class QgTwoLayer(Model):
    """The stream functions of two layers on a periodic square of side 2π, the upper one first."""

    type: Literal["qg_two_layer"] = "qg_two_layer"
    size: Annotated[Count, Field(ge=8, le=512)] = COARSE
    """The points along each side."""
    latitude: Latitude = "low"
    """`low` has zonal jets, `high` has vortices, and `mid` has both."""
    solver: Solver | None = None
    """By default `superparameterized` up to 64 points, and `spectral` above."""
    dt: Positive | None = None
    """The longest time step. By default it suits the grid and the latitude's speeds."""
    viscosity: NonNegative | None = None
    """By default, the grid's shortest waves are damped as fast as on the slides' grid."""
    eddy_energy: NonNegative | None = None
    """In the upper layer, for `superparameterized`. The default is tuned on 48 points."""

    always_correlated: ClassVar[bool] = True
    costly: ClassVar[bool] = True
    smooth: ClassVar[bool] = True

    @model_validator(mode="after")
    def _has_a_closure(self) -> Self:
        if self.eddy_energy is not None and not self._has_eddies:
            raise InputError('needs `"solver": "superparameterized"`', "eddy_energy")
        return self

    @classmethod
    def example(cls) -> Self:
        return cls(size=8)

    def completed(self) -> Self:
        energy = self._eddy_energies[0] if self._has_eddies else None
        viscosity = self._physics.viscosity
        return self.replace(
            solver=self._solver_name, dt=self.step, viscosity=viscosity, eddy_energy=energy
        )

    @property
    def dimension(self) -> int:
        return 2 * self.size**2

    @property
    def step(self) -> float:
        if self.dt is not None:
            return self.dt
        # Finer grids hold sharper currents, and the closure's noise makes faster ones.
        speed = self._regime.top_speed * max(self.size / 128, 1) ** 0.4
        speed *= 1.3 if self._has_eddies else 1
        longest = min(USUAL_TURN / (speed * self._sharpest), LONGEST_STEP)
        return equal_steps(INTERVAL, longest)[1]

    @property
    def step_cost(self) -> int:
        # The ocean code transforms its own grid, which is slower if that has a large prime factor.
        gridded = 4 if next_fast_len(self.size) == self.size else 8
        each = 16 if self._solver_name == "spectral" else gridded
        return max(self.dimension * each, LEAST_STEP_COST)

    @property
    def member_block(self) -> int:
        return max(BLOCK_POINTS // self.size**2, 1)

    @property
    def autonomous(self) -> bool:
        return True

    @cached_property
    def names(self) -> list[str]:
        along = range(self.size)
        return [f"{layer}_y{y}_x{x}" for layer in ("upper", "lower") for y in along for x in along]

    @cached_property
    def geometry(self) -> Torus:
        return Torus(self.size, 2 * math.pi, layers=2)

    @cached_property
    def noisy(self) -> Mask:
        return np.full(self.dimension, self._has_eddies and self.eddy_energy != 0)

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        psi, (steps, dt) = self.fields(members), equal_steps(interval, self.step)
        generator = stream_in_turn(randomness, "eddies", steps * self.size**2)
        advanced, width = np.empty(members.shape), self.member_block
        for first in range(0, psi.shape[1], width):
            block = psi[:, first : first + width]
            advance = partial(self._solver.advance, block, steps, dt)
            if self._has_eddies:
                energies, shape = self._eddy_energies, block.shape[1:]
                advance = partial(advance, partial(eddy_forcing, generator, shape, energies, dt))
            self.fields(advanced)[:, first : first + width] = advance()
        return advanced

    def doubt(self, members: Floats, start: float, interval: float, inputs: Floats) -> str | None:
        upper = members[: self.size**2].reshape(self.size, self.size, -1)
        rise = np.abs(upper[2:, 1:-1] - upper[:-2, 1:-1])
        rise += np.abs(upper[1:-1, 2:] - upper[1:-1, :-2])
        speed = rise.max() * self.size / (4 * math.pi)
        if speed * self._sharpest * equal_steps(interval, self.step)[1] > DOUBTFUL_TURN:
            return f"a current of speed {speed:.3g} is too fast for the step; shorten `dt`"
        return None

    def climatology(self) -> Climatology:
        return Climatology(0.0, self._regime.std)

    def correlate(self, noise: Floats) -> Floats:
        """Smooth fields that are nearly the same in both layers. White noise in a stream function
        would be currents far faster than the ocean's."""
        reach = fourier.reach_of(self.size)
        waves = fourier.to_spectra(self.fields(noise), reach) * self._amplitudes[:, None]
        mean, shear = fourier.to_fields(waves, self.size)
        return _states(np.stack([mean + shear, mean - shear]))

    def interpolate(self, position: Position) -> Interpolation:
        return Interpolation(*self.geometry.bilinear(position))

    def fields(self, states: Floats) -> Floats:
        """(variables, any) `states` as (layer, any, y, x)."""
        return np.moveaxis(states.reshape(2, self.size, self.size, -1), -1, 1)

    def settled_state(self, randomness: Randomness) -> Floats:
        """One spun-up state, moved to a random place and perturbed, so that seeds part ways."""
        size = min(self.size, FINEST_SPIN_UP)
        usual = QgTwoLayer(size=size, latitude=self.latitude, solver=self._solver_name).completed()
        key = {"version": 1, "model": usual.model_dump(), "regime": self._regime}
        psi = fourier.resampled(usual.fields(stashed("ocean", key, usual._spun_up)), self.size)
        shift = randomness.stream("place").integers(self.size, size=2)
        nudge = self.correlate(randomness.noise("nudge", (self.dimension, 1)))
        return _states(np.roll(psi, shift, axis=(2, 3))) + 0.01 * self._regime.std * nudge

    @property
    def settling(self) -> float:
        return self._regime.spin_up / 12

    @property
    def resolution(self) -> int:
        return self.size

    def coarsened(self, states: Floats, resolution: int) -> Floats:
        return _states(fourier.resampled(self.fields(states), resolution))

    def sampled(self, states: Floats, resolution: int) -> Floats:
        return _states(fourier.sampled(self.fields(states), resolution))

    def small_scale_variance(self, members: Floats) -> Floats:
        """The same for all members: the closure's eddies do not depend on the large scales."""
        # The kinetic energy falls about as k⁻², so that of the stream function as k⁻⁴.
        variance = self._regime.small_scales * (COARSE / self.size) ** 3
        return np.full((1, 1), min(variance, self._regime.std**2))

    @property
    def closure_error(self) -> float:
        return 0.0

    def blended(self, changes: Floats, patches: int) -> Floats:
        """Without their short waves. A step in a stream function is a jet along the edge."""
        reach = fourier.reach_of(self.size)
        cutoff = max(WAVES_A_PATCH * math.sqrt(patches), FEWEST_WAVES)
        kept = np.exp(-((np.hypot(*fourier.wavenumbers(reach)) / cutoff) ** 4))
        waves = fourier.to_spectra(self.fields(changes), reach) * kept
        return _states(fourier.to_fields(waves, self.size))

    def _spun_up(self) -> Floats:
        randomness = Randomness(0, 0.0)
        start = self._regime.std * self.correlate(randomness.noise("start", (self.dimension, 1)))
        return self.advance(start, 0.0, self._regime.spin_up, randomness)

    @property
    def _regime(self) -> Regime:
        return REGIMES[self.latitude]

    @property
    def _solver_name(self) -> Solver:
        return self.solver or ("superparameterized" if self.size <= 64 else "spectral")

    @property
    def _has_eddies(self) -> bool:
        return self._solver_name == "superparameterized"

    @property
    def _sharpest(self) -> float:
        """The largest wavenumber that the solver's derivatives give."""
        return self.size / (2 if self._solver_name == "spectral" else 2 * math.pi)

    @property
    def _eddy_energies(self) -> tuple[float, float]:
        """A finer grid gets less by default, so that energy is fed in at the same rate."""
        upper, lower = self._regime.eddy_energies
        usual = significant(upper * min(COARSE / self.size, 1))
        energy = usual if self.eddy_energy is None else self.eddy_energy
        return energy, energy * lower / upper

    @property
    def _physics(self) -> Physics:
        viscosity, size, order = VISCOSITIES[self._solver_name]
        usual = significant(viscosity * (size / self.size) ** order)
        chosen = usual if self.viscosity is None else self.viscosity
        return Physics(self._regime.beta, self._regime.drag, chosen)

    @cached_property
    def _solver(self) -> SpectralSolver | GriddedSolver:
        kind = SpectralSolver if self._solver_name == "spectral" else GriddedSolver
        return kind(self.size, self._physics)

    @cached_property
    def _amplitudes(self) -> Floats:
        """By wave, of the layers' mean and half their difference, to make a variance of 1."""
        k, l = fourier.wavenumbers(fourier.reach_of(self.size))  # noqa: E741
        variances = self._regime.spectrum(k, l)
        return np.asarray(self.size * np.sqrt(variances / (variances * (1 + (k > 0))).sum()))


def _states(fields: Fields) -> Floats:
    return np.ascontiguousarray(np.moveaxis(fields, 1, -1), np.float64).reshape(-1, fields.shape[1])
