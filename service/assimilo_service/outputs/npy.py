"""Answers as .npy files, which NumPy reads with `load`."""

import io
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from fastapi import Request, Response
from numpy.typing import DTypeLike

from assimilo_core.arrays import Floats
from assimilo_core.beliefs import QUANTILES
from assimilo_service.inputs.members import NPY

_PIECE_BYTES = 1 << 20


def wants_npy(request: Request) -> bool:
    return NPY in request.headers.get("accept", "")


def npy_header(shape: tuple[int, ...], dtype: DTypeLike = "<f8", by_column: bool = False) -> bytes:
    file, descr = io.BytesIO(), np.lib.format.dtype_to_descr(np.dtype(dtype))
    np.lib.format.write_array_header_1_0(
        file, {"descr": descr, "fortran_order": by_column, "shape": shape}
    )
    return file.getvalue()


def npy_response(array: Floats, about: Mapping[str, Any]) -> Response:
    body = b"".join([npy_header(array.shape), np.ascontiguousarray(array, "<f8").data])
    return Response(body, headers=as_headers(about), media_type=NPY)


def as_headers(about: Mapping[str, Any]) -> dict[str, str]:
    """What the JSON would hold beside the numbers."""
    return {
        f"Assimilo-{key.title().replace('_', '-')}": str(value)
        for key, value in about.items()
        if value is not None
    }


def estimate_pieces(records: IO[bytes], count: int, width: int) -> Iterator[bytes]:
    """The records of `assimilo_store.answers` are the rows of a structured array as they stand."""
    summary = [("mean", "<f8", (width,)), ("std", "<f8", (width,))]
    quantiles = ("quantiles", "<f8", (len(QUANTILES), width))
    yield npy_header((count,), [("cycle", "<i8"), ("time", "<f8"), *summary, quantiles])
    yield from rest_of(records)


def rest_of(file: IO[bytes]) -> Iterator[bytes]:
    while piece := file.read(_PIECE_BYTES):
        yield piece
