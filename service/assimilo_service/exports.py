"""Writing and reading an export as a stream, a page of readings at a time."""

from collections.abc import AsyncIterator
from typing import Any

from fastapi import Request

from assimilo_core import Frame, InputError
from assimilo_service.context import Gateway
from assimilo_service.copying import (
    Copy,
    pinned_pages,
)
from assimilo_service.inputs.bodies import decode_text, stream_body
from assimilo_service.inputs.json_text import parse_json
from assimilo_service.problems import ProblemError
from assimilo_store import archive
from assimilo_store.experiments import Experiment
from assimilo_store.readings import PAGE_READINGS
from assimilo_store.spec import StoredSpec


async def export_lines(
    gateway: Gateway, pinned: Experiment, spec: StoredSpec, base: bytes | None
) -> AsyncIterator[bytes]:
    about = pinned.about
    header = archive.Header(
        id=pinned.id,
        spec=spec,
        filter_reason=about.filter_reason,
        sensor_counts=about.sensor_counts,
    )
    yield archive.header_line(header, base)
    count = 0
    async for frames in pinned_pages(gateway, pinned):
        count += len(frames)
        yield archive.frame_lines(frames)
    # With a sensor added meanwhile the copy might not open, so it is left without its end.
    if (await gateway.store.experiments.refresh(pinned)).version == pinned.version:
        yield archive.end_line(count)


async def copy_frames(lines: AsyncIterator[Any], copy: Copy) -> None:
    page: list[Frame] = []
    count = readings = 0
    async for line in lines:
        try:
            frame = archive.read_line(line)
        except InputError as error:
            raise InputError(str(error), f"line {count + 2}") from None
        if isinstance(frame, int):
            if frame != count or await anext(lines, None) is not None:
                raise InputError(f"the export is damaged: it should end after {frame} frames")
            return await copy.add(page)
        page.append(frame)
        count, readings = count + 1, readings + len(frame.values) + 4
        readings += sum(map(len, frame.overrides.values())) // 100
        if readings >= PAGE_READINGS:
            await copy.add(page)
            page, readings = [], 0
    raise InputError("the export is cut short: its last line is missing")


async def json_lines(request: Request, gateway: Gateway) -> AsyncIterator[Any]:
    settings, pending = gateway.settings, bytearray()

    async def parsed(line: bytes) -> Any:
        try:
            return await gateway.compute(len(line), lambda: parse_json(decode_text(line), settings))
        except InputError as error:
            raise InputError(
                f"this is not an export, or is cut short or damaged: {error}"
            ) from None

    async for piece in stream_body(request, settings, "max_import_bytes"):
        *ends, rest = piece.split(b"\n")
        for end in ends:
            if (line := bytes(pending + end)).strip():
                yield await parsed(line)
            pending.clear()
        pending += rest
        if len(pending) > settings.max_body_bytes:
            raise ProblemError(
                413, f"a line has too many bytes; {settings.limit('max_body_bytes')}"
            )
    if pending.strip():
        yield await parsed(bytes(pending))
