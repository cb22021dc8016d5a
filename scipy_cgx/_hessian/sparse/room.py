"""Whether there is memory for a Hessian and its factor. That is asked first: when it runs out,
SuperLU prints to the terminal, and OpenBLAS tries again for ever."""

import mmap
from contextlib import ExitStack

MOST_ENTRIES = 25_000_000  # of a Hessian, and of its triangular factor
BYTES_TO_MEASURE = 200  # for each entry: that covers finding its order too
_PIECE = 2**25  # bytes. A system may refuse one huge request, and grant it in pieces
_SPARE_PIECES = 3  # NumPy's and SciPy's OpenBLAS each map one at their first use


def require_room(size: int) -> None:
    """Raise `MemoryError` unless so many bytes can be mapped. No page is touched."""
    try:
        with ExitStack() as stack:
            for _ in range(size // _PIECE + 1 + _SPARE_PIECES):
                stack.enter_context(mmap.mmap(-1, _PIECE, access=mmap.ACCESS_COPY))
    except OSError as error:
        if error.errno is None:  # a user's alarm: `TimeoutError` is an `OSError` too
            raise
        raise MemoryError from error


def is_too_large(entries: int) -> bool:
    """Of a Hessian that is yet to be formed."""
    if entries > MOST_ENTRIES:
        return True
    try:
        require_room(BYTES_TO_MEASURE * entries)
    except MemoryError:
        return True
    return False
