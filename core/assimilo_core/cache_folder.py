"""Where this machine keeps what it could compute again."""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path


def cache_folder(*names: str) -> Path:
    """A writable folder in the cache, or else a temporary one of this process's own."""
    folder = _root().joinpath(*names)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    return _substitute(folder)


def is_lasting() -> bool:
    """Whether another process would find all that this one has cached."""
    return not _substitute.cache_info().currsize


@cache
def _substitute(folder: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix="assimilo-cache-"))


def _root() -> Path:
    if chosen := os.environ.get("ASSIMILO_CACHE_DIR"):
        return Path(chosen)
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    # Path.expanduser raises for an account with no home, where the fallback should take over.
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual), "assimilo")  # noqa: PTH111
