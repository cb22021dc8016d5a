"""Telling someone who waits at a terminal or in a notebook that the wait is for the compiler."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

from .deferred import obstacle

PATIENCE = 1.0  # seconds. One more rule compiles in less, and needs no explanation.
_told = False


def _message() -> str:
    reason = obstacle()
    wait = f"a minute or more because {reason}" if reason else "about ten seconds"
    return f"scipy_cgx: compiling the solver for its first use, which takes {wait}..."


def _is_watched(stream: Any) -> bool:
    """A notebook's stream is not a terminal, and is known by the kernel that it comes from."""
    kernels = "ipykernel", "marimo"
    if any(kind.__module__.startswith(kernels) for kind in type(stream).__mro__):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


class _Listener(event.Listener):
    """Hears each pass of the compiler. Loading from the cache makes none, however slow it is."""

    def __init__(self) -> None:
        self._began: float | None = None

    def on_start(self, _: Any) -> None:
        global _told
        if self._began is None:
            self._began = time.monotonic()
        if not _told and time.monotonic() - self._began >= PATIENCE and _is_watched(sys.stderr):
            _told = True
            print(_message(), file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def notice_if_slow() -> Iterator[None]:
    with event.install_listener("numba:run_pass", _Listener()):
        yield
