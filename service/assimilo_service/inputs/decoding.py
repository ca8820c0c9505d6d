"""A file's bytes as lines of text, a piece at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from assimilo_core import InputError
from assimilo_core.errors import quoted
from assimilo_service.problems import ProblemError

UNDECODED = "\N{REPLACEMENT CHARACTER}"
LONGEST_LINE = 16 << 20

_PIECE_BYTES = 1 << 18
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")
# UTF-32 first: its little-endian mark begins as UTF-16's does.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes, charset: str | None) -> str | None:
    """By byte-order mark, else the declared charset; None for UTF-8."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), charset)
    if encoding is None and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def wrong_encoding(line: int, encoding: str = "UTF-8") -> InputError:
    return InputError(
        f"line {line} is not {encoding} text; name the encoding, as in `encoding=windows-1252` "
        "or `Content-Type: text/csv; charset=windows-1252`"
    )


def lines_of(text: str) -> list[str]:
    """With their ends, whichever system wrote them."""
    return io.StringIO(text, newline="").readlines()


def _count(byte: bytes, data: bytes) -> int:
    # Several times as quick as `data.count`.
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(byte)))


def _line_ends(text: str) -> int:
    alone = text.count("\r") - text.count("\r\n") if "\r" in text else 0
    return _count(b"\n", text.encode()) + alone


class TextFile:
    """By byte-order mark, else the declared encoding, else UTF-8. It can be read many times."""

    def __init__(self, file: BinaryIO, declared: str | None = None, strict: bool = False) -> None:
        """Unless `strict`, bytes that are not UTF-8 become `UNDECODED`: they may not matter."""
        self._file = file
        file.seek(0)
        encoding = encoding_of(file.read(4), declared)
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ProblemError(415, f"the charset {quoted(encoding)} is not known") from None
        self.encoding = encoding or "utf-8"
        self.lenient = not strict and codecs.lookup(self.encoding).name.startswith("utf-8")
        self.ends_its_last_line = True
        """Known once the file has been read to its end."""

    def holds(self, byte: bytes) -> bool:
        return any(byte in piece for piece in self._bytes())

    def count(self, byte: bytes) -> int:
        return sum(_count(byte, piece) for piece in self._bytes())

    def start(self) -> str:
        """The first characters that are not blank, however the rest is encoded."""
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        try:
            pieces = (decoder.decode(piece).lstrip() for piece in self._bytes())
            return next(filter(None, pieces), "")[:4096]
        except ValueError:
            raise wrong_encoding(1, self.encoding) from None

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(map(lines_of, self._whole_lines()))

    def pieces(self, skipped: int) -> Iterator[str]:
        """Of whole lines, without so many at the start."""
        for piece in self._whole_lines():
            start = 0
            for end in islice(_LINE.finditer(piece), skipped):
                start, skipped = end.end(), skipped - 1
            yield piece[start:]

    def _whole_lines(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self.encoding)(
            "replace" if self.lenient else "strict"
        )
        rest, count = "", 0
        for piece in chain(self._bytes(), [b""]):
            try:
                text = decoder.decode(piece, final=not piece)
                if not text.isascii():
                    text.encode()  # Some codecs let half a surrogate pair through.
            except ValueError as error:
                line = count + piece.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise wrong_encoding(line, self.encoding) from None
            # Files that were joined keep their byte-order marks.
            rest += text.replace("\ufeff", "")
            if "\n" in text or "\r" in text:
                # A last \r may be half a line end.
                cut = 1 + max(rest.rfind("\n"), rest.rfind("\r", 0, -1))
                whole, rest = rest[:cut], rest[cut:]
                count += _line_ends(whole)
                yield whole
            if len(rest) > LONGEST_LINE:
                raise ProblemError(
                    413, f"line {count + 1} is too long; the limit is {LONGEST_LINE} characters"
                )
        # DOS ends a file with ^Z, and a logger that loses power leaves zeros.
        rest = rest.rstrip("\x1a\0")
        self.ends_its_last_line = not rest or rest.endswith("\r")
        yield rest

    def _bytes(self) -> Iterator[bytes]:
        offset = 0
        while True:
            self._file.seek(offset)  # Another pass may have moved it.
            if not (piece := self._file.read(_PIECE_BYTES)):
                return
            offset += len(piece)
            yield piece
