"""The quick way of parting text into cells, against `csv`."""

import io

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from assimilo_core import InputError
from assimilo_service.inputs import decoding, even_rows
from assimilo_service.inputs.decoding import TextFile, lines_of
from assimilo_service.inputs.dialects import split_lines
from assimilo_service.inputs.even_rows import EvenRows, distinct_among, split_text

PLAIN = ["", "a", "é", "a b", "12345678", "123456789", "2014-01-01T00:00", "x" * 64, "y" * 65]
ODD = [",", "\n", "\r", "\r\n", '"', '"a,\nb"', " a", "\0", "\v"]
CELLS = st.sampled_from(PLAIN * 6 + ODD)


def outcome(chunks):
    found = []
    try:
        for lines, rows in chunks:
            found.append((list(lines), list(rows)))
            if isinstance(rows, EvenRows):
                assert [rows[row] for row in range(len(rows))] == list(rows)
                for column, cells in enumerate(zip(*rows, strict=True)):
                    assert rows.column(column) == list(cells)
                    np.testing.assert_equal(rows.distinct(column), distinct_among(cells))
    except InputError as error:
        found.append(str(error))
    return found


@settings(max_examples=400)
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS), max_size=9),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.sampled_from([1, 5, 1000]),
    st.integers(0, 2),
    st.integers(2, 5),
)
@example([("a", "b" * 140_000, "c")], "\n", True, 100_000, 0, 2)
def test_any_text_is_parted_as_csv_parts_it(rows, end, ended, piece_bytes, skipped, size):
    text = end.join(map(",".join, rows)) + end * ended
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "_PIECE_BYTES", piece_bytes)
        pieces = TextFile(io.BytesIO(text.encode()), "utf-8").pieces(skipped)
        found = outcome(split_text(pieces, ",", 3, size))
    assert found == outcome(split_lines(lines_of(text.rstrip("\0"))[skipped:], ",", 3, size))


def test_plain_rows_go_the_quick_way():
    chunks = list(split_text(iter(["a,1\r\nb c,2\r\n", "a,3"]), ",", 1, 2))
    assert [type(rows) for _, rows in chunks] == [EvenRows, EvenRows]


def test_cells_with_the_same_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(even_rows, "_MIXER", np.uint64(0))
    cells, which = EvenRows.of(b"station-1,0\nplatform1,0\nstation-1,0\n", ",").distinct(0)
    assert (cells, which.tolist()) == (["station-1", "platform1"], [0, 1, 0])
