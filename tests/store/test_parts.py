"""An upload's commands, against the library's own packing."""

import struct

import numpy as np
import pytest
from hiredis import pack_command
from hypothesis import given
from hypothesis import strategies as st

from assimilo_store.formats import encode_payloads
from assimilo_store.parts import Part

TIMES = st.floats(1e9, 2e9) | st.floats(-1e20, 1e20)


@given(
    st.sets(TIMES, min_size=1, max_size=4), st.lists(st.text(min_size=1), min_size=1, max_size=2)
)
def test_each_time_is_written_as_python_prints_it(chosen, sensors):
    times, width = sorted(chosen), len(sensors)
    ends = list(range(width, width * len(times) + 1, width))
    part = Part(times, ends, sensors * len(times), np.full(ends[-1], 1.5), None, {})
    fields = [field for sensor in sensors for field in (sensor, struct.pack("<d", 1.5))]
    expected = [("HSET", f"assimilo:x:t:frame:{time!r}", *fields) for time in times]
    expected.append(("ZADD", "assimilo:x:t:times", *(repr(time) for time in times for _ in "ab")))
    assert part.commands("t") == b"".join(map(pack_command, expected))


@pytest.mark.parametrize("overrides", [None, ["", '{"std":1}', '{"std":2}']])
def test_missing_values_and_overrides(overrides):
    values = np.array([np.nan, 0.0, np.nan])
    first, second, third = encode_payloads(values, overrides)
    expected = [
        ("HSET", "assimilo:x:t:frame:1.0", "a", first, "é", second),
        ("HSET", "assimilo:x:t:frame:2.0", "a", third),
        ("ZADD", "assimilo:x:t:times", "1.0", "1.0", "2.0", "2.0"),
    ]
    part = Part([1.0, 2.0], [2, 3], ["a", "é", "a"], values, overrides, {})
    assert part.commands("t") == b"".join(map(pack_command, expected))
