"""Majda, McLaughlin and Tabak's dispersive wave turbulence, as Lee and Majda (2016) force it."""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft

from assimilo_core.arrays import Floats, Integers
from assimilo_core.errors import InputError
from assimilo_core.fields import Count, NonNegative, Number, Positive, significant
from assimilo_core.geometry import Position, Ring
from assimilo_core.models import mmt_closure as eddies
from assimilo_core.models import mmt_solver as solver
from assimilo_core.models.base import Climatology, Interpolation, Model, equal_steps
from assimilo_core.models.mmt_solver import FORCED_WAVE, as_field, as_states, wave_numbers
from assimilo_core.randomness import Randomness
from assimilo_core.stash import stashed

COARSEST, FINEST = 128, 16384
FORCING = 0.0163
COARSE_DT, FINE_DT = 0.125, 0.025
# Fitted to a run at 8192 points, which the `wave-turbulence` study repeats: the time mean is this
# amplitude times i sin(4πx/L), and about it the waves ±n hold SCALE (n + SHIFT)^(-5/6).
MEAN_AMPLITUDE, SPECTRUM_SCALE, SPECTRUM_SHIFT = 0.108, 0.0108, 7.0
# Tuned on twins, for a low error and honest intervals.
CLOSURE_ERROR, SMALL_SCALE_TIME = 0.02, 0.75
# A weaker start than this never turns turbulent.
START_RMS, START_WAVES, SPIN_UP = 0.3, 20, 1500.0
# Enough for waves with new phases to steepen and break again.
SETTLING = 50.0


class Mmt(Model):
    """ψ_t = -i √|k| ψ + i |ψ|² ψ + F - d ψ on a ring of length 400, by Strang splitting.

    The variables are the real parts along the grid, then the imaginary parts.
    """

    type: Literal["mmt"] = "mmt"
    size: Annotated[Count, Field(ge=COARSEST, le=FINEST)] = COARSEST
    """Grid points, a power of two. 8192 resolve the whole spectrum."""
    closure: Annotated[bool, Field(strict=True)] = True
    """Whether the waves too short for the grid act on the rest, by stochastic
    superparameterization. From 8192 points on there are none."""
    forcing: Number = FORCING
    """F is this times sin(4πx / 400)."""
    damping: NonNegative = 1.0
    """A factor on d, which damps the longest wave and those beyond number 2600."""
    dt: Positive | None = None
    """The longest time step: by default 0.125 at 128 points, else 0.025."""

    always_correlated: ClassVar[bool] = True
    costly: ClassVar[bool] = True
    can_blow_up: ClassVar[bool] = False

    @model_validator(mode="after")
    def _power_of_two(self) -> Self:
        if self.size.bit_count() != 1:
            raise InputError(f"must be a power of two, not {self.size}", "size")
        return self

    def completed(self) -> Self:
        return self.replace(dt=self.step)

    @property
    def dimension(self) -> int:
        return 2 * self.size

    @property
    def resolution(self) -> int:
        return self.size

    @property
    def step(self) -> float:
        return self.dt or self._usual_step

    @property
    def step_cost(self) -> int:
        return self.size * self.size.bit_length() * 2

    @property
    def autonomous(self) -> bool:
        return True

    @cached_property
    def names(self) -> list[str]:
        return [f"{part}{point}" for part in ("re", "im") for point in range(self.size)]

    @property
    def member_block(self) -> int:
        # The FFT takes rows a vector at a time, and the rest one by one.
        return 8

    @cached_property
    def geometry(self) -> Ring:
        return _ComplexRing(self.size)

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        return self._integrated(members, interval, self.step)

    def climatology(self) -> Climatology | None:
        """That of the true system's waves that fit on this grid."""
        if (self.forcing, self.damping) != (FORCING, 1.0):
            return None
        wave = MEAN_AMPLITUDE * np.sin(2 * np.pi * FORCED_WAVE / self.size * np.arange(self.size))
        mean = [0.0] * self.size + (wave.round(4) + 0.0).tolist()
        return Climatology(mean, significant(np.sqrt(self._spectrum.sum() / 2)))

    def correlate(self, noise: Floats) -> Floats:
        gains = np.sqrt(self._spectrum / self._spectrum.mean())
        return as_states(fft.ifft(gains * fft.fft(as_field(noise))))

    def interpolate(self, position: Position) -> Interpolation:
        """Linear, with the variance that this misses of the climate's waves on the grid."""
        behind, fraction = divmod(float(self.geometry.site(position)[0]), 1)
        points = np.array([int(behind), (int(behind) + 1) % self.size])
        return Interpolation(
            points + int(position.y or 0) * self.size,
            np.array([1 - fraction, fraction]),
            self._missed_halfway * (4 * fraction * (1 - fraction)) ** 2,
        )

    def settled_state(self, randomness: Randomness) -> Floats:
        """The waves of one long run, each but the forced ones with a new phase."""
        key = [1, self.size, self.closure or not self._is_coarse, self.forcing, self.damping]
        spectrum = fft.fft(as_field(stashed("mmt", key, self._spun_up)))
        phases = randomness.stream("phases").uniform(0, 2 * np.pi, self.size)
        phases[wave_numbers(self.size) == FORCED_WAVE] = 0
        return as_states(fft.ifft(spectrum * np.exp(1j * phases)))

    @property
    def settling(self) -> float:
        return SETTLING

    def small_scale_variance(self, members: Floats) -> Floats:
        """Half of E, for the real part as for the imaginary."""
        if not self._eddies.size:
            return np.array(eddies.small_spectrum(self.size // 2)[1].sum() / 2)
        real, imaginary = np.split(members, 2)
        variance = solver.look_up_all(self._eddies[0] / 2, real**2 + imaginary**2)
        return np.vstack([variance, variance])

    @property
    def closure_error(self) -> float:
        return CLOSURE_ERROR if self._is_coarse else 0.0

    @property
    def small_scale_time(self) -> float:
        return SMALL_SCALE_TIME

    def coarsened(self, states: Floats, resolution: int) -> Floats:
        """The waves with |n| under half the `resolution`."""
        kept = fft.fft(as_field(states)) * (wave_numbers(self.size) < resolution // 2)
        return self.sampled(as_states(fft.ifft(kept)), resolution)

    def sampled(self, states: Floats, resolution: int) -> Floats:
        return np.ascontiguousarray(states[:: self.size // resolution])

    @property
    def _usual_step(self) -> float:
        return COARSE_DT if self.size == COARSEST else FINE_DT

    @property
    def _is_coarse(self) -> bool:
        return self.size // 2 <= eddies.LAST_FREE_WAVE

    @property
    def _eddies(self) -> Floats:
        acting = self.closure and self._is_coarse
        return eddies.eddy_table(self.size // 2) if acting else solver.NO_EDDIES

    @cached_property
    def _spectrum(self) -> Floats:
        """The climate's variance in each coefficient of an FFT."""
        waves = wave_numbers(self.size)
        free = (waves != 1) & (waves <= eddies.LAST_FREE_WAVE)
        return np.asarray(free * SPECTRUM_SCALE / 2 * (waves + SPECTRUM_SHIFT) ** eddies.SLOPE)

    @cached_property
    def _missed_halfway(self) -> float:
        lost = 1 - np.cos(np.pi / self.size * wave_numbers(self.size))
        return float(self._spectrum @ lost**2 / 2)

    def _integrated(self, states: Floats, interval: float, longest: float) -> Floats:
        physics = self.forcing, self.damping, self._eddies
        return as_states(
            solver.integrate(as_field(states), *physics, *equal_steps(interval, longest))
        )

    def _spun_up(self) -> Floats:
        noise = as_field(Randomness(0, 0.0).noise("spin-up", (self.dimension, 1)))
        start = fft.ifft(noise * (wave_numbers(self.size) <= START_WAVES))
        start *= START_RMS / np.sqrt(np.mean(np.abs(start) ** 2))
        return self._integrated(as_states(start), SPIN_UP, self._usual_step)


class _ComplexRing(Ring):
    """A point's real and imaginary part lie at the same place."""

    @cached_property
    def points(self) -> Floats:
        return np.tile(np.arange(self.period), 2)[:, None]

    def site(self, position: Position) -> Floats:
        if position.on_earth or position.y not in (None, 0, 1):
            raise InputError(
                "this model's positions are `x` in grid points, and `y`: 0 for the real part, or 1 "
                "for the imaginary"
            )
        return super().site(position.replace(y=None))

    def nearest_of(self, centres: Integers) -> Integers:
        size = int(self.period)
        places, firsts = np.unique(centres % size, return_index=True)
        return np.tile(firsts[Ring(size).nearest_of(places)], 2)
