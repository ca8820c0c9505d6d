"""What each operator and function means, and a formula's value in plain numpy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erf

from assimilo_core.arrays import Floats
from assimilo_core.formulas.tree import Call, Constant, Index, Load, Neighbour, Node, Total

Operation = Callable[..., Any]


def _truth(test: Operation) -> Operation:
    return lambda *arguments: np.where(test(*arguments), 1.0, 0.0)


OPERATORS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negate": np.negative,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
}
# With the number of arguments that each takes.
FUNCTIONS: dict[str, tuple[Operation, int]] = {
    "abs": (np.abs, 1),
    "acos": (np.arccos, 1),
    "asin": (np.arcsin, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "ceil": (np.ceil, 1),
    "cos": (np.cos, 1),
    "cosh": (np.cosh, 1),
    "erf": (erf, 1),
    "exp": (np.exp, 1),
    "expm1": (np.expm1, 1),
    "floor": (np.floor, 1),
    "hypot": (np.hypot, 2),
    "if": (lambda test, then, otherwise: np.where(test != 0, then, otherwise), 3),
    "log": (np.log, 1),
    "log10": (np.log10, 1),
    "log1p": (np.log1p, 1),
    "log2": (np.log2, 1),
    "max": (np.maximum, 2),
    "min": (np.minimum, 2),
    "mod": (np.mod, 2),
    "pow": (np.power, 2),
    "round": (np.rint, 1),
    "sign": (np.sign, 1),
    "sin": (np.sin, 1),
    "sinh": (np.sinh, 1),
    "sqrt": (np.sqrt, 1),
    "tan": (np.tan, 1),
    "tanh": (np.tanh, 1),
}
OPERATIONS = OPERATORS | {name: function for name, (function, _) in FUNCTIONS.items()}


def evaluate(node: Node, members: Floats, known: Floats, cell: int = 0) -> Any:
    """A number, or one for each of (variables, members). The plain twin of `native`."""
    match node:
        case Call(name, arguments):
            operation = OPERATIONS[name]
            if name == "pow" and arguments[1] == Constant(2):
                operation, arguments = np.square, arguments[:1]
            values = [evaluate(argument, members, known, cell) for argument in arguments]
            if isinstance(operation, np.ufunc):
                # A call's result is ours to overwrite, and is still in the processor's cache.
                for argument, value in zip(arguments, values, strict=True):
                    if isinstance(argument, Call) and value.ndim and value.dtype == np.float64:
                        return operation(*values, out=value)
            return operation(*values)
        case Constant(value):
            return value
        case Load(in_state, row):
            return (members if in_state else known)[row]
        case Neighbour(array, offset):
            return (members if array.in_state else known)[array.cell(cell + offset)]
        case Total(array):
            source = members if array.in_state else known
            return source[array.first : array.first + array.size].sum(axis=0)
        case Index():
            return float(cell)
