"""How kernels are compiled, and where the machine code is cached."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, reorder_sums: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, reorder_sums: bool = False) -> Any:
    """Compile `function` on first use, to run without the GIL so that heartbeats go on.

    NaN and infinity keep their meaning. `reorder_sums` lets sums vectorize; the order is fixed
    at compile time, so results still repeat bit for bit on one kind of processor.
    """
    if function is None:
        return partial(kernel, reorder_sums=reorder_sums)
    liberties = {"contract", "reassoc"} if reorder_sums else {"contract"}
    callers_directory = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_directory())
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=liberties)(function)
    finally:
        numba.config.CACHE_DIR = callers_directory


@cache
def cache_directory() -> Path:
    """A writable folder named after the sources: numba misses a changed callee in another file."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        text = source.read_bytes()
        if b"@kernel" in text:
            digest.update(text)
    directory = _cache_root() / "kernels" / digest.hexdigest()[:16]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if os.access(directory, os.W_OK):
            return directory
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="assimilo-kernels-"))


def _cache_root() -> Path:
    if chosen := os.environ.get("ASSIMILO_CACHE_DIR"):
        return Path(chosen)
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    # Path.expanduser raises for an account with no home, where the fallback should take over.
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual), "assimilo")  # noqa: PTH111
