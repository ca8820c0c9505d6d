"""What a lease holder and its helpers agree on."""

import hashlib
import sys
from functools import lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
from llvmlite import binding
from pydantic import TypeAdapter

from assimilo_core import Model, Randomness, plugins
from assimilo_core.shares import Move
from assimilo_core.spec import AnyModel


def build() -> str:
    """The same for workers that round alike: it names their software and their instruction set."""
    packages = [version(name) for name in ("assimilo", "numpy", "scipy", "numba")]
    added = sorted((e.value, e.dist.version) for e in plugins.installed().values() if e.dist)
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    text = repr((sys.platform, packages, added, processor))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def describe(move: Move) -> dict[str, Any]:
    randomness = move.randomness
    return {
        "model": move.model.model_dump_json(),
        "span": (move.start, move.interval),
        "randomness": (randomness.seed, randomness.time, randomness.exact_moments),
        "inputs": None if move.inputs is None else move.inputs.tolist(),
    }


def move_from(described: dict[str, Any]) -> Move:
    (start, interval), inputs = described["span"], described["inputs"]
    return Move(
        _model(described["model"]),
        start,
        interval,
        Randomness(*described["randomness"]),
        None if inputs is None else np.array(inputs, np.float64),
    )


@lru_cache(maxsize=2)
def _model(text: str) -> Model:
    """Kept, with the tables and the machine code that it makes on first use."""
    return TypeAdapter(AnyModel).validate_json(text)
