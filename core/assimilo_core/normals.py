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

from assimilo_core.arrays import Floats
from assimilo_core.jit import kernel
from assimilo_core.pcg import Words, next_bits

# The bit above those of the layer is the sign.
_SIGNED_WIDTHS = np.concatenate([_widths, -_widths])
_ONE = np.uint64(1)


@kernel
def fill_normal(words: Words, draws: Floats, count: int) -> None:
    """Set `draws[:count]` to the `standard_normal(count)` of the generator with these `words`."""
    stream: tuple[int, ...] = (words[0], words[1], words[2], words[3])
    drawn, end = np.uint64(0), np.uint64(count)
    while drawn < end:
        # Nearly all draws need no more. With no call in this loop, it stays in registers.
        bits, stream = next_bits(stream)
        while _is_inside(bits) and drawn + _ONE < end:
            draws[drawn] = _candidate(bits)
            drawn += _ONE
            bits, stream = next_bits(stream)
        layer, x = bits & 0xFF, _candidate(bits)
        if not _is_inside(bits):
            if layer:
                more, stream = next_bits(stream)
                height = _heights[layer]
                height += (_heights[layer - 1] - height) * _uniform(more)
                if height >= np.exp(-0.5 * x * x):
                    continue
            else:
                beyond, exponential = 1.0, 0.0
                while 2 * exponential <= beyond**2:
                    more, stream = next_bits(stream)
                    beyond = -_over_tail_start * np.log1p(-_uniform(more))
                    more, stream = next_bits(stream)
                    exponential = -np.log1p(-_uniform(more))
                x = -(_tail_start + beyond) if _magnitude(bits) & 0x100 else _tail_start + beyond
        draws[drawn] = x
        drawn += _ONE
    words[0], words[1] = stream[0], stream[1]


@kernel(inner=True)
def _magnitude(bits: int) -> int:
    return (bits >> 9) & (2**52 - 1)


@kernel(inner=True)
def _candidate(bits: int) -> float:
    return float(_magnitude(bits) * _SIGNED_WIDTHS[bits & 0x1FF])


@kernel(inner=True)
def _is_inside(bits: int) -> bool:
    """Its layer's rectangle, which lies wholly under the curve."""
    return bool(_magnitude(bits) < np.int64(_inner_edges[bits & 0xFF]))


@kernel(inner=True)
def _uniform(bits: int) -> float:
    return ((bits >> 11) & (2**53 - 1)) * 2.0**-53
