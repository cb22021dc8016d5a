"""The `args` of a jitted objective, as numba can read them.

numba refuses an array that is big-endian or masked. But once a function has run on a plain array,
its cache of types takes such an array for another plain one, and the bytes are read raw.
"""

import operator
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

_HAVE_DTYPES, _SEQUENCES = (np.ndarray, np.void), (tuple, list)


def is_typed(function: Any) -> bool:
    """Whether it is jitted, and not in object mode."""
    return isinstance(function, Dispatcher) and not function.targetoptions.get("forceobj")


def readable(name: str, value: Any) -> Any:
    """The value itself, or a copy in this machine's byte order."""
    if isinstance(value, _HAVE_DTYPES):
        if type(value) is not np.ndarray and np.ma.is_masked(value):
            raise TypeError(
                f"'{name}' holds a masked array, whose mask a jitted function cannot see. "
                "Pass its data and its mask as two arrays."
            )
        dtype = value.dtype
        if dtype.names or not dtype.isnative:  # `isnative` overlooks a field that is an array
            native = dtype.newbyteorder("=")
            return value if dtype == native else value.astype(native)
    elif isinstance(value, _SEQUENCES):
        items = [readable(name, item) for item in value]
        if not all(map(operator.is_, items, value)):
            return getattr(value, "_make", type(value))(items)
    return value
