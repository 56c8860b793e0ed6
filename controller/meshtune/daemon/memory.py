"""Keeping a long-running controller's memory near what it really uses."""

import ctypes
import gc
from contextlib import suppress

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # glibc's malloc.h


def tune_memory() -> None:
    """Call once the libraries are loaded, and before any thread starts.

    By default glibc gives each thread a heap of its own, and soon serves even large arrays from those heaps,
    so every thread keeps the most that it has ever needed.
    """
    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 256 * 1024)
    gc.freeze()  # the libraries' objects are never garbage, and are most of what a collection would visit
