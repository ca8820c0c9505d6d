"""Parting lines of text into cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from assimilo_core import InputError
from assimilo_core.errors import quoted

Row = list[str]
Chunk = tuple[Sequence[int], Sequence[Row]]
"""Rows, after the number of each one's first line."""

DELIMITERS = ",;\t|"

_NAMED = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|"}
_WORD = re.compile(r'"[^"]*"|\S+')
_WORD_OR_TIME = re.compile(r'"[^"]*"|\S+(?:(?<=\d) \d\d?:\d\d\S*(?: [AP]M\b)?)?')
_GAP = re.compile(r"\s{2,}|\t")
_LINE_END = re.compile(r"\r\n?|\n")


def _words(line: str) -> Row:
    return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()


# In aligned columns, one space may part two cells, or stand within a time or a name.
ALIGNED: dict[str, Callable[[str], Row]] = {
    "space": _words,
    "space, but not within a time": lambda line: [
        word.strip('"') for word in _WORD_OR_TIME.findall(line)
    ],
    "two spaces": lambda line: _GAP.split(line.strip()),
}


def delimiters_named(option: str) -> list[str]:
    if option in (" ", "space"):
        return list(ALIGNED)
    delimiter = _NAMED.get(option, option)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        cause = "must be one character, or comma, semicolon, tab or space"
        raise InputError(f"{cause}, not {quoted(option)}", "delimiter")
    return [delimiter]


def split_lines(
    lines: Iterable[str], delimiter: str, first_line: int, size: int, strict: bool = True
) -> Iterator[Chunk]:
    """`size` rows at a time."""
    if delimiter in ALIGNED:
        split = map(ALIGNED[delimiter], lines)
        while rows := list(islice(split, size)):
            yield range(first_line, first_line + len(rows)), rows
            first_line += len(rows)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    while True:
        before, rows = reader.line_num, list[Row]()
        try:
            rows.extend(islice(reader, size))
        except csv.Error as error:
            line = _numbered([*rows, []], first_line + before)[-1]
            raise InputError(f"line {line} is not valid CSV; check its quotes ({error})") from None
        if not rows:
            return
        start = first_line + before
        one_line_each = reader.line_num - before == len(rows)
        yield range(start, start + len(rows)) if one_line_each else _numbered(rows, start), rows


def _numbered(rows: list[Row], line: int) -> list[int]:
    numbers = []
    for row in rows:
        numbers.append(line)
        line += 1 + len(_LINE_END.findall(" ".join(row)))
    return numbers
