"""Delimited text that needs none of CSV's rules, parted without making an object of each cell.

A long table repeats its times and ids, so only the distinct cells of a column need to be read.
`split_lines` is the plain way to the same rows.
"""

import csv
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from assimilo_core.arrays import Integers
from assimilo_service.inputs.decoding import lines_of
from assimilo_service.inputs.dialects import Chunk, Row, split_lines

Distinct = tuple[list[str], Integers]
"""A column's different cells in the order in which they first come, and which each row has."""

_LINE_END, _SPACE = b"\n "
_WORD, _MOST_WORDS = 8, 8
_MASKS = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], "<u8")
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def distinct_among(cells: Sequence[str]) -> Distinct:
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))


class EvenRows(Sequence[Row]):
    """Rows of one width."""

    def __init__(self, data: bytes, delimiter: str, starts: Integers, ends: Integers) -> None:
        """`starts` and `ends` are (rows, columns): where each cell lies in `data`."""
        self._data, self._delimiter, self._starts, self._ends = data, delimiter, starts, ends
        self.width: int = ends.shape[1]

    @classmethod
    def of(cls, data: bytes, delimiter: str) -> "EvenRows | None":
        """Of whole lines without quotes, unless `csv` would do more than cut at the delimiter."""
        codes = np.frombuffer(data, np.uint8)
        is_line_end = codes == _LINE_END
        ends = np.flatnonzero(is_line_end | (codes == ord(delimiter)))
        rows = np.count_nonzero(is_line_end)
        width, odd = divmod(len(ends), rows)
        if odd or width < 2 or not is_line_end[ends[width - 1 :: width]].all():
            return None
        starts = np.append(0, ends[:-1] + 1)
        if (ends - starts).max() >= csv.field_size_limit():
            return None
        if _SPACE in data and (codes[starts] == _SPACE).any():
            return None
        return cls(data, delimiter, starts.reshape(rows, width), ends.reshape(rows, width))

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, row: Any) -> Any:
        line = self._data[self._starts[row, 0] : self._ends[row, -1]]
        return line.decode().split(self._delimiter)

    def __iter__(self) -> Iterator[Row]:
        return (self._cells[at : at + self.width] for at in range(0, self._ends.size, self.width))

    def column(self, index: int) -> list[str]:
        return self._cells[index % self.width :: self.width]

    def distinct(self, index: int) -> Distinct:
        starts = self._starts[:, index]
        lengths = self._ends[:, index] - starts
        if (longest := int(lengths.max())) > _WORD * _MOST_WORDS:
            return distinct_among(self.column(index))
        if lengths.min() == longest:
            lengths = lengths[:1]
        words = [
            self._words[starts + at] & _MASKS[np.minimum(np.maximum(lengths - at, 0), _WORD)]
            for at in range(0, longest or 1, _WORD)
        ]
        keys = words[0]
        for word in words[1:]:
            keys = (keys ^ (keys >> 29)) * _MIXER + word
        # A sorted column has runs, which need no sorting.
        runs = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        if 2 * len(runs) < len(keys):
            firsts, which = _first_of_each(keys[runs])
            firsts, which = runs[firsts], which.repeat(np.diff(runs, append=len(keys)))
        else:
            firsts, which = _first_of_each(keys)
        if len(words) > 1 and not all((word[firsts][which] == word).all() for word in words):
            return distinct_among(self.column(index))
        lines = np.full((len(firsts), len(words) + 1), _LINE_END, "<u8")
        lines[:, :-1] = np.transpose([word[firsts] for word in words])
        return lines.tobytes().translate(None, b"\0").decode().split("\n")[:-1], which

    @cached_property
    def _cells(self) -> list[str]:
        return self._data[:-1].decode().replace("\n", self._delimiter).split(self._delimiter)

    @cached_property
    def _words(self) -> Any:
        """The eight bytes from each position on."""
        padded = self._data + bytes(_WORD * _MOST_WORDS)
        return np.ndarray(len(padded) - _WORD + 1, "<u8", padded, strides=(1,))


def _first_of_each(keys: Any) -> tuple[Integers, Integers]:
    """The rows at which a key first comes, and which of those each row repeats."""
    # `np.unique` would need a stable sort for this, which takes several times as long.
    order = keys.argsort()
    ordered = keys[order]
    begins = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    firsts = np.minimum.reduceat(order, begins)
    which = np.empty(len(keys), np.int64)
    which[order] = firsts.argsort().argsort().repeat(np.diff(begins, append=len(keys)))
    return np.sort(firsts), which


def split_text(pieces: Iterator[str], delimiter: str, line: int, size: int) -> Iterator[Chunk]:
    """As `split_lines`, for pieces of whole lines. That takes over where the rows turn uneven."""
    held, odd = bytearray(), ""
    ends = np.zeros(0, np.int64)
    may_be_even = len(delimiter) == 1 and delimiter.isascii()
    while may_be_even:
        while len(ends) < size and (piece := next(pieces, None)) is not None:
            data = (piece.replace("\r\n", "\n") if "\r" in piece else piece).encode()
            if any(mark in data for mark in b'"\r\0'):
                odd, may_be_even = piece, False
                break
            data += b"\n" * (data[-1:] not in (b"", b"\n"))
            found = np.flatnonzero(np.frombuffer(data, np.uint8) == _LINE_END)
            ends = np.append(ends, len(held) + found + 1)
            held += data
        if odd or not held:
            break
        cut = ends[:size][-1]
        if (rows := EvenRows.of(bytes(held[:cut]), delimiter)) is None:
            break
        yield range(line, line + len(rows)), rows
        del held[:cut]
        ends, line = ends[size:] - cut, line + len(rows)
    rest = chain.from_iterable(map(lines_of, chain([held.decode(), odd], pieces)))
    yield from split_lines(rest, delimiter, line, size)
