"""Files that are sent, and files that are written whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

from assimilo.steps import Progress, Write

Target = str | os.PathLike[str] | IO[bytes]
Format = Literal["csv", "json", "netcdf", "npy"]

FORMATS: dict[str, Format] = {
    **dict.fromkeys((".csv", ".txt", ""), "csv"),
    ".json": "json",
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), "netcdf"),
}
_PIECE_BYTES = 1 << 20


@contextmanager
def replacing(target: Target) -> Iterator[IO[bytes]]:
    """What is written reaches `target` only if the block ends well, so it can be begun again."""
    if not isinstance(target, str | os.PathLike):
        with tempfile.TemporaryFile() as file:
            yield file
            file.seek(0)
            shutil.copyfileobj(file, target)
        return
    path = Path(target).expanduser()
    if path.exists() and not path.is_file():
        # Such as /dev/stdout, which must be written to and not replaced.
        with path.open("wb") as output, replacing(output) as spooled:
            yield spooled
        return
    real = path.resolve()
    partial = real.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as output:
            yield output
        partial.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def counting(write: Write, progress: Progress | None) -> Write:
    done = 0

    def counted(piece: bytes) -> None:
        nonlocal done
        write(piece)
        done += len(piece)
        if progress:
            progress(done, None)

    return counted


def pieces_of(path: Path, progress: Progress | None) -> Iterator[bytes]:
    with path.open("rb") as file:
        done, total = 0, path.stat().st_size or None
        while piece := file.read(_PIECE_BYTES):
            yield piece
            done += len(piece)
            if progress:
                progress(done, total)
