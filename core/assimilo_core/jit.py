"""How kernels are compiled, and where the machine code is cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from numba.core.caching import InTreeCacheLocator

from assimilo_core.cache_folder import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# The last two are numba's own, for a kernel that is in no plain file.
_LOCATORS = f"{__name__}._Locator,IPythonCacheLocator,ZipCacheLocator"
# No kernel is called from C, and the wrappers for that cost memory to compile.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {"forceinline": True, "_nrt": False}
# Marks a file that ends up in machine code: it has kernels, or it is the formula compiler.
_SHAPES_CODE = re.compile(rb"@kernel|llvmlite")
_IMPORT = re.compile(r"^from (assimilo_core[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, reorder_sums: bool = False, inner: bool = False
) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, reorder_sums: bool = False, inner: bool = False) -> Any:
    """Compile `function` on first use, to run without the GIL so that heartbeats go on.

    NaN and infinity keep their meaning. `reorder_sums` lets sums vectorize; the order is fixed
    at compile time, so results still repeat bit for bit on one kind of processor.

    An `inner` kernel is part of a hot loop. It is always inlined, and counts no references, each
    of which costs an atomic instruction. So it can make no array, nor call a kernel that does.
    """
    if function is None:
        return partial(kernel, reorder_sums=reorder_sums, inner=inner)
    liberties = {"contract", "reassoc"} if reorder_sums else {"contract"}
    callers_locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = _LOCATORS
    try:
        return numba.njit(fastmath=liberties, **_OPTIONS, **(_INNER if inner else {}))(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = callers_locators


def cache_directory() -> Path:
    """For machine code that may depend on any kernel."""
    return _directory(frozenset(_all_sources()))


def is_compiled(compiled: Callable[..., Any]) -> bool:
    """Whether the cache holds anything for this kernel's module."""
    return any(_folder_of(compiled.__module__).glob("*.nbi"))


class _Locator(InTreeCacheLocator):  # type: ignore[misc]
    """By the sources and not their path, so that two installs share the machine code."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._folder = _folder_of(function.__module__)

    def get_cache_path(self) -> str:
        return str(self._folder)


def _folder_of(module: str) -> Path:
    return _directory(_modules_behind(module)) / module


@cache
def _all_sources() -> dict[str, bytes]:
    """The text of each of our modules, by its name."""
    return {
        ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts): path.read_bytes()
        for path in _PACKAGE.rglob("*.py")
    }


@cache
def _modules_behind(module: str) -> frozenset[str]:
    """Itself and those that it imports, however indirectly. For a plugin's, all of ours."""
    if module not in _all_sources():
        return frozenset(_all_sources())
    found, waiting = {module}, [module]
    while waiting:
        further = _imported_by(waiting.pop()) - found
        found |= further
        waiting += further
    return frozenset(found)


@cache
def _imported_by(module: str) -> set[str]:
    named = set()
    for origin, names in _IMPORT.findall(_all_sources()[module].decode()):
        named |= {origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))}
    return named & _all_sources().keys()


@cache
def _machine_source(module: str) -> bytes:
    text = _all_sources()[module]
    return text if _SHAPES_CODE.search(text) else b""


@cache
def _directory(modules: frozenset[str]) -> Path:
    """A writable folder named after the sources: numba misses a changed callee in another file."""
    digest = hashlib.sha256(b"".join(map(_machine_source, sorted(modules))))
    return cache_folder("kernels", digest.hexdigest()[:16])
