import json
import tracemalloc

import pytest

from assimilo_store.errors import UnreadableSpecError
from assimilo_store.spec import LONG_TEXT, StoredSpec
from tests.core.helpers import sensors_on

SENSORS = 3000


@pytest.fixture(scope="module")
def spec():
    sensors = sensors_on(range(SENSORS), 0.1)
    sensors[7] |= {"bias": {"std": 2}, "missing": [-999, "ERR"], "error": "student_t"}
    return StoredSpec(model={"type": "lorenz96", "size": SENSORS}, sensors=sensors).completed()


def test_a_long_spec_is_read_as_it_was_written_and_held_in_little_memory(spec):
    text = spec.model_dump_json()
    assert len(text) > LONG_TEXT
    tracemalloc.start()
    try:
        read = StoredSpec.read(text)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert read == spec
    assert read.model_dump_json() == text
    assert held < 900 * SENSORS


def test_a_fault_in_a_long_spec_is_named_with_its_place(spec):
    given = spec.model_dump(mode="json")
    given["sensors"][2000]["std"] = -1
    with pytest.raises(UnreadableSpecError, match=r"sensors\[2000\]\.std"):
        StoredSpec.read(json.dumps(given))


def test_a_changed_copy_of_a_sensor_leaves_those_like_it_alone(spec):
    first, second = spec.sensors[:2]
    first.model_copy(update={"min": 0.0})
    assert first.replace(max=1.0).model_fields_set == {"id", "variable", "std", "max"}
    assert second.model_fields_set == {"id", "variable", "std"}
