"""Trees as LLVM code, in which each number is a vector of `LANES` members.

Every function has one signature, `SIGNATURE`. Its arrays are (rows, LANES) blocks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from assimilo_core.formulas.operations import FUNCTIONS
from assimilo_core.formulas.tree import (
    Call,
    Constant,
    Index,
    Load,
    Neighbour,
    Node,
    Symbol,
    Total,
    leaves,
    rows_read,
    size_of,
)

LANES = 8
# LLVM's time grows faster than a function's length, so long lists of formulas are split.
NODES_PER_FUNCTION = 150
LARGEST_UNROLLED_POWER = 16
# So many numbers before `known`, NaN at first, are for a routine to remember calls in.
MEMO = 16

Value = Any
_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_BLOCK = _VECTOR.as_pointer()
# at, known, base, ahead, step; then a running sum's old and new blocks, and its step.
SIGNATURE = ir.FunctionType(
    ir.VoidType(),
    [_BLOCK, _DOUBLE.as_pointer(), _BLOCK, _BLOCK, _DOUBLE, _BLOCK, _BLOCK, _DOUBLE],
)

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_INTRINSICS = {"abs": "fabs", "round": "rint", "min": "minimum", "max": "maximum"}
_INTRINSICS |= {name: name for name in ("sqrt", "floor", "ceil")}
_IN_LIBM = FUNCTIONS.keys() - {*_INTRINSICS, "if", "sign", "mod"}


class Equation(NamedTuple):
    target: Symbol
    formula: Node
    lower: float = -math.inf
    upper: float = math.inf


class Routine(NamedTuple):
    """Writes each formula to `ahead`; or, as a Runge-Kutta stage, `base` + step * formula."""

    equations: Sequence[Equation]
    is_stage: bool = False


def lower(routines: Sequence[Routine]) -> str:
    """A module in which routine n is the function `routine_n`."""
    module = ir.Module()
    for number, routine in enumerate(routines):
        entry = ir.Function(module, SIGNATURE, f"routine_{number}")
        builder = ir.IRBuilder(entry.append_basic_block())
        memos = iter(range(0, MEMO, 2))
        for equations in _portions(routine.equations):
            part = _private(module, SIGNATURE, module.get_unique_name("part"))
            emitter = _Emitter(part, routine.is_stage, memos)
            for equation in equations:
                emitter.equation(equation)
            emitter.builder.ret_void()
            builder.call(part, entry.args)
        builder.ret_void()
    return str(module)


def _portions(equations: Sequence[Equation]) -> list[list[Equation]]:
    portions: list[list[Equation]] = []
    room = 0
    for equation in equations:
        if room <= 0:
            portions.append([])
            room = NODES_PER_FUNCTION
        portions[-1].append(equation)
        room -= 10 + size_of(equation.formula)
    return portions


def _private(module: ir.Module, signature: ir.FunctionType, name: str) -> ir.Function:
    function = ir.Function(module, signature, name)
    function.linkage = "internal"
    return function


def _declared(module: ir.Module, name: str, kind: ir.Type, arity: int) -> ir.Function:
    found = module.globals.get(name)
    return found or ir.Function(module, ir.FunctionType(kind, [kind] * arity), name)


def _from_libm(module: ir.Module, name: str, arity: int) -> ir.Function:
    """The C library's function of that name, applied to each lane."""
    if found := module.globals.get(f"lanes_{name}"):
        return found
    function = _private(module, ir.FunctionType(_VECTOR, [_VECTOR] * arity), f"lanes_{name}")
    builder, scalar = (
        ir.IRBuilder(function.append_basic_block()),
        _declared(module, name, _DOUBLE, arity),
    )
    result = _VECTOR(ir.Undefined)
    for lane in map(_INTEGER, range(LANES)):
        arguments = [builder.extract_element(vector, lane) for vector in function.args]
        result = builder.insert_element(result, builder.call(scalar, arguments), lane)
    builder.ret(result)
    return function


def _varies(node: Node) -> bool:
    return any(isinstance(leaf, Neighbour | Index) for leaf in leaves(node))


class _Emitter:
    def __init__(self, function: ir.Function, is_stage: bool, memos: Iterator[int]) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._is_stage, self._memos = is_stage, memos
        self._at, self._known, self._base, self._ahead, step, *self._sums, share = function.args
        self._step, self._share = self._spread(step), self._spread(share)
        self._values: dict[Node, Value] = {}
        self._cell: Value = None
        self._near_an_end = False

    def equation(self, equation: Equation) -> None:
        target = equation.target
        if not target.is_array:
            self._store(equation, _INTEGER(target.first))
            return
        self._hoist(equation.formula)
        # Away from the ends no index wraps, and that loop is twice as fast.
        read = [leaf for leaf in leaves(equation.formula) if isinstance(leaf, Neighbour)]
        first = max([0, *(-leaf.offset for leaf in read)])
        end = min([target.size, *(leaf.array.size - leaf.offset for leaf in read)])
        inner = max(end - first, 0)
        builder, start = self.builder, _INTEGER(first)
        self._cells(equation, inner, lambda index: builder.add(index, start), near_an_end=False)

        def around(index: Value) -> Value:
            before = builder.icmp_signed("<", index, start)
            return builder.select(before, index, builder.add(index, _INTEGER(inner)))

        self._cells(equation, target.size - inner, around, near_an_end=True)

    def _cells(
        self, equation: Equation, count: int, cell: Callable[[Value], Value], near_an_end: bool
    ) -> None:
        def each(index: Value, unused: Value) -> Value:
            self._cell, self._near_an_end = cell(index), near_an_end
            self._store(equation, self.builder.add(self._cell, _INTEGER(equation.target.first)))
            return unused

        if count:
            outside = dict(self._values)
            self._loop(count, each)
            self._values = outside

    def _hoist(self, node: Node) -> None:
        """Compute before an array's loop what is the same in all its cells."""
        if not _varies(node):
            self._value(node)
        elif isinstance(node, Call):
            for argument in node.arguments:
                self._hoist(argument)

    def _loop(self, count: int, body: Callable[[Value, Value], Value]) -> Value:
        """Fold `body(index, carried)` over 0 to count - 1, from a vector of zeros."""
        builder = self.builder
        before, inside, after = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(inside)
        builder.position_at_end(inside)
        index, carried = builder.phi(_INTEGER), builder.phi(_VECTOR)
        result, following = body(index, carried), builder.add(index, _INTEGER(1))
        for phi, first, later in ((index, _INTEGER(0), following), (carried, _all(0), result)):
            phi.add_incoming(first, before)
            phi.add_incoming(later, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, _INTEGER(count)), inside, after)
        builder.position_at_end(after)
        return result

    def _store(self, equation: Equation, row: Value) -> None:
        builder, value = self.builder, self._value(equation.formula)
        if self._is_stage:
            slope = value
            value = self._stepped(self._base, row, self._step, slope)
            total = self._stepped(self._sums[0], row, self._share, slope)
            builder.store(total, builder.gep(self._sums[1], [row]), align=8)
        # Within a step too, or the root of a quantity that touches zero would be undefined.
        for test, bound in (("<", equation.lower), (">", equation.upper)):
            if math.isfinite(bound):
                past = builder.fcmp_ordered(test, value, _all(bound))
                value = builder.select(past, _all(bound), value)
        builder.store(value, builder.gep(self._ahead, [row]), align=8)

    def _stepped(self, block: Value, row: Value, step: Value, slope: Value) -> Value:
        start = self.builder.load(self.builder.gep(block, [row]), align=8)
        return self._operate("+", start, self._operate("*", step, slope))

    def _value(self, node: Node) -> Value:
        if isinstance(node, Constant):
            return _all(node.value)
        if node not in self._values:
            self._values[node] = self._compute(node)
        return self._values[node]

    def _compute(self, node: Node) -> Value:
        builder = self.builder
        match node:
            case Load(in_state, row):
                return self._load(in_state, _INTEGER(row))
            case Index():
                return self._spread(builder.sitofp(self._cell, _DOUBLE))
            case Neighbour(array, offset):
                return self._load_cell(array, self._beside(array, offset))
            case Total(array):
                return self._loop(
                    array.size, lambda i, s: builder.fadd(s, self._load_cell(array, i))
                )
            case Call("pow", (base, Constant(power))) if (
                power.is_integer() and 1 <= abs(power) <= LARGEST_UNROLLED_POWER
            ):
                product = self._power(self._value(base), int(abs(power)))
                return product if power > 0 else builder.fdiv(_all(1), product)
        assert isinstance(node, Call)
        values = [self._value(argument) for argument in node.arguments]
        if node.operation in _IN_LIBM and not rows_read(node):
            return self._spread(self._shared(node.operation, values))
        return self._operate(node.operation, *values)

    def _shared(self, name: str, values: Sequence[Value]) -> Value:
        """A call to the C library that is the same for all members, such as a seasonal forcing.

        It is made once for all lanes, and not again while its one argument stays the same.
        """
        builder = self.builder
        function = _declared(builder.module, name, _DOUBLE, len(values))
        arguments = [builder.extract_element(value, _INTEGER(0)) for value in values]
        if len(values) > 1 or (slot := next(self._memos, None)) is None:
            return builder.call(function, arguments)
        last, result = (builder.gep(self._known, [_INTEGER(-slot - n)]) for n in (1, 2))
        bits = [builder.bitcast(number, _INTEGER) for number in (builder.load(last), *arguments)]
        with builder.if_then(builder.icmp_unsigned("!=", *bits)):
            builder.store(arguments[0], last)
            builder.store(builder.call(function, arguments), result)
        return builder.load(result)

    def _beside(self, array: Symbol, offset: int) -> Value:
        """`Symbol.cell`, less its `first`. The loop may be over an array of another size."""
        builder, size = self.builder, _INTEGER(array.size)
        if not self._near_an_end:
            return builder.add(self._cell, _INTEGER(offset))
        if array.on_ring:
            index = builder.add(self._cell, _INTEGER(offset % array.size))
            return builder.urem(index, size)
        index, last = builder.add(self._cell, _INTEGER(offset)), _INTEGER(array.size - 1)
        index = builder.select(builder.icmp_signed("<", index, _INTEGER(0)), _INTEGER(0), index)
        return builder.select(builder.icmp_signed(">", index, last), last, index)

    def _load_cell(self, array: Symbol, cell: Value) -> Value:
        return self._load(array.in_state, self.builder.add(cell, _INTEGER(array.first)))

    def _load(self, in_state: bool, row: Value) -> Value:
        found = self.builder.load(
            self.builder.gep(self._at if in_state else self._known, [row]), align=8
        )
        return found if in_state else self._spread(found)

    def _power(self, base: Value, exponent: int) -> Value:
        if exponent == 1:
            return base
        even = self._power(self.builder.fmul(base, base), exponent // 2)
        return self.builder.fmul(even, base) if exponent % 2 else even

    def _operate(self, operation: str, *values: Value) -> Value:
        builder, first = self.builder, values[0]
        match operation:
            case "+" | "-" | "*" | "/":
                return getattr(builder, _ARITHMETIC[operation])(*values, flags=("contract",))
            case "negate":
                return builder.fneg(first)
            case "<" | "<=" | ">" | ">=" | "==":
                return self._number(builder.fcmp_ordered(operation, *values))
            case "!=":
                return self._number(builder.fcmp_unordered(operation, *values))
            case "and" | "or":
                return self._number(getattr(builder, f"{operation}_")(*map(self._holds, values)))
            case "not":
                return builder.select(self._holds(first), _all(0), _all(1))
            case "if":
                return builder.select(self._holds(first), *values[1:])
            case "sign":
                signed = builder.select(builder.fcmp_ordered("<", first, _all(0)), _all(-1), first)
                return builder.select(builder.fcmp_ordered(">", first, _all(0)), _all(1), signed)
            case "mod":
                # C's remainder has the sign of the dividend, and ours that of the divisor.
                rest = builder.call(_from_libm(builder.module, "fmod", 2), values)
                signs = [builder.fcmp_ordered("<", value, _all(0)) for value in (rest, values[1])]
                wrong = builder.and_(builder.xor(*signs), self._holds(rest))
                return builder.select(wrong, builder.fadd(rest, values[1]), rest)
        if operation in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[operation]}.v{LANES}f64"
            return builder.call(_declared(builder.module, name, _VECTOR, len(values)), values)
        return builder.call(_from_libm(builder.module, operation, len(values)), values)

    def _holds(self, value: Value) -> Value:
        return self.builder.fcmp_unordered("!=", value, _all(0))

    def _number(self, truth: Value) -> Value:
        return self.builder.select(truth, _all(1), _all(0))

    def _spread(self, scalar: Value) -> Value:
        one = self.builder.insert_element(_VECTOR(ir.Undefined), scalar, _INTEGER(0))
        return self.builder.shuffle_vector(
            one, one, ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
        )


def _all(number: float) -> Value:
    return _VECTOR([float(number)] * LANES)
