"""Handing a random stream to a kernel cheaply.

numba takes 0.1 ms to work out a new generator's type and entry points, which is a large part of a
small cycle. So each thread keeps one that numba has seen, and gives it each stream's state.
"""

import threading

import numba
import numpy as np


class _Typed(np.random.Generator):
    _numba_type_ = numba.typeof(np.random.default_rng(0))


class _Kept(threading.local):
    def __init__(self) -> None:
        self.generator = _Typed(np.random.PCG64(0))


_kept = _Kept()


def for_kernels(stream: np.random.Generator) -> np.random.Generator:
    """It draws what `stream` would, until this thread's next call."""
    generator = _kept.generator
    generator.bit_generator.state = stream.bit_generator.state
    return generator
