"""Lorenz's 1963 convection model."""

from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.fields import Number, Positive, significant
from assimilo_core.jit import kernel
from assimilo_core.models.base import Climatology, Model, equal_steps, free_run
from assimilo_core.randomness import Randomness


class Lorenz63(Model):
    """The three-variable butterfly, by Runge-Kutta. Its variables are `x`, `y` and `z`."""

    type: Literal["lorenz63"] = "lorenz63"
    sigma: Number = 10.0
    rho: Number = 28.0
    beta: Number = 8 / 3
    dt: Positive = 0.01
    """The longest time step."""

    @property
    def dimension(self) -> int:
        return 3

    @property
    def step(self) -> float:
        return self.dt

    @property
    def member_block(self) -> int:
        # Whole turns of the vectorized loop.
        return 64

    @cached_property
    def names(self) -> list[str]:
        return ["x", "y", "z"]

    def advance(
        self, members: Floats, start: float, interval: float, randomness: Randomness
    ) -> Floats:
        return integrate(members, self.sigma, self.rho, self.beta, *equal_steps(interval, self.dt))

    def tendency(self, state: Floats) -> Floats:
        """The plain twin of `integrate`."""
        x, y, z = state
        return np.array([self.sigma * (y - x), x * (self.rho - z) - y, x * y - self.beta * z])

    def climatology(self) -> Climatology | None:
        return _climatology(self.sigma, self.rho, self.beta)


@lru_cache(maxsize=64)
def _climatology(sigma: float, rho: float, beta: float) -> Climatology | None:
    # Mirrored starts keep the attractor's symmetry in x and y.
    half = 5 * np.random.default_rng(0).standard_normal((3, 64))
    half[2] += rho
    start = np.hstack([half, half * [[-1], [-1], [1]]])
    model = Lorenz63(sigma=sigma, rho=rho, beta=beta)
    run = free_run(model.tendency, start, 0.7 / max(abs(rho), abs(sigma), 28))
    if run is None:
        return None
    return Climatology(
        [0.0, 0.0, significant(run[:, 2].mean())],
        [significant(std) for std in run.std(axis=(0, 2))],
    )


@kernel
def integrate(
    members: Floats, sigma: float, rho: float, beta: float, steps: int, dt: float
) -> Floats:
    """Advance (3, members) by `steps` Runge-Kutta steps."""

    def slope(x: float, y: float, z: float) -> tuple[float, float, float]:
        return sigma * (y - x), x * (rho - z) - y, x * y - beta * z

    advanced = members.copy()
    xs, ys, zs = advanced[0], advanced[1], advanced[2]
    for _ in range(steps):
        for member in range(len(xs)):
            x, y, z = xs[member], ys[member], zs[member]
            x1, y1, z1 = slope(x, y, z)
            x2, y2, z2 = slope(x + dt / 2 * x1, y + dt / 2 * y1, z + dt / 2 * z1)
            x3, y3, z3 = slope(x + dt / 2 * x2, y + dt / 2 * y2, z + dt / 2 * z2)
            x4, y4, z4 = slope(x + dt * x3, y + dt * y3, z + dt * z3)
            xs[member] = x + dt / 6 * (x1 + 2 * x2 + 2 * x3 + x4)
            ys[member] = y + dt / 6 * (y1 + 2 * y2 + 2 * y3 + y4)
            zs[member] = z + dt / 6 * (z1 + 2 * z2 + 2 * z3 + z4)
    return advanced
