"""Sparing the garbage collector a search that finds nothing."""

import contextlib
import gc
import sysconfig
from collections.abc import Iterator

# Free-threaded Python has none: any collection, and any freezing, goes through every object.
HAS_GENERATIONS = not sysconfig.get_config_var("Py_GIL_DISABLED")


def collect_young() -> None:
    """Free the cycles that were made since the last collection, if that is quick."""
    if HAS_GENERATIONS:
        gc.collect(0)


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """numba makes so many objects, on import and in compiling, that it is slowed by a tenth."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            # Age them at once, or it would search them all now.
            if HAS_GENERATIONS and not gc.get_freeze_count():
                gc.freeze()
                gc.unfreeze()
            gc.enable()
