"""Array types. Ensembles are (variables, members), so that loops over members vectorize."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Few enough for the processor's cache.
BLOCK_NUMBERS = 1 << 16


def row_blocks(rows: int, width: int, fewest: int = 1) -> list[slice]:
    """Of a (rows, width) array. Worked on in turn, they need no temporary of its whole size."""
    step = max(BLOCK_NUMBERS // max(width, 1), fewest)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]
