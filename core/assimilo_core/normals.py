"""A generator's standard normal draws, sooner.

This is the ziggurat of NumPy and numba, with their tables. They branch on each draw's sign, which
the processor guesses wrong half the time, and that is most of what a draw costs them.
"""

import numpy as np
from numba.np.random._constants import fi_double as _heights
from numba.np.random._constants import ki_double as _inner_edges
from numba.np.random._constants import wi_double as _widths
from numba.np.random._constants import ziggurat_nor_inv_r as _over_tail_start
from numba.np.random._constants import ziggurat_nor_r as _tail_start
from numba.np.random.generator_core import next_double, next_uint64

from assimilo_core.arrays import Floats
from assimilo_core.jit import kernel

# The bit above those of the layer is the sign.
_SIGNED_WIDTHS = np.concatenate([_widths, -_widths])


@kernel
def fill_normal(generator: np.random.Generator, draws: Floats, count: int) -> None:
    """Set `draws[:count]` to `generator.standard_normal(count)`."""
    source, drawn = generator.bit_generator, 0
    while drawn < count:
        bits = np.int64(next_uint64(source))
        layer, magnitude = bits & 0xFF, (bits >> 9) & (2**52 - 1)
        x = magnitude * _SIGNED_WIDTHS[bits & 0x1FF]
        if magnitude >= np.int64(_inner_edges[layer]):
            if layer:
                height = _heights[layer]
                height += (_heights[layer - 1] - height) * next_double(source)
                if height >= np.exp(-0.5 * x * x):
                    continue
            else:
                beyond, exponential = 1.0, 0.0
                while 2 * exponential <= beyond**2:
                    beyond = -_over_tail_start * np.log1p(-next_double(source))
                    exponential = -np.log1p(-next_double(source))
                x = -(_tail_start + beyond) if magnitude & 0x100 else _tail_start + beyond
        draws[np.uint64(drawn)] = x
        drawn += 1
