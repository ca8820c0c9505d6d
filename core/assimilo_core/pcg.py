"""NumPy's PCG64, for a kernel to keep in registers. numba calls through a pointer for each draw."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

Words = NDArray[np.uint64]
"""The high and low halves of the state, and then of the increment."""

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_WORD, _WIDE = ir.IntType(64), ir.IntType(128)


def words_of(generator: np.random.Generator) -> Words:
    """Where it stands. A generator of another kind only seeds a stream."""
    source = generator.bit_generator
    if not isinstance(source, np.random.PCG64):
        source = np.random.PCG64(source.random_raw(4))
    state = source.state["state"]
    return np.array([*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)], np.uint64)


def move_on(generator: np.random.Generator, words: Words) -> None:
    """To where a kernel has left its `words`."""
    if isinstance(source := generator.bit_generator, np.random.PCG64):
        state = source.state
        state["state"]["state"] = int(words[0]) << 64 | int(words[1])
        source.state = state


def _next_bits(_: Any, stream: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = [builder.extract_value(arguments[0], index) for index in range(4)]
        state, increment = (
            builder.or_(builder.shl(builder.zext(high, _WIDE), _WIDE(64)), builder.zext(low, _WIDE))
            for high, low in (words[:2], words[2:])
        )
        state = builder.add(builder.mul(state, _WIDE(_MULTIPLIER)), increment)
        high, low = (
            builder.trunc(builder.lshr(state, _WIDE(64)), _WORD),
            builder.trunc(state, _WORD),
        )
        folded, turn = builder.xor(high, low), builder.lshr(high, _WORD(58))
        rotate = builder.module.declare_intrinsic(
            "llvm.fshr", [_WORD], ir.FunctionType(_WORD, [_WORD] * 3)
        )
        bits = builder.call(rotate, [folded, folded, turn])
        following = context.make_tuple(builder, stream, [high, low, *words[2:]])
        return context.make_tuple(builder, signature.return_type, [bits, following])

    return types.Tuple([types.int64, stream])(stream), build


next_bits: Callable[[tuple[int, ...]], tuple[int, tuple[int, ...]]] = intrinsic(_next_bits)
"""From the four words as a tuple: 64 random bits, as a signed number, and the words after them."""
