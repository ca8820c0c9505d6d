"""The Lorenz-96 forecast kernel, against the same loop in C with native vector instructions."""

import ctypes
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

from assimilo_core.arrays import Floats
from assimilo_core.models.lorenz96 import integrate
from benchmarks.report import Row

# One forecast of the `speed` benchmark.
SIZE, MEMBERS, FORCING, STEPS, STEP = 40, 50, 8.0, 200, 0.001
REPEATS = 1000
MOST_RATIO, MOST_DIFFERENCE = 1.5, 1e-12
FLAGS = ("-O3", "-march=native", "-ffp-contract=fast", "-funroll-loops", "-shared", "-fPIC")

Integrator = Callable[[Floats, float, int, float], Floats]


def measure(folder: Path) -> list[Row]:
    members = np.random.default_rng(0).normal(2.3, 3.6, (SIZE, MEMBERS))
    kernels = integrate, _compiled(folder)
    our_result, their_result = (kernel(members, FORCING, STEPS, STEP) for kernel in kernels)
    difference = np.abs(our_result - their_result).max()
    turns = [[_milliseconds(kernel, members) for kernel in kernels] for _ in range(REPEATS)]
    ours, theirs = map(median, zip(*turns, strict=True))
    return [
        Row(
            "Lorenz-96 forecast kernel",
            f"{ours:.3f} ms",
            f"C {theirs:.3f} ms",
            f"{ours / theirs:.2f}",
            f"at most {MOST_RATIO}",
            ours / theirs <= MOST_RATIO,
        ),
        Row(
            "Largest difference of their results",
            f"{difference:.1g}",
            goal=f"at most {MOST_DIFFERENCE}",
            met=difference <= MOST_DIFFERENCE,
        ),
    ]


def _milliseconds(kernel: Integrator, members: Floats) -> float:
    started = time.perf_counter()
    kernel(members, FORCING, STEPS, STEP)
    return 1000 * (time.perf_counter() - started)


def _compiled(folder: Path) -> Integrator:
    name, library = os.environ.get("CC", "cc"), folder / "lorenz96.so"
    if not (compiler := shutil.which(name)):
        sys.exit(f"kernel: there is no C compiler `{name}`; install gcc or clang, or set CC")
    subprocess.check_call([compiler, *FLAGS, Path(__file__).with_name("lorenz96.c"), "-o", library])
    function = ctypes.CDLL(str(library)).integrate
    pointer, whole, real = ctypes.c_void_p, ctypes.c_long, ctypes.c_double
    function.argtypes, function.restype = [pointer, pointer, whole, whole, real, whole, real], None

    def in_c(members: Floats, forcing: float, steps: int, dt: float) -> Floats:
        advanced = np.empty_like(members)
        function(members.ctypes.data, advanced.ctypes.data, *members.shape, forcing, steps, dt)
        return advanced

    return in_c
