"""The numbers in a table's cells."""

import re
from collections.abc import Iterable

from assimilo_core import InputError
from assimilo_core.errors import quoted
from assimilo_core.records import check_value

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
# One mark with three digits after it may be a decimal mark, or may group thousands.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    "point": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
    "comma": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that `cells` prove to be the decimal one; None if none does, or both."""
    proven = set()
    for cell in map(str.strip, cells):
        if _EITHER.fullmatch(cell):
            continue
        if _NUMBER.fullmatch(cell):
            proven |= {name for name, mark in (("point", "."), ("comma", ",")) if mark in cell}
        else:
            proven |= {name for name, grouped in _GROUPED.items() if grouped.fullmatch(cell)}
    return proven.pop() if len(proven) == 1 else None


def parse_number(cell: str, decimal: str | None, column: str) -> float | None:
    """None for a missing value. Where the `decimal` mark is unknown, only a point is taken."""
    text = cell.strip()
    if text.casefold() in MISSING:
        return None
    text = text.replace("\N{MINUS SIGN}", "-")
    mark, group = (",", ".") if decimal == "comma" else (".", ",")
    if group in text:
        if not (decimal and _GROUPED[decimal].fullmatch(text)):
            if _NUMBER.fullmatch(text):
                cause = "leaves the decimal mark in doubt; set `decimal` to point or comma"
            else:
                cause = "is not a number"
            raise InputError(f"{quoted(cell)} {cause}", column)
        text = text.replace(group, "")
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{quoted(cell)} is not a finite number", column)
    return check_value(float(text.replace(mark, ".")), column)
