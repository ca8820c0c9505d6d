"""The processor's vectors of doubles, as values in kernels.

Numba vectorizes a loop only where it can prove that safe, and then neither keeps a vector in a
register from one turn to the next nor serves short rows well. With these, a kernel says what it
wants. They have `+`, `-` and `*`, lane by lane. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from assimilo_core.arrays import Floats
from assimilo_core.jit import kernel

# Numba keys its cache by these same features. On Arm, four lanes are a pair of registers.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4
_CACHE_LINE = 8

Vector: TypeAlias = Floats
"""To a type checker, which knows no better: `LANES` numbers."""

_MACHINE_TYPE = ir.VectorType(ir.DoubleType(), LANES)
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("vector")
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _MACHINE_TYPE)
)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _MACHINE_TYPE.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *arguments[:2]), align=8)

    return (_VECTOR(array, types.intp), build) if _is_flat(array) else None


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            arguments[2], _address(context, builder, signature.args[0], *arguments[:2]), align=8
        )

    return (types.void(array, types.intp, _VECTOR), build) if _is_flat(array) else None


def _move(_: Any, source: Any, start: Any, target: Any, index: Any, length: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        origin = _address(context, builder, signature.args[0], *arguments[:2])
        destination = _address(context, builder, signature.args[2], *arguments[2:4])
        cgutils.raw_memmove(builder, destination, origin, arguments[4], 8)

    signature = types.void(source, types.intp, target, types.intp, types.intp)
    return (signature, build) if _is_flat(source) and _is_flat(target) else None


def _broadcast(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.insert_element(_MACHINE_TYPE(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, _LANE_NUMBERS(None))

    return _VECTOR(types.float64), build


def _multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_MACHINE_TYPE, [_MACHINE_TYPE] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), build


def _sum_lanes(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], LANES
        while half := half // 2:
            partners = _LANE_NUMBERS([lane ^ half for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_VECTOR), build


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _VECTOR if left == right == _VECTOR else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    type_callable(operation)(lambda _: typer)
    lower_builtin(operation, _VECTOR, _VECTOR)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

load: Callable[[Floats, int], Vector] = intrinsic(_load)
"""From this index on, of a contiguous array taken as flat."""
store: Callable[[Floats, int, Vector], None] = intrinsic(_store)
move: Callable[[Floats, int, Floats, int, int], None] = intrinsic(_move)
"""From one array and index to another, so many numbers."""
broadcast: Callable[[float], Vector] = intrinsic(_broadcast)
multiply_add: Callable[[Vector, Vector, Vector], Vector] = intrinsic(_multiply_add)
"""The product of the first two plus the third, in one instruction where there is one."""
sum_lanes: Callable[[Vector], float] = intrinsic(_sum_lanes)


@kernel
def aligned_zeros(length: int) -> Floats:
    """They start on a cache line, since a vector that straddles two takes twice as long."""
    memory = np.zeros(length + _CACHE_LINE)
    start = -(np.int64(memory.ctypes.data) // 8) % _CACHE_LINE
    return memory[start : start + length]
