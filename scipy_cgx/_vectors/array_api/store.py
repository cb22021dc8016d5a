"""The rows of a run, as arrays of x0's library. A row costs nothing until it is set."""

from collections.abc import Callable
from typing import Any

from .library import Library
from .operations import Array

# Odd, with their bits well mixed: the fractions of the square roots of 2, 3 and 5, in 31 bits
_MULTIPLIERS = 0x3504F333, 0x5DB3D743, 0x1E3779B9


def _hashed(xp: Any, keys: Array) -> Array:
    for multiplier in _MULTIPLIERS:
        keys = keys * multiplier
        keys = keys ^ ((keys >> 15) & 0x1FFFF)
    return keys


class ArrayStore:
    def __init__(self, library: Library) -> None:
        self.library = library
        self.arrays: dict[int, Array] = {}

    def __getitem__(self, row: int) -> Array:
        """The array itself, which other rows may share: it must not be written to."""
        if row not in self.arrays:
            self.arrays[row] = self.library.full(0.0)
        return self.arrays[row]

    def __setitem__(self, row: int, array: Array) -> None:
        self.arrays[row] = array

    def give_away(self, row: int) -> Array:
        """Empty a row, for a user who may overwrite its array. It is copied only if shared."""
        array = self.arrays.pop(row)
        shared = any(other is array for other in self.arrays.values())
        return self.library.copy(array) if shared else array

    def apply(self, target: int, function: Callable[..., Array], *sources: int) -> None:
        """target = function(xp, *sources), which works element by element."""
        library = self.library
        with library.unchecked():
            array = function(library.xp, *[self[row] for row in sources])
            self[target] = library.settle(library.xp.astype(array, library.dtype, copy=False))

    def sorted(self, row: int) -> Array | None:
        """The row's elements in order, or None for a lazy library, which would gather them all."""
        xp = self.library.xp
        return xp.sort(xp.reshape(self[row], (-1,))) if self.library.sorts else None

    def scatter(self, target: int, seed: int) -> None:
        """Fill a row with pseudo-random numbers of either sign and of size 0.5 to 1.

        The standard has no generator. These hash each element's position, so they are the same in
        every library and for any chunks.
        """
        library, xp = self.library, self.library.xp
        with library.unchecked():
            keys = xp.astype(library.full(0.0), xp.int32) + seed * _MULTIPLIERS[0] % 2**31
            for axis, length in enumerate(library.shape):
                along = tuple(slice(None) if k == axis else None for k in range(keys.ndim))
                keys = keys * (length % 2**31) + library.positions(axis)[along]
            bits = _hashed(xp, keys + 1)
        size = 0.5 + xp.astype((bits >> 8) & 0xFFFF, library.dtype) / 2**17
        self[target] = library.settle(xp.where(bits < 0, -size, size))
