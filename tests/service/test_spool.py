"""Reading in bulk gives what reading in memory, whole and record by record, gives."""

import asyncio
import json
from io import BytesIO
from itertools import count
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assimilo_core import ExperimentSpec, InputError
from assimilo_core.admission import Admission
from assimilo_core.batch import Batch
from assimilo_core.clock import Clock
from assimilo_core.records import add_record
from assimilo_service.bulk.parts import WHOLE_TIME_PARTS, parts_of
from assimilo_service.bulk.scratch import Budget, Scratch
from assimilo_service.bulk.spool import Spool
from assimilo_service.inputs import json_text
from assimilo_service.inputs.forms import Form
from assimilo_service.inputs.record_columns import add_lines, add_lists
from assimilo_service.settings import Settings
from assimilo_store.gateway import Store
from assimilo_store.readings import Shipment
from tests.support.cases import LINE, NILE
from tests.support.processes import Server

SENSORS = ["volume", "b", "c"]
MOST_LISTED = 4
# Before the start, off the steps, and beyond a gap, among those that pass.
TIMES = st.sampled_from([1860.0, 1871.0, 1872.0, 1872.5, 1873.0, 1874.0, 1880.0, 1900.0, 1901.0])
VALUES = st.dictionaries(st.sampled_from(SENSORS), st.sampled_from([None, 1.0, 0.1]))
OVERRIDES = st.sampled_from([None, None, '{"std":1.0}', '{"std":2.0}'])
CALLS = st.lists(
    st.one_of(
        st.tuples(st.just("add"), st.tuples(TIMES, VALUES, OVERRIDES)),
        st.tuples(st.just("columns"), st.lists(st.tuples(TIMES, VALUES), max_size=6)),
        st.tuples(st.sampled_from(["bad", "tally"]), st.none()),
    ),
    max_size=40,
)


def fill(batch, calls):
    records, tallies = count(), []
    for kind, what in calls:
        if kind == "tally":
            tallies.append((batch.tally(), sorted(batch.times)))
        elif kind == "columns":
            rows = [
                (record, time, SENSORS.index(sensor), value)
                for (time, values), record in zip(what, records, strict=False)
                for sensor, value in values.items()
            ]
            numbers, times, which, values = np.array(rows, float).reshape(-1, 4).T
            batch.add_columns(numbers.astype(int), times, SENSORS, which.astype(int), values)
        else:
            with batch.record(next(records)):
                if kind == "bad":
                    raise InputError("bad", "value")
                batch.add(what[0], dict(what[1]), what[2])
    return tallies


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    """No worker, as these sensors are not declared."""
    with Server(tmp_path_factory.mktemp("quiet"), workers=0) as server, asyncio.Runner() as runner:
        store = Store(server.redis_url)
        yield server.api, store, runner.run
        runner.run(store.close())


@settings(max_examples=80)
@given(st.lists(CALLS, min_size=1, max_size=2), st.integers(1, 12), st.integers(1, 20))
def test_a_spool_stores_and_answers_as_a_batch_does(quiet, batches, run_rows, part_cost):
    api, store, run = quiet
    whole, parted = (run(store.experiments.get(api.create(NILE).id)) for _ in range(2))
    spec, budget = run(store.experiments.spec(whole)), Budget(Settings())
    admission = Admission(spec, most_steps=10)
    terms = {"most_backlog": 10**6, "awaited": False, "idempotency": None}

    async def stored(experiment):
        return [frame async for page in store.readings.pages(experiment) for frame in page]

    for calls in batches:
        whole, parted = (run(store.experiments.refresh(each)) for each in (whole, parted))
        with Scratch(budget) as scratch:
            batch = Batch(most_rejections=MOST_LISTED)
            spool = Spool(scratch, most_rejections=MOST_LISTED, run_rows=run_rows)
            assert fill(spool, calls) == fill(batch, calls)
            batch.refuse_times(admission.refusals(batch.times))
            spool.judge(Admission(spec, horizon=1873))
            spool.judge(admission)
            assert (spool.rejected, spool.rejections) == (batch.rejected, batch.rejections)
            parts = parts_of(spool, spec.clock, part_cost)
            found = run(store.readings.append_parts(parted, parts, "upload", **terms))
        expected = run(store.readings.append(whole, Shipment.of(batch, spec.clock), **terms))
        assert found._replace(position=0) == expected._replace(position=0)
        assert run(stored(parted)) == run(stored(whole))
    assert budget.take(budget.settings.max_spooled_bytes)


def test_one_cell_may_have_more_readings_than_memory_holds():
    generator = np.random.default_rng(0)
    times, values = generator.integers(3, size=(2, 5000)).astype(float)
    with Scratch(Budget(Settings())) as scratch:
        spool = Spool(scratch, run_rows=256)
        for rows in np.split(np.arange(5000), 50):
            spool.add_columns(rows, times[rows], ["a"], 0 * rows, values[rows])
        cells = np.concatenate(list(spool.cells()))
        each = [values[times == time] for time in range(3)]
        assert cells["value"].tolist() == [sent[-1] for sent in each]
        assert cells["repeated"].tolist() == [(np.diff(sent) == 0).sum() for sent in each]


DATES = ["2024-03-31T02:30:00Z", "2024-03-31 02:30", "2024-01-01T00:00:00.1234567+01:00"]
ODD = [True, "1", "2024-02-30T00:00:00Z", "2024-01-01", 1e300, 10**400, np.nan, [], {}, "x", 0.5]


@settings(max_examples=300)
@given(
    st.sampled_from([{}, {"time_unit": "1h"}, {"time_unit": "1h", "timezone": "Europe/Paris"}]),
    st.sampled_from([{}, {"missing": [-9]}, {"error": "poisson", "std": None}]),
    st.sampled_from(["single", "list", "named"]),
    st.integers(0, 2**32),
)
def test_records_by_columns_are_records_one_by_one(clock, own, form, seed):
    sensors = [{"id": "a", "variable": 0, "std": 1, **own}, {"id": "b", "variable": 1, "std": 1}]
    spec, pick = ExperimentSpec.parse({**LINE, **clock, "sensors": sensors}), Random(seed)
    times = pick.sample(DATES if clock else [1, 0.1 + 0.2, 0.3, "2"], pick.randint(1, 2))
    records = []
    for _ in range(30):
        a, b = pick.choices([1, 2.0, -0.0, None, -9 if "missing" in own else 3], k=2)
        rest = {
            "single": {"sensor": pick.choice("ab"), "value": a},
            "list": {"values": [a, b]},
            "named": {"values": pick.choice([{"b": b}, {"b": b, "a": a}])},
        }
        records.append({"time": pick.choice(times), **rest[form]})
    if pick.random() < 0.6:
        records[7][pick.choice([*records[7], "std"])] = pick.choice(ODD)
    expected, listed, lined = Batch(), Batch(), Batch()
    for number, record in enumerate(records):
        with expected.record(number):
            add_record(expected, record, spec)
    add_lists(listed, [records[:25], records[25:]], spec, ())
    add_lines(lined, map(json.dumps, records), spec, (), Settings.model_construct())
    assert listed.rejections == expected.rejections
    assert [(n - 1, *rest) for n, *rest in lined.rejections] == expected.rejections
    for batch in (listed, lined):
        assert (repr(batch.frames()), batch.tally()) == (repr(expected.frames()), expected.tally())


JSON = st.recursive(
    st.none() | st.integers(-9, 9) | st.text('[]{},"\\\né', max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text('",]\\'), inner, max_size=3)
    ),
    max_leaves=8,
)


def in_pieces(data, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_text, "_PIECE_BYTES", size)
        return list(json_text.records_of(BytesIO(data), Settings()))


@given(st.lists(JSON), st.sampled_from([None, 1]), st.sampled_from(["utf-8", "utf-16"]), st.data())
def test_a_json_list_in_pieces(records, indent, encoding, data):
    text = json.dumps(records, indent=indent, ensure_ascii=False)
    assert in_pieces(text.encode(encoding), data.draw(st.integers(1, 40))) == records


@given(st.lists(JSON, min_size=1, max_size=5), st.text('[]{},"\\ \n1', max_size=2), st.data())
def test_damaged_json_is_refused_in_pieces_if_it_is_whole(records, damage, data):
    text = json.dumps(records)
    at = data.draw(st.integers(0, len(text)))
    text = text[:at] + damage + text[at + data.draw(st.integers(0, 2)) :]
    size = data.draw(st.integers(1, 12))
    try:
        whole = json.loads(text)
    except ValueError:
        with pytest.raises(InputError, match="not valid JSON"):
            in_pieces(text.encode(), size)
    else:
        assert in_pieces(text.encode(), size) == (whole if isinstance(whole, list) else [whole])


@pytest.mark.parametrize(
    ("text", "place"),
    [("[1, 2, 3, 4, 5, x]", "at column 17"), ("[1,\n2,\n3, 4, x]", "3, column 7")],
)
def test_a_fault_is_placed_in_the_whole_text(text, place):
    with pytest.raises(InputError, match=place):
        in_pieces(text.encode(), 4)


@given(st.binary(max_size=40), st.binary(max_size=3), st.integers(1, 30), st.data())
def test_a_form_gives_its_file_or_a_refusal(content, damage, size, data):
    body = (
        b'--edge\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n%b\r\n'
        b'--edge\r\nContent-Disposition: form-data; name="wait"\r\n\r\n3\r\n--edge--\r\n' % content
    )

    async def read(body):
        async def pieces():
            for start in range(0, len(body), size):
                yield body[start : start + size]

        form = Form("multipart/form-data; boundary=edge")
        return b"".join([piece async for piece in form.file(pieces())]), form.fields

    assert asyncio.run(read(body)) == (content, {"wait": "3"})
    at = data.draw(st.integers(0, len(body)))
    try:
        asyncio.run(read(body[:at] + damage + body[at + 1 :]))
    except InputError as error:
        assert "form" in str(error)  # noqa: PT017


@pytest.mark.parametrize("run_rows", [7, 1000])
def test_a_time_of_many_readings_is_one_part_up_to_a_limit(run_rows):
    with Scratch(Budget(Settings())) as scratch:
        spool = Spool(scratch, run_rows=run_rows)
        for time, size in enumerate([2, 50, 50, 10 * WHOLE_TIME_PARTS + 1]):
            with spool.record(time):
                spool.add(1900.0 + time, {f"s{index}": 1.0 for index in range(size)})
        spool.judge(Admission(ExperimentSpec.parse(NILE)))
        found = [len(part.sensors) for part in parts_of(spool, Clock(), 10)]
    assert found == [2, 50, 50, 10 * WHOLE_TIME_PARTS, 1]
