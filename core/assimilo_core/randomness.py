"""Random numbers keyed by seed, cycle time and purpose, so that a replay repeats them."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from assimilo_core.arrays import Floats


@dataclass(frozen=True, slots=True)
class Randomness:
    """The random streams of one cycle."""

    seed: int
    time: float
    exact_moments: bool = False
    """Whether `noise` is freed of sampling error, for filters that use only two moments."""

    def stream(self, purpose: str) -> np.random.Generator:
        """A fresh generator, independent of those for other seeds, times and purposes."""
        key = struct.pack("<qdI", self.seed, self.time, zlib.crc32(purpose.encode()))
        entropy = np.frombuffer(key, dtype="<u4").astype(np.uint32)
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy)))

    def noise(self, purpose: str, shape: tuple[int, ...], beside: Floats | None = None) -> Floats:
        """Standard normal (variables, members) noise, to be added to the ensemble `beside`.

        With `exact_moments` its sample mean is zero and, where the members outnumber the
        conditions, its sample covariance is the identity and it is uncorrelated with `beside`.
        """
        noise = self.stream(purpose).standard_normal(shape)
        if not self.exact_moments:
            return noise
        size, count = shape
        if size + 1 + (0 if beside is None else len(beside)) > count:
            noise -= noise.mean(axis=1, keepdims=True)
            return noise
        avoided = [np.ones((1, count))]
        if beside is not None:
            avoided.append(beside - beside.mean(axis=1, keepdims=True))
        basis, triangle = np.linalg.qr(np.vstack([*avoided, noise]).T)
        scales = np.copysign(np.sqrt(count - 1), np.diag(triangle)[-size:])
        return np.ascontiguousarray((basis[:, -size:] * scales).T)
