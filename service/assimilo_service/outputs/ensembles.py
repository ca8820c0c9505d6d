"""An ensemble as an answer: in memory, or if it is large by way of a temporary file."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import IO, Any, Literal

import numpy as np
from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from assimilo_core import InputError
from assimilo_core.arrays import Floats
from assimilo_core.beliefs import Ensemble
from assimilo_service.bulk.scratch import Budget, Scratch
from assimilo_service.inputs.members import NPY
from assimilo_service.outputs.npy import as_headers, npy_header, rest_of
from assimilo_service.views import json_response
from assimilo_store.snapshots import StoredState

Array = Literal["members", "weights"]

# The most numbers of a .npy answer that are in memory at once.
BLOCK_NUMBERS = 1 << 19


def by_variable(ensemble: Ensemble, part: Array) -> Floats:
    return ensemble.members if part == "members" else ensemble.weights[ensemble.clusters]


def json_ensemble(ensemble: Ensemble, about: Mapping[str, Any]) -> Response:
    weights = ensemble.weights
    return json_response(
        {
            **about,
            "members": np.ascontiguousarray(ensemble.members.T),
            "weights": weights[0] if len(weights) == 1 else weights,
            "clusters": ensemble.clusters,
        }
    )


async def spooled_ensemble(
    disk: Budget,
    stored: StoredState,
    variables: Sequence[int],
    part: Array,
    about: Mapping[str, Any],
) -> Response:
    """In column order, as it is stored. A slow client then cannot outlast the snapshot."""
    count = stored.places["members"].shape[1]
    if (size := 8 * count * len(variables)) > disk.settings.max_spooled_bytes:
        raise InputError(
            f"these members take {size} bytes of temporary disk; "
            f"{disk.settings.limit('max_spooled_bytes')}, so ask for slices with `variable`"
        )
    step = max(BLOCK_NUMBERS // count, 1)
    with ExitStack() as closing:
        scratch = closing.enter_context(Scratch(disk))
        file = scratch.file()
        scratch.append(file, npy_header((count, len(variables)), by_column=True))
        for start in range(0, len(variables), step):
            block = variables[start : start + step]
            if part == "members":
                rows = await stored.rows("members", block)
            else:
                rows = by_variable(await stored.ensemble(block), part)
            await asyncio.to_thread(scratch.append, file, rows.data.cast("B"))
        return _FileAnswer(file, as_headers(about), closing.pop_all())


class _FileAnswer(StreamingResponse):
    def __init__(self, file: IO[bytes], headers: dict[str, str], closing: ExitStack) -> None:
        headers["Content-Length"] = str(file.tell())
        file.seek(0)
        super().__init__(rest_of(file), headers=headers, media_type=NPY)
        self._closing = closing

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._closing:
            await super().__call__(scope, receive, send)
