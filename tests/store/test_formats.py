"""What is stored comes back bit for bit."""

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from assimilo_core import Assimilator, Frame, InputError
from assimilo_store import archive, formats
from assimilo_store.errors import NewerFormatError
from assimilo_store.experiments import About, Draft
from assimilo_store.formats import Snapshot
from assimilo_store.keys import FORMAT
from assimilo_store.spec import StoredSpec
from tests.support.cases import FILTER_TYPES, LINE

NUMBERS = st.floats(-1e100, 1e100)
ARRAYS = arrays.arrays(st.sampled_from(["<f8", ">f8", "<i8"]), arrays.array_shapes(min_side=0))


@st.composite
def frames(draw):
    values = draw(st.dictionaries(st.text(), st.none() | NUMBERS, min_size=1, max_size=5))
    placed = [name for name in values if values[name] is not None and draw(st.booleans())]
    return Frame(draw(NUMBERS) + 0.0, values, dict.fromkeys(placed, '{"std":0.5}'))


def exactly(frame):
    """Tells -0.0 from 0.0."""
    return repr((frame.time, sorted(frame.values.items()), sorted(frame.overrides.items())))


@given(st.dictionaries(st.text(), ARRAYS, max_size=3), NUMBERS)
def test_arrays(named, number):
    header, found = formats.unpack(
        formats.pack({"number": number}, {name: array.T for name, array in named.items()})
    )
    assert repr(header["number"]) == repr(number)
    assert found.keys() == named.keys()
    for name, array in found.items():
        np.testing.assert_array_equal(array, named[name].T)
        assert array.flags.aligned
        assert array.flags.writeable


@pytest.mark.parametrize("name", FILTER_TYPES)
def test_a_stored_state_gives_the_same_next_analysis(name):
    spec = StoredSpec.model_validate({**LINE, "filter": {"type": name}}).completed()
    assimilator, following = Assimilator(spec), [Frame(2.0, {"a": 0.1, "d": -1.0})]
    state, _ = assimilator.step(None, [Frame(1.0, {"a": 0.3, "b": None})])
    restored = formats.decode_state(formats.encode_state(state), spec)
    analysis = assimilator.step(state, following)[1]
    encoded = formats.encode_analysis(assimilator.step(restored, following)[1])
    assert encoded == formats.encode_analysis(analysis)
    decoded = formats.decode_analysis(encoded)
    assert (decoded.cycle, decoded.time, decoded.sensors) == (2, 2.0, ["a", "d"])
    assert decoded.diagnostics == analysis.diagnostics
    assert decoded.summary.tobytes() == analysis.summary.tobytes()


@given(st.integers(1, 2**46), NUMBERS, NUMBERS)
def test_snapshot_names(cycle, time, through):
    snapshot = Snapshot(cycle, time, through, "3-1")
    assert Snapshot.named(snapshot.name.encode()) == snapshot


@given(frames())
def test_frames_through_an_export(frame):
    assert exactly(archive.read_line(orjson.loads(archive.frame_lines([frame])))) == exactly(frame)


@given(st.lists(frames(), min_size=1, max_size=5, unique_by=lambda frame: frame.time))
def test_frames_through_redis(bench, sent):
    async def round_trip():
        experiments, draft = bench.store.experiments, Draft.new()
        await experiments.stage(draft, sent)
        spec = StoredSpec.model_validate(LINE)
        experiment, _ = await experiments.publish(draft, draft.token, spec, About())
        pages = bench.store.readings.pages(experiment, size=2)
        return [exactly(frame) async for page in pages for frame in page]

    assert bench.run(round_trip()) == [exactly(f) for f in sorted(sent, key=lambda f: f.time)]


def test_a_newer_format_is_refused_by_name():
    named = f"is in format {FORMAT + 1}, and this version of Assimilo reads format {FORMAT}"
    with pytest.raises(NewerFormatError, match=named):
        formats.unpack(formats.pack({"format": FORMAT + 1}, {}))
    with pytest.raises(InputError, match=named):
        archive.read_header({"assimilo_export": FORMAT + 1})
