"""The memory that an object keeps alive, whichever model or filter has cached what in it."""

import gc
import sys
from collections import deque
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np

# These lead to what the whole process shares.
_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType)
# Of more items than this, such as 100,000 sensors, a sample stands for the rest.
_MANY, _SAMPLE = 512, 64


def footprint(root: object) -> int:
    """In bytes. What `root` shares with others of its kind counts in full."""
    total, seen = 0.0, {id(None)}
    waiting = deque([(root, 1.0)])
    while waiting:
        item, weight = waiting.popleft()
        if id(item) in seen or isinstance(item, _SHARED):
            continue
        seen.add(id(item))
        total += weight * sys.getsizeof(item)
        if isinstance(item, np.ndarray):
            if item.flags.owndata:
                continue
            # Many views can have one base. That of a kernel's array does not tell its size.
            if isinstance(item.base, np.ndarray | bytes):
                waiting.append((item.base, 1.0))
            else:
                total += weight * item.nbytes
            continue
        parts = gc.get_referents(item)
        if len(parts) > _MANY:
            # An odd stride, as a dict gives its keys and values in turn.
            sample = parts[:: len(parts) // _SAMPLE | 1]
            parts, weight = sample, weight * len(parts) / len(sample)
        waiting += [(part, weight) for part in parts if id(part) not in seen]
    return round(total)
