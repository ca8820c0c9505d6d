"""The numbers in a table's cells."""

import re
from collections.abc import Iterable
from typing import Literal

from assimilo_core import InputError
from assimilo_core.errors import quoted
from assimilo_core.records import check_value

# With "likely point", a point is taken as decimal but a comma is not taken to group thousands.
Decimal = Literal["point", "comma", "likely point", "unknown"]

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
# One mark with three digits after it may be a decimal mark, or may group thousands.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MARKS: dict[Decimal, str] = {"point": ".", "comma": ","}
_GROUPED: dict[Decimal, re.Pattern[str]] = {
    "point": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
    "comma": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}


def decimal_mark(cells: Iterable[str]) -> Decimal | None:
    """The mark that `cells` prove to be the decimal one; None if none does, or both."""
    proven: set[Decimal] = set()
    for cell in map(str.strip, cells):
        if _EITHER.fullmatch(cell):
            continue
        if _NUMBER.fullmatch(cell):
            proven |= {name for name, mark in _MARKS.items() if mark in cell}
        else:
            proven |= {name for name, grouped in _GROUPED.items() if grouped.fullmatch(cell)}
    return proven.pop() if len(proven) == 1 else None


def parse_number(cell: str, decimal: Decimal, column: str) -> float | None:
    """None for a missing value."""
    text = cell.strip()
    if text.casefold() in MISSING:
        return None
    text = text.replace("\N{MINUS SIGN}", "-")
    mark, group = (",", ".") if decimal == "comma" else (".", ",")
    if decimal in _GROUPED and group in text and _GROUPED[decimal].fullmatch(text):
        text = text.replace(group, "")
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{quoted(cell)} is not a finite number", column)
    if group in text or (decimal == "unknown" and _EITHER.fullmatch(text)):
        cause = "leaves the decimal mark in doubt; set `decimal` to point or comma"
        raise InputError(f"{quoted(cell)} {cause}", column)
    return check_value(float(text.replace(mark, ".")), column)
