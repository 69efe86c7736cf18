"""What Python and the C library hold on to, or spend time on, needlessly."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager


def return_freed_memory() -> None:
    """glibc keeps the holes that large temporary arrays leave in its heap."""
    if (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)) is not None:
        trim(ctypes.c_size_t(0))


@contextmanager
def lasting_objects() -> Iterator[None]:
    """For imports: the garbage collector never visits the objects that exist at its end."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
