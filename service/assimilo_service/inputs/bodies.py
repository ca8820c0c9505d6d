"""Receiving a body within its limits, and decoding its text."""

import asyncio
import codecs
import re
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager

from fastapi import Request

from assimilo_core import InputError
from assimilo_core.errors import quoted
from assimilo_service.context import SMALL_BYTES, Gateway
from assimilo_service.problems import RETRY, ProblemError
from assimilo_service.settings import Settings

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_PIECE_BYTES = 1 << 20
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")
# UTF-32 first: its little-endian mark begins as UTF-16's does.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@asynccontextmanager
async def whole_body(request: Request, gateway: Gateway) -> AsyncIterator[bytes]:
    """A large body counts against the gateway's budget until the block ends."""
    settings, pieces, size, counted = gateway.settings, [], 0, 0
    try:
        async for piece in stream_body(request, settings, "max_body_bytes"):
            pieces.append(piece)
            if (size := size + len(piece)) > SMALL_BYTES:
                gateway.buffered_bytes += size - counted
                counted = size
                if gateway.buffered_bytes > max(settings.max_buffered_bytes, size):
                    limit = settings.limit("max_buffered_bytes")
                    raise ProblemError(503, f"too many large bodies at once; {limit}", RETRY)
        body = b"".join(pieces)
        pieces.clear()
        if not body or body.isspace():
            raise InputError("the body is empty")
        yield body
    finally:
        gateway.buffered_bytes -= counted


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
    most = getattr(settings, limit)

    def too_large(when: str) -> ProblemError:
        return ProblemError(413, f"the body has too many bytes{when}; {settings.limit(limit)}")

    async def within_limit(pieces: AsyncIterator[bytes], when: str) -> AsyncIterator[bytes]:
        size = 0
        async for piece in pieces:
            if (size := size + len(piece)) > most:
                raise too_large(when)
            yield piece

    if int(request.headers.get("content-length", 0)) > most:
        raise too_large("")
    async for piece in within_limit(
        _unzipped(within_limit(_arriving(request, settings), "")), " unzipped"
    ):
        yield piece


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
    """By byte-order mark, else the declared charset, else UTF-8."""
    encoding = next((name for mark, name in _MARKS if body.startswith(mark)), charset)
    if encoding is None and b"\0" in body[:2]:
        encoding = "utf-16-be" if body[0] == 0 else "utf-16-le"
    try:
        text = body.decode(encoding or "utf-8")
        if charset:
            text.encode()  # Some codecs let half a surrogate pair through.
        return text
    except LookupError:
        raise ProblemError(415, f"the charset {quoted(encoding)} is not known") from None
    except ValueError as error:
        line = body.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not {encoding or 'UTF-8'} text; name the encoding, as in "
            "`Content-Type: text/csv; charset=windows-1252`"
        ) from None


def lines_of(text: str) -> Iterator[str]:
    """With their ends, whichever system wrote them, and with no second copy of the text."""
    return (match[0] for match in _LINE.finditer(text))
