"""Vectors in kernels: what they compute, and the instructions that they become."""

import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from assimilo_core.models.lorenz96 import integrate_lanes
from assimilo_core.vectors import (
    LANES,
    aligned_zeros,
    broadcast,
    load,
    move,
    multiply_add,
    store,
    sum_lanes,
)

ON_X86 = platform.machine() in ("x86_64", "AMD64")
# Sums, differences and multiply-adds of doubles, as x86 and Arm spell them.
PACKED = re.compile(r"^\s*(?:v?(?:add|sub|fn?madd\d+)pd\s|f(?:add|sub|ml[as])\b.*\.2d).*", re.M)
SCALAR = re.compile(r"^\s*(?:v?(?:add|sub|fn?madd\d+)sd\s|f(?:add|sub|n?madd)\s+d\d).*", re.M)


def forecast_assembly():
    """Compiled anew, since numba cannot show what it has loaded from its cache."""
    fresh = numba.jit(**integrate_lanes.targetoptions)(integrate_lanes.py_func)
    fresh.compile("(f8[::1], i8, i8, f8[::1], f8, i8, f8)")
    return fresh.inspect_asm(fresh.signatures[0])


def assert_vectorized(assembly, register):
    packed = PACKED.findall(assembly)
    # A step takes twenty of them for a variable.
    assert len(packed) >= 20
    assert all(register in instruction for instruction in packed)
    assert not SCALAR.findall(assembly)


def test_the_forecast_uses_only_the_widest_vectors():
    assembly = forecast_assembly()
    widest = "zmm" if LANES == 8 else "ymm" if "vzeroupper" in assembly else "xmm"
    assert_vectorized(assembly, widest if ON_X86 else ".2d")


@pytest.mark.long
@pytest.mark.skipif(not ON_X86, reason="numba compiles only for the architecture that it runs on")
@pytest.mark.parametrize(
    ("processor", "features", "register"),
    [("skylake-avx512", "+avx,+avx512f", "zmm"), ("haswell", "+avx,+avx2", "ymm")],
)
def test_so_it_does_on_other_processors(processor, features, register):
    script = "from tests.core.test_vectors import forecast_assembly as text; print(text())"
    target = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": features}
    assembly = subprocess.check_output([sys.executable, "-c", script], env=os.environ | target)
    assert_vectorized(assembly.decode(), register)


def test_vectors_compute_as_arrays_do():
    @numba.njit
    def compute(numbers, results):
        a, b = load(numbers, 1), load(numbers, LANES)
        store(results, 1, multiply_add(a, b, broadcast(3)) * (a + b) - a)
        move(numbers, 2, results, LANES + 1, 3)
        return sum_lanes(a)

    numbers, results = np.arange(2.0 * LANES) ** 2, np.zeros(LANES + 5)
    a, b = numbers[1 : LANES + 1], numbers[LANES:]
    assert compute(numbers, results) == a.sum()
    np.testing.assert_array_equal(results, [0, *((a * b + 3) * (a + b) - a), 4, 9, 16, 0])


def test_an_array_with_gaps_is_refused():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda numbers: sum_lanes(load(numbers, 0)))(np.zeros(32)[::2])


def test_zeros_start_on_a_cache_line():
    for length, zeros in enumerate([aligned_zeros(length) for length in range(1, 20)], 1):
        assert (zeros.ctypes.data % 64, zeros.tolist()) == (0, [0] * length)
