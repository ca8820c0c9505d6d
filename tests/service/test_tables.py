"""Tables as people save them."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assimilo_core import ExperimentSpec, InputError
from assimilo_core.batch import Batch
from assimilo_service.inputs.columns import TableOptions
from assimilo_service.inputs.tables import read_table
from tests.support.api import problem
from tests.support.cases import LINE, NILE

CSV = {"Content-Type": "text/csv"}
WIDE = "time,a,b\n0.5,1.25,-2\n1,,1234.5\n"
READINGS = [
    {"time": 0.5, "sensor": "a", "value": 1.25},
    {"time": 0.5, "sensor": "b", "value": -2},
    {"time": 1, "sensor": "a", "value": None},
    {"time": 1, "sensor": "b", "value": 1234.5},
]


def stored(api, body, headers=CSV, spec=LINE, **options):
    experiment = api.create(spec)
    experiment.send(body, headers, **options)
    return experiment.get("/observations")["observations"]


SAVED = {
    "clean": WIDE,
    "long": "sensor,time,value\na,0.5,1.25\nb,0.5,-2\na,1,\nb,1,1234.5\n",
    "long, in another case": "sensor,time,value\nA,0.5,1.25\nb ,0.5,-2\na,1,\nB,1,1234.5\n",
    "byte-order mark": WIDE.encode("utf-8-sig"),
    "utf-16": WIDE.encode("utf-16"),
    "utf-16 without a mark": WIDE.encode("utf-16-le"),
    "windows line ends": WIDE.replace("\n", "\r\n"),
    "old mac line ends": WIDE.replace("\n", "\r"),
    "tabs": WIDE.replace(",", "\t"),
    "aligned": "time     a       b\n0.5   1.25      -2\n1      ---  1234.5\n",
    "units": WIDE.replace("b\n", "b\nh,mm,m3/s\n"),
    "long, under other names": "when,who,level\n0.5,a,1.25\n0.5,b,-2\n1,a,\n1,b,1234.5\n",
    "time last": "a,b,hours\n1.25,-2,0.5\n,1234.5,1\n",
    "a code page that makes no difference": b"time,a,b,\xb0C\n0.5,1.25,-2,\xe9\n1,,1234.5,\n",
    "semicolons": WIDE.replace(",", ";"),
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,a,b\n"0,5","1,25",-2\n1,,"1.234,5"\n',
    "grouped thousands": WIDE.replace("1234.5", '"1,234.5"'),
    "separator line": "sep=;\n" + WIDE.replace(",", ";"),
    "title": "Site 4, north bank\n\n" + WIDE,
    "comments": "# logger 7\n" + WIDE + "# end\n",
    "header as numpy writes it": "# " + WIDE,
    "empty rows and columns": "time,a,b,\n,,,\n0.5,1.25,-2,\n\n1,,1234.5,\n,,,\n",
    "case and spaces": " Time , A ,B\n0.5, 1.25 , -2\n1, NaN, 1.2345E3",
    "index column": ",time,a,b\n0,0.5,1.25,-2\n1,1,NA,1234.5\n",
    "newest first": "time,a,b\n1,,1234.5\n0.5,1.25,-2\n",
    "two files joined": "time,a,b\n0.5,1.25,-2\ntime,a,b\n1,,1234.5\n",
    "time under another name": WIDE.replace("time", "hours"),
}


@pytest.mark.parametrize("body", SAVED.values(), ids=SAVED)
def test_each_form_gives_the_same_readings(api, body):
    assert stored(api, body) == READINGS


def test_curls_default_content_type(api):
    assert stored(api, WIDE, {"Content-Type": "application/x-www-form-urlencoded"}) == READINGS


def test_options_name_other_columns(api):
    body = "n,id,at,kelvin,std\n1,a,3,280,\n2,b,3,281,2\n"
    options = {"time_column": "at", "sensor_column": "id", "value_column": "kelvin"}
    assert stored(api, body, **options) == [
        {"time": 3, "sensor": "a", "value": 280},
        {"time": 3, "sensor": "b", "value": 281, "std": 2},
    ]
    assert stored(api, "year,flow\n1871,1120\n", spec=NILE, value_column="flow") == [
        {"time": 1871, "sensor": "volume", "value": 1120}
    ]


def test_columns_that_match_no_sensor_are_listed(api):
    receipt = api.create(LINE).send("time,a,battery\n1,2,low\n", CSV)
    assert (receipt["accepted"], receipt["ignored_columns"]) == (1, ["battery"])


@pytest.mark.parametrize(
    ("body", "options", "cause"),
    [
        ("time,aa,bb\n1,2,3\n", {}, "did you mean 'a'"),
        ("a,b\n1,2\n", {}, "`time_column`"),
        ("time,value\n1,2\n", {}, "`sensor_column`"),
        ("time,sensor,level,flow\n1,a,2,3\n", {}, "`value_column`"),
        ("time,a,A\n1,2,3\n", {}, "two columns"),
        (WIDE, {"time_column": "tiem"}, "did you mean 'time'"),
        ("1,2,3\n", {}, "no column is named after a sensor"),
        ("time:a\n1:2\n", {}, "header row"),
        ("time,a\n1,2\n2,oops\n", {}, "line 3: a: 'oops'"),
        ("time,a\n1,inf\n", {}, "line 2: a: 'inf'"),
        ("time,a\n1,1_0\n", {}, "line 2: a: '1_0'"),
        pytest.param(f"time,a\n1,{'1' * 100_000}x\n", {}, "line 2: a: '111", id="a long cell"),
        ("time,a\n,2\n", {}, "line 2: time"),
        ("time,a\n1,2,5\n", {}, "line 2: has 3 cells"),
        ("time,sensor,value\n1,a\n", {}, "line 2: has 2 cells"),
        ('time,a,note\n1,1,"5 inch\n2,2,x\n', {}, "line 2 is not valid CSV"),
        ("time,hour,a\n1,0,5\n1,1,6\n", {}, "unused columns 'hour'"),
        (WIDE.replace("\n", ""), {}, "--data-binary"),
        ("time,a1,2", {}, "--data-binary"),
        ("time;a\n1;1,120\n", {}, "set `decimal`"),
        ("time;a\n1;1.120\n2;963\n", {}, "set `decimal`"),
        ("time;a\n1;1,5\n2;2.5\n", {}, "set `decimal`"),
        (b"time,temp\xe9rature\n1,3\n", {}, "charset=windows-1252"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_remedy(api, body, options, cause):
    experiment = api.create(LINE)
    assert cause in problem(experiment.post(body, CSV, **options))
    assert experiment.get("/observations")["observations"] == []


def test_the_remedies_work(api):
    assert stored(api, "time;a\n1;1,120\n", decimal="comma")[0]["value"] == 1.12
    assert stored(api, "time;a\n1;1,120\n", decimal="point")[0]["value"] == 1120
    assert stored(api, "time;a\n1;1.120\n", decimal="comma")[0]["value"] == 1120
    assert stored(api, "time;a\n1;1.120\n2;0.963\n")[0]["value"] == 1.12
    assert stored(api, "time,n,a\n1,0,5\n1,1,6\n", corrections=True)[0]["value"] == 6
    legacy = {"Content-Type": "text/csv; charset=windows-1252"}
    assert stored(api, b"time,a,temp\xe9rature\n1,2,3\n", legacy)[0]["value"] == 2


def test_a_lone_sensor_does_not_take_the_readings_of_others(api):
    body = "time,station,value\n1871,volume,1\n1872,other,50\n"
    assert "`sensor_column`" in problem(api.create(NILE).post(body, CSV))


def test_a_long_table_can_place_its_readings(api):
    body = "time,sensor,value,variable,std\n1,rover,5,c,1\n2,rover,6,3,1\n3,a,7,,\n"
    assert [found.get("variable") for found in stored(api, body)] == [2, 3, None]


def test_a_charset_cannot_smuggle_in_broken_text(api):
    escaped = {"Content-Type": "text/csv; charset=unicode_escape"}
    problem(api.create(LINE).post("time,a,\\ud800\n1,1,1", escaped))


@pytest.mark.parametrize("date", ["01/02/2024", "2024-01-01+01:00", "2024-01-01T12:30.5"])
def test_a_date_that_may_be_misread_is_refused(api, date):
    experiment = api.create(LINE, time_unit="1d")
    assert "year first" in problem(experiment.post(f"time,a\n{date},1\n", CSV))


def test_skipping_a_bad_cell_keeps_the_rest_of_its_row(api):
    assert stored(api, "time,a,b\n1,oops,2\n", on_error="skip") == [
        {"time": 1, "sensor": "b", "value": 2}
    ]


SPEC = ExperimentSpec(**LINE).completed()
NUMBERS = st.floats(-1e9, 1e9) | st.none()


@given(st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=8), st.sampled_from(",;\t"))
def test_any_numbers_survive_a_table(rows, delimiter):
    file, batch = io.StringIO(), Batch()
    lines = [("time", "a", "b"), *((time, *row) for time, row in enumerate(rows))]
    csv.writer(file, delimiter=delimiter).writerows(lines)
    read_table(file.getvalue(), batch, SPEC, TableOptions(decimal="point"))
    assert [(frame.values["a"], frame.values["b"]) for frame in batch.frames()] == rows


PIECES = st.sampled_from([*',;\t\n\r"#.-e 019\0é', "time", "a", "sensor", "value", "std", "1e999"])


@settings(max_examples=500)
@given(
    st.sampled_from(["", "time,a,b\n", "time;sensor;value;std\n"]), st.lists(PIECES, max_size=30)
)
def test_any_text_ends_in_finite_readings_or_a_refusal(header, pieces):
    batch = Batch()
    try:
        read_table(header + "".join(pieces), batch, SPEC, TableOptions())
    except InputError:
        return
    for frame in batch.frames():
        assert all(value is None or abs(value) <= 1e100 for value in frame.values.values())


def test_unknown_sensors_are_refused_as_they_are_one_by_one():
    rows = [f"{time},{name},{time % 7 or 'x'}" for time in range(30) for name in ("a", "aa", "")]
    in_bulk, singly = Batch(), Batch()
    read_table("\n".join(["time,sensor,value", *rows, ""]), in_bulk, SPEC, TableOptions())
    # A row with a std of its own has its whole block read row by row.
    table = ["time,sensor,value,std", *(f"{row}," for row in rows), "30,a,1,2", ""]
    read_table("\n".join(table), singly, SPEC, TableOptions())
    assert in_bulk.rejected == 65
    assert in_bulk.rejections == singly.rejections
    assert in_bulk.frames() == singly.frames()[:-1]
