"""The few machine-level operations that numba does not spell: pointers and calls through them.

Each is a Python function, for interpreted runs, with the instructions that stand for it in
compiled ones. When nothing is compiled, the address of a function is its `id`.
"""

import ctypes
import functools
import inspect
import struct
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .interpreter import INTERPRETED, IeeeArithmetic, View, object_at, unwrapped, users_arithmetic
from .records import numba_type

_Function = TypeVar("_Function", bound=Callable[..., Any])
Floats = Any  # a pointer to doubles

_DOUBLE, _WORD, _INT, _VOID = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.VoidType()
_FLOATS = types.CPointer(types.float64)
_MAGNITUDE = 2**63 - 1
_c_function = functools.lru_cache(maxsize=64)(ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.c_void_p))
_OfRange = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_ssize_t)


def compiled_as(returns: Any, emit: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """In compiled code, let `emit(builder, *arguments)` stand for the function.

    `returns` is its numba type, or the position of the argument whose type it has.
    """

    def register(function: _Function) -> _Function:
        def typer(*arguments: Any) -> Any:
            return arguments[returns] if isinstance(returns, int) else returns

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = emit(builder, *arguments)
            return context.get_dummy_value() if returns is types.void else value

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(generate)
        return function

    return register


interpreted_only = compiled_as(types.void, lambda builder, *arguments: None)


def _call(builder: Any, function: Any, returns: Any, *arguments: Any) -> Any:
    """Call a C function, given its name or its address."""
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    if isinstance(function, str):
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, function), arguments
        )
    return builder.call(builder.inttoptr(function, kind.as_pointer()), arguments)


@compiled_as(_FLOATS, lambda b, address, count: b.inttoptr(address, _DOUBLE.as_pointer()))
def floats_at(address: int, count: int) -> Floats:
    return np.asarray((ctypes.c_double * count).from_address(address))


@compiled_as(_FLOATS, lambda b, record: b.bitcast(record, _DOUBLE.as_pointer()))
def fields_of(record: Any) -> Floats:
    """A record of doubles as an indexable run of them."""
    return np.frombuffer(unwrapped(record))


def _emit_record_at(builder: Any, address: Any, index: Any, like: Any) -> Any:
    return builder.gep(builder.inttoptr(address, like.type), [index])


@compiled_as(2, _emit_record_at)
def record_at(address: int, index: int, like: Any) -> Any:
    """One of an array of records, which have the type of `like`."""
    kind = type(unwrapped(like))
    found = kind.from_address(address + index * ctypes.sizeof(kind))
    return View(found) if isinstance(like, View) else found


def reader_of(kind: Any) -> Callable[[int], Any]:
    """A function that gives the record of this class at an address."""
    pointer = ir.ArrayType(ir.IntType(8), ctypes.sizeof(kind)).as_pointer()

    @compiled_as(numba_type(kind), lambda builder, address: builder.inttoptr(address, pointer))
    def read(address: int) -> Any:
        return View(kind.from_address(address))

    return read


@compiled_as(types.float64, lambda b, address, record: _call(b, address, _DOUBLE, record))
def call_at(address: int, record: Any) -> float:
    """Call the C function `double f(record *)`."""
    if INTERPRETED:
        return np.float64(object_at(address)(View(unwrapped(record))))
    return _c_function(address)(ctypes.addressof(unwrapped(record)))


def enter(address: int, record: Any) -> None:
    """The same from Python, for code that must not be stopped by NumPy's warnings."""
    if INTERPRETED:
        with IeeeArithmetic():
            call_at(address, record)
    else:
        call_at(address, record)


@compiled_as(types.void, lambda b, address, *arguments: _call(b, address, _VOID, *arguments))
def call_on_range(address: int, record: Any, first: int, last: int) -> None:
    """Call the C function `void f(record *, intptr_t, intptr_t)`."""
    if INTERPRETED:
        with np.errstate(all="ignore"):
            object_at(address)(View(unwrapped(record)), first, last)
    else:
        _OfRange(address)(ctypes.addressof(unwrapped(record)), first, last)


def _emit_call_object(builder: Any, address: Any) -> Any:
    pointer = cgutils.voidptr_t
    held = _call(builder, "PyGILState_Ensure", _INT)
    earlier = [cgutils.alloca_once(builder, pointer) for _ in range(3)]
    _call(builder, "PyErr_Fetch", _VOID, *earlier)
    returned = _call(builder, "PyObject_CallNoArgs", pointer, builder.inttoptr(address, pointer))
    _call(builder, "Py_DecRef", _VOID, returned)
    with builder.if_then(cgutils.is_not_null(builder, builder.load(earlier[0])), likely=False):
        _call(builder, "PyErr_Restore", _VOID, *map(builder.load, earlier))
    _call(builder, "PyGILState_Release", _VOID, held)
    return cgutils.is_not_null(builder, returned)


@compiled_as(types.boolean, _emit_call_object)
def call_object(address: int) -> bool:
    """Call a Python object with no arguments. Returns False if it raised.

    The first exception stays set while compiled code winds down, and ctypes raises it, untouched,
    when that returns. A ctypes callback would instead swallow a Ctrl-C that came between two calls.
    """
    with users_arithmetic():
        object_at(address)()
    return True


def _emit_clear_exception(builder: Any, kinds: Any) -> Any:
    held = _call(builder, "PyGILState_Ensure", _INT)
    found = _call(
        builder, "PyErr_ExceptionMatches", _INT, builder.inttoptr(kinds, cgutils.voidptr_t)
    )
    matches = cgutils.is_not_null(builder, found)
    with builder.if_then(matches):
        _call(builder, "PyErr_Clear", _VOID)
    _call(builder, "PyGILState_Release", _VOID, held)
    return matches


@compiled_as(types.boolean, _emit_clear_exception)
def clear_exception(kinds: int) -> bool:
    """If the one that is set is of the types at this address. Interpreted, none ever is set."""
    return False


@compiled_as(types.intp, lambda b: _call(b, "PyEval_SaveThread", _WORD))
def release_gil() -> int:
    return 0


@compiled_as(types.void, lambda b, thread: _call(b, "PyEval_RestoreThread", _VOID, thread))
def restore_gil(thread: int) -> None:
    pass


@compiled_as(types.int64, lambda b, value: b.and_(b.bitcast(value, _WORD), _WORD(_MAGNITUDE)))
def magnitude_bits(value: float) -> int:
    """The bits of `abs(value)`, which sort as the magnitudes do, with NaN on top.

    A maximum of integers vectorises, where one of floats would need NaN ruled out.
    """
    return struct.unpack("q", struct.pack("d", value))[0] & _MAGNITUDE


@compiled_as(types.float64, lambda b, bits: b.bitcast(bits, _DOUBLE))
def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)
