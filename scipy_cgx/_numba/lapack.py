"""LAPACK's symmetric eigensolver, called by the address that SciPy publishes for compiled code."""

import ctypes
import functools
from ctypes import Structure
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address

from .interpreter import unwrapped
from .intrinsics import compiled_as
from .jit import jitted
from .records import record

_WORD = ir.IntType(64)
_Routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)
_VECTORS, _LOWER = ord("V"), ord("L")


@record
class Eigen(Structure):
    """The arguments that Fortran takes by reference."""

    routine: int
    n: ctypes.c_int32
    doubles: ctypes.c_int32  # of working space
    integers: ctypes.c_int32
    info: ctypes.c_int32
    job: ctypes.c_int8
    triangle: ctypes.c_int8


@functools.cache
def routine() -> int:
    return int(get_cython_function_address("scipy.linalg.cython_lapack", "dsyevd"))


def _arguments(field: Any, matrix: Any, values: Any, doubles: Any, integers: Any) -> list[Any]:
    problem = [field("job"), field("triangle"), field("n"), matrix, field("n"), values]
    return [*problem, doubles, field("doubles"), integers, field("integers"), field("info")]


def _emit(builder: Any, address: Any, eigen: Any, *arrays: Any) -> None:
    base = builder.ptrtoint(eigen, _WORD)
    words = _arguments(lambda name: builder.add(base, _WORD(getattr(Eigen, name).offset)), *arrays)
    kind = ir.FunctionType(ir.VoidType(), [_WORD] * len(words))
    builder.call(builder.inttoptr(address, kind.as_pointer()), words)


@compiled_as(types.void, _emit)
def _dsyevd(address: int, eigen: Any, matrix: int, values: int, doubles: int, ints: int) -> None:
    base, arrays = ctypes.addressof(unwrapped(eigen)), (matrix, values, doubles, ints)
    _Routine(address)(*_arguments(lambda name: base + getattr(Eigen, name).offset, *arrays))


@jitted
def decompose_symmetric(eigen: Any, n: int, matrix: int, values: int, work: int) -> bool:
    """Of a matrix's upper triangle, by rows. Its rows become the eigenvectors, in ascending order
    of their values. `work` has room for 2 n^2 + 9 n + 3 doubles. Returns whether that succeeded."""
    eigen.job, eigen.triangle, eigen.n = _VECTORS, _LOWER, n
    eigen.doubles, eigen.integers = 1 + 6 * n + 2 * n * n, 3 + 5 * n
    _dsyevd(eigen.routine, eigen, matrix, values, work, work + 8 * eigen.doubles)
    return eigen.info == 0
