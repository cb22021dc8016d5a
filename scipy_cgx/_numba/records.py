"""Records of scalars that Python and compiled code both see, as ctypes structures."""

import ctypes
import functools
from ctypes import Structure
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import models, register_model

_Record = TypeVar("_Record", bound=type)
_C_TYPES: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}


def record(cls: _Record) -> _Record:
    """Lay out a ctypes structure from its annotations."""
    fields = [(name, _C_TYPES.get(kind, kind)) for name, kind in cls.__annotations__.items()]
    setattr(cls, "_fields_", fields)  # noqa: B010
    return cls


def address(array: Any) -> int:
    """Several times faster than `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


class _TerseRecord(numba.types.Record):
    """numba formats its arguments' types thousands of times, which for these takes a second."""

    def __repr__(self) -> str:
        return f"Record({', '.join(self.fields)})"


register_model(_TerseRecord)(models.RecordModel)


@functools.cache
def numba_type(cls: Any) -> Any:
    if not issubclass(cls, Structure):
        return numba.from_dtype(np.dtype(cls))
    fields = [
        (name, {"type": numba_type(kind), "offset": getattr(cls, name).offset})
        for name, kind in cls._fields_
    ]
    return _TerseRecord(fields, ctypes.sizeof(cls), True)
