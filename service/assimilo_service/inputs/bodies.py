"""Receiving a body within its limits, and decoding its text."""

import asyncio
import codecs
import re
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import BinaryIO

from fastapi import Request

from assimilo_core import InputError
from assimilo_core.errors import quoted
from assimilo_service.context import SMALL_BYTES, Gateway
from assimilo_service.inputs.decoding import encoding_of
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.settings import Settings

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_PIECE_BYTES = 1 << 20
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")


@contextmanager
def buffering(gateway: Gateway) -> Iterator[Callable[[int], None]]:
    """Call it with a body's size so far. A large one counts against the gateway's budget."""
    settings, counted = gateway.settings, 0

    def hold(size: int) -> None:
        nonlocal counted
        size = size if size > SMALL_BYTES else 0
        gateway.buffered.size += size - counted
        counted = size
        if size and gateway.buffered.size > max(settings.max_buffered_bytes, size):
            limit = settings.limit("max_buffered_bytes")
            raise ProblemError(503, f"too many large bodies at once; {limit}", RETRY)

    try:
        yield hold
    finally:
        hold(0)


@asynccontextmanager
async def whole_body(request: Request, gateway: Gateway) -> AsyncIterator[bytes]:
    pieces, size = [], 0
    with buffering(gateway) as hold:
        async for piece in stream_body(request, gateway.settings, "max_body_bytes"):
            pieces.append(piece)
            hold(size := size + len(piece))
        body = b"".join(pieces)
        pieces.clear()
        if not body or body.isspace():
            raise InputError("the body is empty")
        yield body


async def _arriving(request: Request, settings: Settings) -> AsyncIterator[bytes]:
    pieces = request.stream()
    while True:
        try:
            async with asyncio.timeout(settings.max_receive_seconds):
                piece = await anext(pieces, None)
        except TimeoutError:
            limit = settings.limit("max_receive_seconds")
            raise ProblemError(408, f"the body stopped coming; {limit}") from None
        if piece is None:
            return
        yield piece


async def stream_body(request: Request, settings: Settings, limit: str) -> AsyncIterator[bytes]:
    """The body in pieces, unzipped if it is gzip. `limit` names the setting that bounds it."""
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        raise ProblemError(415, f"Content-Encoding {quoted(encoding)} is not supported; gzip is")
    if int(request.headers.get("content-length", 0)) > getattr(settings, limit):
        raise _too_large(settings, limit, "")
    arriving = _within(_arriving(request, settings), settings, limit, "")
    async for piece in unzipped_within(arriving, settings, limit):
        yield piece


def unzipped_within(
    pieces: AsyncIterator[bytes], settings: Settings, limit: str
) -> AsyncIterator[bytes]:
    return _within(_unzipped(pieces), settings, limit, " unzipped")


async def _within(
    pieces: AsyncIterator[bytes], settings: Settings, limit: str, when: str
) -> AsyncIterator[bytes]:
    size = 0
    async for piece in pieces:
        if (size := size + len(piece)) > getattr(settings, limit):
            raise _too_large(settings, limit, when)
        yield piece


def _too_large(settings: Settings, limit: str, when: str) -> ProblemError:
    return ProblemError(413, f"the body has too many bytes{when}; {settings.limit(limit)}")


async def _unzipped(pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    data = b""
    while len(data) < len(_GZIP_MAGIC) and (piece := await anext(pieces, None)) is not None:
        data += piece
    if not data.startswith(_GZIP_MAGIC):
        yield data
        async for piece in pieces:
            yield piece
        return
    inflater = zlib.decompressobj(_GZIP_WINDOW)
    try:
        while data or (data := await anext(pieces, b"")):
            if inflater.eof:  # A gzip file may hold several members.
                inflater = zlib.decompressobj(_GZIP_WINDOW)
            yield inflater.decompress(data, _PIECE_BYTES)
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        yield inflater.flush()
    except zlib.error as error:
        raise InputError(f"the gzip data is damaged: {error}") from None
    if not inflater.eof:
        raise InputError("the gzip data is cut short")


def decode_text(body: bytes, charset: str | None = None) -> str:
    encoding = encoding_of(body, charset)
    try:
        text = body.decode(encoding or "utf-8")
        if charset:
            text.encode()  # Some codecs let half a surrogate pair through.
        return text
    except LookupError:
        raise _unknown_charset(encoding) from None
    except ValueError as error:
        raise _undecodable(body.count(b"\n", 0, getattr(error, "start", 0)) + 1, encoding) from None


def decode_pieces(file: BinaryIO, charset: str | None, size: int) -> Iterator[bytes]:
    """The file's text as UTF-8, from `size` bytes at a time."""
    file.seek(0)
    piece, lines = file.read(max(size, len(codecs.BOM_UTF32))), 0
    encoding = encoding_of(piece, charset)
    try:
        " ".encode(encoding or "utf-8")  # Not every codec is one of text.
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        while piece:
            yield decoder.decode(piece).encode()
            lines += piece.count(b"\n")
            piece = file.read(size)
        yield decoder.decode(b"", final=True).encode()
    except LookupError:
        raise _unknown_charset(encoding) from None
    except ValueError as error:
        line = lines + piece.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise _undecodable(line, encoding) from None


def _unknown_charset(name: str | None) -> ProblemError:
    return ProblemError(415, f"the charset {quoted(name)} is not known")


def _undecodable(line: int, encoding: str | None) -> InputError:
    return InputError(
        f"line {line} is not {encoding or 'UTF-8'} text; name the encoding, as in "
        "`Content-Type: text/csv; charset=windows-1252`"
    )


def lines_of(text: str) -> Iterator[str]:
    """With their ends, whichever system wrote them, and with no second copy of the text."""
    return (match[0] for match in _LINE.finditer(text))
