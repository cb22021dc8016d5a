"""LAPACK's symmetric eigensolvers, called by the addresses that SciPy publishes for compiled code.

SciPy can be built with integers of 32 or 64 bits. Ours have 64, and a routine that wants 32 reads
or writes their first half, so the same compiled code serves both.
"""

import ctypes
import functools
import sys
from ctypes import Structure
from typing import Any

import scipy
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address

from .interpreter import unwrapped
from .intrinsics import compiled_as, floats_at
from .jit import jitted
from .records import record

# Rows. `dsyevd` wakes OpenBLAS's threads from 26 rows, and on a busy machine then waits tens of
# milliseconds for them. `dsbev` uses only plane rotations, which do not. At this size it takes
# half a millisecond longer, and beyond it the gap grows as n^3.
ROTATED_UP_TO = 100
_WORD = ir.IntType(64)
_Routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)  # as it happens, both take as many
_VECTORS, _LOWER = ord("V"), ord("L")


@record
class Routines(Structure):
    dsbev: int
    dsyevd: int
    shift: int  # bits by which an integer is moved, so that the routines find it


@record
class Eigen(Structure):
    """The routines, and the arguments that Fortran takes by reference."""

    routine: Routines
    n: int
    bandwidth: int
    stride: int  # from one entry of the diagonal to the next
    doubles: int  # of working space
    integers: int
    info: int
    job: ctypes.c_int8
    triangle: ctypes.c_int8


def _has_64_bit_integers() -> bool:
    build: Any = scipy.show_config(mode="dicts")
    return bool(build["Build Dependencies"]["blas"].get("cython blas ilp64"))


@functools.cache
def routine() -> Routines:
    reads_upper_half = sys.byteorder == "big" and not _has_64_bit_integers()
    find = functools.partial(get_cython_function_address, "scipy.linalg.cython_lapack")
    return Routines(find("dsbev"), find("dsyevd"), 32 if reads_upper_half else 0)


def _caller(signature: str) -> Any:
    """A function of a routine's address, an `Eigen`, and the addresses of four arrays.

    `signature` lists the routine's arguments: a field's name, or `*` for the next array.
    """

    def arguments(field: Any, arrays: Any) -> list[Any]:
        rest = iter(arrays)
        return [
            next(rest) if name == "*" else field(getattr(Eigen, name).offset)
            for name in signature.split()
        ]

    def emit(builder: Any, address: Any, eigen: Any, *arrays: Any) -> None:
        base = builder.ptrtoint(eigen, _WORD)
        words = arguments(lambda offset: builder.add(base, _WORD(offset)), arrays)
        kind = ir.FunctionType(ir.VoidType(), [_WORD] * len(words))
        builder.call(builder.inttoptr(address, kind.as_pointer()), words)

    @compiled_as(types.void, emit)
    def call(address: int, eigen: Any, a: int, b: int, c: int, d: int) -> None:
        base = ctypes.addressof(unwrapped(eigen))
        _Routine(address)(*arguments(lambda offset: base + offset, (a, b, c, d)))

    return call


_dsbev = _caller("job triangle n bandwidth * stride * * n * info")
_dsyevd = _caller("job triangle n * n * * doubles * integers info")


@jitted
def decompose_symmetric(eigen: Any, n: int, matrix: int, values: int, work: int) -> bool:
    """Of a matrix's upper triangle, by rows. Its rows become the eigenvectors, in ascending order
    of their values. `work` has room for 2 n^2 + 11 n + 4 doubles. Returns whether that succeeded.
    """
    shift = eigen.routine.shift
    eigen.job, eigen.triangle, eigen.n, eigen.info = _VECTORS, _LOWER, n << shift, 0
    if n > ROTATED_UP_TO:
        doubles = 1 + 6 * n + 2 * n * n
        eigen.doubles, eigen.integers = doubles << shift, (3 + 5 * n) << shift
        _dsyevd(eigen.routine.dsyevd, eigen, matrix, values, work, work + 8 * doubles)
    elif n > 0:
        # With this stride the triangle is already stored as a band, of full width.
        eigen.bandwidth, eigen.stride = (n - 1) << shift, (n + 1) << shift
        _dsbev(eigen.routine.dsbev, eigen, matrix, values, work, work + 8 * n * n)
        rows, vectors = floats_at(matrix, n * n), floats_at(work, n * n)
        for i in range(n * n):
            rows[i] = vectors[i]
    return eigen.info == 0
