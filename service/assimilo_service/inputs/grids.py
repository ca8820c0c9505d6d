"""A table's header and cells, from text or from a sheet, before their meaning is known."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from assimilo_core import InputError
from assimilo_core.arrays import Integers
from assimilo_core.batch import BatchTooLargeError
from assimilo_service.inputs.decoding import TextFile
from assimilo_service.inputs.dialects import (
    ALIGNED,
    DELIMITERS,
    Chunk,
    Row,
    delimiters_named,
    split_lines,
)
from assimilo_service.inputs.even_rows import Distinct, EvenRows, distinct_among, split_text
from assimilo_service.inputs.headers import Head, Known, find_head, fold, is_comment
from assimilo_service.inputs.numbers import Decimal, is_missing, is_number, proven_marks
from assimilo_service.inputs.table_options import TableOptions
from assimilo_service.inputs.workbooks import Workbook

# The header is looked for, and the columns are judged, in this many rows beside comments.
LEADING_ROWS = 300
MOST_COLUMNS = 1_000_000
LONGEST_TITLE = 1000

_LEADING_LINES, _LEADING_CHARACTERS = 20_000, 1 << 20
_BLOCK_CELLS, _BLOCK_ROWS = 100_000, 8192
NO_HEADER = (
    "a table needs a header row, and columns parted by commas, semicolons, tabs or spaces; for "
    "others, set `delimiter` or `header_line`"
)


@dataclass(frozen=True)
class Block:
    lines: Sequence[int]
    rows: Sequence[Row]
    """At least as wide as the header."""
    misfits: dict[int, int] = field(default_factory=dict)
    """By index, the rows that had too few or too many cells, and how many."""
    _distinct: dict[int, Distinct] = field(default_factory=dict, init=False, compare=False)

    @property
    def line_numbers(self) -> Integers:
        lines = self.lines
        return np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines)

    def column(self, index: int) -> list[str]:
        if isinstance(self.rows, EvenRows):
            return self.rows.column(index)
        return list(map(itemgetter(index), self.rows))

    def distinct(self, index: int) -> Distinct:
        if index not in self._distinct:
            rows = self.rows
            self._distinct[index] = (
                rows.distinct(index)
                if isinstance(rows, EvenRows)
                else distinct_among(self.column(index))
            )
        return self._distinct[index]

    def cells(self, columns: Sequence[int]) -> list[str]:
        """Of these columns, row after row."""
        if len(columns) == 1:
            return self.column(columns[0])
        return list(chain.from_iterable(map(itemgetter(*columns), self.rows)))


class Grid:
    def __init__(
        self,
        head: Head,
        chunks: Callable[[int], Iterator[Chunk]],
        text: TextFile | None = None,
        sheet: str | None = None,
        skipped: Sequence[str] = (),
    ) -> None:
        """`chunks` gives the rows of data, so many at a time, as often as it is called.

        `skipped` holds the lines above a `header_line`.
        """
        self._skipped = skipped
        self.head, self.text, self.sheet = head, text, sheet
        self.names = head.names
        self._chunks = chunks
        self._above = {tuple(row) for row in head.above}
        self._odd_starts = {"", *(row[0] for row in head.above)}
        self._samples: dict[int, list[str]] = {}

    def blocks(self, most_rows: int = _BLOCK_ROWS) -> Iterator[Block]:
        """Without empty rows, comments, and the header where it is repeated."""
        width = len(self.names)
        for lines, rows in self._chunks(max(2, min(most_rows, _BLOCK_CELLS // width))):
            if ({rows.width} if isinstance(rows, EvenRows) else set(map(len, rows))) == {width}:
                block = Block(lines, rows)
                starts = block.distinct(0)[0]
                text = "".join(starts)
                if self._odd_starts.isdisjoint(starts) and "#" not in text and text.isprintable():
                    yield block
                    continue
            if any(rows) and (block := self._tidied(lines, rows)).rows:
                yield block

    def _tidied(self, lines: Sequence[int], rows: Sequence[Row]) -> Block:
        width, kept_lines = len(self.names), []
        kept: list[Row] = []
        misfits = {}
        for line, row in zip(lines, rows, strict=True):
            if not any(map(str.strip, row)):
                continue
            if row[0] in self._odd_starts and tuple(row) in self._above:
                continue
            if is_comment(row) and (len(row) != width or self.head.key_column == 0):
                self._check_comment(line, row)
                continue
            # A sheet does not store the empty cells at the end of a row.
            if (len(row) < width and self.text) or any(map(str.strip, row[width:])):
                misfits[len(kept)] = len(row)
            kept_lines.append(line)
            kept.append(row + [""] * (width - len(row)))
        return Block(kept_lines, kept, misfits)

    def _check_comment(self, line: int, row: Row) -> None:
        """Files that were joined may each have their header as a comment."""
        names = [name for name in map(fold, [row[0].lstrip("#"), *row[1:]]) if name]
        known = [name.lstrip("#") for name in self.folded_names if name]
        if names != known and sorted(names) == sorted(known):
            raise InputError(f"line {line} is a header with other columns; send each table alone")

    def titles(self) -> list[str]:
        """What stands above the data, apart from the main row of names."""
        rows = (row for row in self.head.above if list(map(str.strip, row[1:])) != self.names[1:])
        return [*self._skipped, *(" ".join(row) for row in rows)]

    @cached_property
    def folded_names(self) -> list[str]:
        return list(map(fold, self.names))

    @cached_property
    def first_block(self) -> Block:
        return next(self.blocks(LEADING_ROWS), Block([], []))

    def sample(self, column: int) -> list[str]:
        """The column's first cells that are not missing."""
        if column not in self._samples:
            cells = self.first_block.column(column)
            self._samples[column] = [cell.strip() for cell in cells if not is_missing(cell)]
        return self._samples[column]

    def mostly(self, column: int, kind: Callable[[str], object]) -> bool:
        cells = self.sample(column)
        cells = cells[:: len(cells) // 20 + 1]
        return bool(cells) and 2 * sum(map(bool, map(kind, cells))) >= len(cells)

    def holds_numbers(self, column: int) -> bool:
        return self.mostly(column, is_number)

    def decimal_mark(self, columns: Sequence[int]) -> Decimal:
        """As the first cells of `columns` that prove one have it."""
        delimiter, proven = self.head.delimiter, set[Decimal]()
        if delimiter != "," or (self.text and self.text.holds(b'"')):
            for block in self.blocks():
                if proven := proven_marks(chain.from_iterable(map(block.column, columns))):
                    break
        # Semicolons part the columns where commas are decimal, so there 1.120 may well be 1120.
        doubt: Decimal = "unknown" if delimiter == ";" else "likely point"
        return proven.pop() if len(proven) == 1 else doubt

    def layout(self) -> dict[str, Any]:
        source = {"format": "xlsx", "sheet": self.sheet}
        if self.text:
            source = {"format": "table", "encoding": self.text.encoding}
            source["delimiter"] = self.head.delimiter
        return source | {"header_line": self.head.line, "unit_lines": self.head.unit_lines}


def text_grid(text: TextFile, options: TableOptions, known: Known) -> Grid:
    skipped = (options.header_line or 1) - 1
    lines = _leading(islice(text.lines(), skipped, None))
    start = "".join(lines)
    if max(max(map(line.count, DELIMITERS + " ")) for line in [*lines, ""]) > MOST_COLUMNS:
        raise BatchTooLargeError

    def head_under(delimiter: str) -> Head | None:
        numbered: list[tuple[int, Row]] = []
        # Under the wrong delimiter, a wide row is one overlong cell.
        with suppress(InputError):
            for [line], [row] in split_lines(lines, delimiter, skipped + 1, 1, strict=False):
                numbered += [(line, row)] * any(map(str.strip, row))
        return find_head(numbered, delimiter, known, options.header_line)

    tried = [delimiter for delimiter in DELIMITERS if delimiter in start]
    if options.delimiter is not None:
        tried = delimiters_named(options.delimiter)
    heads = list(filter(None, map(head_under, tried)))
    if options.delimiter is None and not any(all(head.merit[:3]) for head in heads):
        heads += filter(None, map(head_under, ALIGNED))
    if not heads:
        raise InputError(NO_HEADER)
    head = max(heads, key=lambda head: head.merit)

    def chunks(size: int) -> Iterator[Chunk]:
        return split_text(text.pieces(head.data_line - 1), head.delimiter, head.data_line, size)

    titles = islice(text.lines(), min(skipped, LEADING_ROWS))
    return Grid(head, chunks, text, skipped=[line[:LONGEST_TITLE] for line in titles])


def _leading(lines: Iterator[str]) -> list[str]:
    leading, rows, size = [], 0, 0
    for line in islice(lines, _LEADING_LINES):
        leading.append(line)
        rows += bool(line.strip(" \r\n,;\t")) and not line.startswith("#")
        size += len(line)
        if rows >= LEADING_ROWS or (size > _LEADING_CHARACTERS and rows >= 6):
            break
        if size > 32 * _LEADING_CHARACTERS:
            break
    return leading


def sheet_grid(book: Workbook, sheet: str, options: TableOptions, known: Known) -> Grid:
    numbered = islice(enumerate(book.rows(sheet), 1), (options.header_line or 1) - 1, None)
    leading = list(islice(((n, row) for n, row in numbered if any(row)), LEADING_ROWS))
    width = max((len(row) for _, row in leading), default=0)
    padded = [(line, row + [""] * (width - len(row))) for line, row in leading]
    if not (head := find_head(padded, "\t", known, options.header_line)):
        raise InputError("a sheet needs a header row, and two columns or more")

    def chunks(size: int) -> Iterator[Chunk]:
        data, line = islice(book.rows(sheet), head.data_line - 1, None), head.data_line
        while rows := list(islice(data, size)):
            yield range(line, line + len(rows)), rows
            line += len(rows)

    titles = islice(book.rows(sheet), min((options.header_line or 1) - 1, LEADING_ROWS))
    return Grid(head, chunks, sheet=sheet, skipped=[" ".join(r)[:LONGEST_TITLE] for r in titles])
