"""Giving memory back to the system, after work that leaves much of it behind."""

import ctypes
import gc


def give_back_memory() -> None:
    """glibc keeps what was freed in its heap, where no array as large as an ensemble is put."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
