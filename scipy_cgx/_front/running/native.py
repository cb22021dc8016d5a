"""Calling a numba-jitted objective without Python.

The solver is not recompiled. It calls a small adapter, compiled once for each objective and each
set of argument types, which finds the arguments in a buffer.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError
from numba.extending import intrinsic, overload

from ..._hooks import DONE, ODD, RAISED
from ..._numba.records import numba_type
from ..._state import GRADIENT, VALUE, State
from ..._vectors.kernels.rows import row
from ..._vectors.layout import INCOMING, OUTGOING
from ..arguments.form import Form, users_own
from ..arguments.objective import Objective

BUFFER_BYTES = 2048
# Elements on both sides of a point. A kernel would take closer arrays to overlap, and then sum
# in another order.
_MARGIN = 40
_CACHE_LINE = 64  # bytes
PLAIN_ARRAYS = np.ndarray, np.memmap, np.recarray  # another subclass may have a type of its own
_PLAIN_SCALARS = float, complex, np.number, np.bool_, type(None)
_Buffer = ctypes.c_char * BUFFER_BYTES
_release = types.ExternalFunction("NRT_MemInfo_release", types.void(types.intp))


def _as_views(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with its arrays cut off from the Python objects that they came from.

    Returned to Python, each becomes a view that keeps numba's reference count alive.
    """
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.parent = cgutils.get_null_value(array.parent.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for i, item in enumerate(kind):
            part = _as_views(context, builder, item, builder.extract_value(value, i))
            value = builder.insert_value(value, part, i)
    return value


def _read(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    pointer = builder.inttoptr(address, context.get_value_type(kind).as_pointer())
    return builder.load(pointer, align=1)


@intrinsic
def _word_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _read(context, builder, types.intp, args[0])

    return types.intp(types.intp), generate


@intrinsic
def _retain(typing_context: Any, array: Any) -> Any:
    """Keep an array alive. Returns what `_release` needs to let it go."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.nrt.incref(builder, array, args[0])
        owner = context.make_array(array)(context, builder, args[0]).meminfo
        return builder.ptrtoint(owner, context.get_value_type(types.intp))

    return types.intp(array), generate


@intrinsic
def _owned_by(typing_context: Any, view: Any, owner: Any) -> Any:
    """The view as a new reference to the array that `_retain` returned `owner` for."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(view)(context, builder, args[0])
        array.meminfo = builder.inttoptr(args[1], array.meminfo.type)
        context.nrt.incref(builder, view, array._getvalue())
        return array._getvalue()

    return view(view, types.intp), generate


def _doubles(g: Any) -> Any:
    """A contiguous array of doubles. `_compiled_doubles` returns one that already is as it is."""
    copy = np.empty(len(g))
    for i in range(len(g)):
        copy[i] = float(g[i])
    return copy


# Under NUMBA_DEBUGINFO, numba would warn that it cannot find the line of each lambda.
@overload(_doubles, strict=False, jit_options={"debug": False})
def _compiled_doubles(g: Any) -> Any:
    ready = isinstance(g, types.Array) and (g.dtype, g.ndim, g.layout) == (types.float64, 1, "C")
    return (lambda g: g) if ready else _doubles


@numba.njit
def _hand_in(s: State, returned: Any) -> bool:
    g = _doubles(returned)  # a call that returns an array also stops numba pruning `_retain`
    if len(g) != s.vectors.n:
        return False
    s.vectors.incoming, s.vectors.rows.g_trial = g.ctypes.data, INCOMING
    s.call.native_gradient = _retain(g)
    return True


@numba.njit
def _trial_point(s: State) -> Any:
    """An x that the objective may keep."""
    v = s.vectors
    x = numba.carray(row(v, v.rows.x_trial, 0), v.n)
    return _owned_by(x, s.call.native_point) if v.rows.x_trial == OUTGOING else x.copy()


@numba.njit
def _make_room(s: State) -> None:
    """Have the loop write the next point where the objective will get it, as `LendingHook` does.

    The last array will do again, unless the objective kept it.
    """
    v, owner = s.vectors, s.call.native_point
    if owner and _word_at(owner) == 1:  # its first word counts the references
        return
    point = np.empty(v.n + 2 * _MARGIN)
    start = numba.intp(point.ctypes.data) + 8 * _MARGIN
    v.outgoing, v.rows.x_trial = start - start % _CACHE_LINE, OUTGOING
    s.call.native_point = _retain(point)
    if owner:
        _release(owner)


@numba.njit
def _drop_gradient(s: State) -> None:
    if s.call.native_gradient:
        _release(s.call.native_gradient)
        s.call.native_gradient, s.vectors.rows.g_trial = 0, s.vectors.rows.scratch


@numba.njit
def _let_go(s: State) -> None:
    """Leave nothing of numba's in the state, so that Python can go on from it."""
    _drop_gradient(s)
    if s.call.native_point:
        _release(s.call.native_point)
        s.call.native_point, s.vectors.rows.x_trial = 0, s.vectors.rows.scratch


def _evaluation(fun: Any, jac: Any) -> Callable[..., bool]:
    """Typing fails for a value that is complex or an array, which Python then deals with."""

    def value_only(s: State, args: Any) -> bool:
        s.call.value = float(fun(_trial_point(s), *args))
        return True

    def joint(s: State, args: Any) -> bool:
        returned = fun(_trial_point(s), *args)
        s.call.value = float(returned[0])
        done = _hand_in(s, returned[1])
        _make_room(s)  # numba has dropped `returned` and x by now
        return done

    def apart(s: State, args: Any) -> bool:
        x, call, done = _trial_point(s), s.call, True
        call.value = 0.0 if call.wanted == GRADIENT else float(fun(x.copy(), *args))
        if call.wanted != VALUE and np.isfinite(call.value):
            done = _hand_in(s, jac(x, *args))
        _make_room(s)
        return done

    return numba.njit(value_only if jac is None else joint if jac is True else apart)


def _in_form(fun: Any, jac: Any, dtype: Any) -> tuple[Any, Any]:
    """As `Form.flat_objective`. The shape comes before the arguments, so any one will do."""

    @numba.njit
    def flat(g: Any, shape: Any) -> Any:
        whole = np.ascontiguousarray(np.asarray(g, dtype)).reshape(-1).view(np.float64)
        return whole if g.shape == shape else whole[:0]  # Python can say what is wrong with it

    def value(x: Any, shape: Any, *args: Any) -> Any:
        return fun(x.view(dtype).reshape(shape), *args)

    def joint(x: Any, shape: Any, *args: Any) -> Any:
        returned = fun(x.view(dtype).reshape(shape), *args)
        return returned[0], flat(returned[1], shape)

    def gradient(x: Any, shape: Any, *args: Any) -> Any:
        return flat(jac(x.view(dtype).reshape(shape), *args), shape)

    return numba.njit(joint if jac is True else value), numba.njit(gradient) if callable(
        jac
    ) else jac


def _catching(evaluate: Any, args_type: Any) -> Any:
    """Call `evaluate` with the arguments at an address. If it raises, leave the exception set for
    Python and return RAISED."""

    @intrinsic
    def call(typing_context: Any, s: Any, address: Any) -> Any:
        inner = types.Dispatcher(evaluate).get_call_type(typing_context, (s, args_type), {})
        compiled = evaluate.overloads[inner.args]

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([compiled.library])
            values = values[0], _read(context, builder, args_type, values[1])
            status, done = context.call_internal_no_propagate(
                builder, compiled.fndesc, inner, values
            )
            with builder.if_then(status.is_error, likely=False):
                python = context.get_python_api(builder)
                held = python.gil_ensure()
                context.call_conv.raise_error(builder, python, status)
                python.gil_release(held)
            outcome = context.cast(builder, done, types.boolean, types.float64)
            return builder.select(status.is_error, outcome.type(RAISED), outcome)

        return types.float64(s, types.intp), generate

    return call


def _compile_adapter(fun: Any, jac: Any, args_type: Any) -> Any:
    evaluate = _catching(_evaluation(fun, jac), args_type)

    def adapter(s: State) -> float:
        _drop_gradient(s)
        outcome = ODD if s.call.finished else evaluate(s, s.hooks.native_args)
        if outcome != DONE:
            _let_go(s)
        return outcome

    try:
        return numba.cfunc(types.float64(numba_type(State)))(adapter)
    except (NumbaError, TypeError, AttributeError):  # the last, if numba's internals have moved
        return None


def _compile_bind(fun: Any, jac: Any) -> Callable[..., tuple[int, Any]]:
    """`bind(buffer, args)` stores the arguments. It returns their adapter's address, or 0, and
    what must be kept for as long as the buffer is in use.

    numba's own dispatch on the types of `args` picks the adapter, far faster than Python could.
    """
    adapters: dict[Any, Any] = {}

    @intrinsic
    def store(typing_context: Any, address: Any, args: Any) -> Any:
        if args not in adapters:
            adapters[args] = _compile_adapter(fun, jac, args)
        adapter = adapters[args]

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            usable = adapter and context.get_abi_sizeof(values[1].type) <= BUFFER_BYTES
            if usable:
                pointer = builder.inttoptr(values[0], values[1].type.as_pointer())
                builder.store(values[1], pointer, align=1)
            context.nrt.incref(builder, args, values[1])
            found = context.get_constant(types.intp, adapter.address if usable else 0)
            views = _as_views(context, builder, args, values[1])
            return context.make_tuple(builder, signature.return_type, [found, views])

        return types.Tuple([types.intp, args])(types.intp, args), generate

    return numba.njit(lambda address, args: store(address, args), debug=False)


def _version(function: Any) -> Any:
    """An object that `recompile()` replaces, and that compiling for more types does not."""
    # As a plain dict, since an ordered one hashes its keys on the way, which is slow for types.
    return next(iter(dict.values(function.overloads)), None) if callable(function) else None


class _Adapters:
    """Those of one objective. They hold its machine code, so they last until it is recompiled."""

    def __init__(self, fun: Any, jac: Any, dtype: Any) -> None:
        self.fun, self.jac, self.dtype = fun, jac, dtype  # of x, if it has a form
        self.compiled: tuple[Any, Any, Any] = None, None, None

    def bind(self, address: int, args: tuple[Any, ...]) -> tuple[int, Any]:
        bind, of_fun, of_jac = self.compiled
        if bind is None or of_fun is not _version(self.fun) or of_jac is not _version(self.jac):
            parts = self.fun, self.jac
            bind = _compile_bind(*_in_form(*parts, self.dtype) if self.dtype else parts)
        adapter, views = bind(address, args)
        if bind is not self.compiled[0]:
            self.compiled = bind, _version(self.fun), _version(self.jac)
        return adapter, (bind, views)


_adapters = functools.lru_cache(maxsize=128)(_Adapters)


def _is_plain(value: Any) -> bool:
    """Whether numba types it inside a tuple as it would alone, and makes no copy to write back."""
    if type(value) in PLAIN_ARRAYS:
        return True
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    if isinstance(value, int):  # after a larger one, numba would take any in its place as unsigned
        return value.bit_length() < 64
    return isinstance(value, _PLAIN_SCALARS)


def connect(s: State, objective: Objective, form: Form | None, alive: list[Any]) -> bool:
    """Have the loop call the objective natively, and without the GIL, if it can be."""
    fun, jac, args, _, _, _ = objective
    dtype = None
    if form:
        fun, jac, args = users_own(fun), users_own(jac), (form.shape, *args)
        dtype = np.complex128 if form.is_complex else np.float64
    if not (
        isinstance(fun, Dispatcher)
        and (jac is None or jac is True or isinstance(jac, Dispatcher))
        and _is_plain(args)
    ):
        return False
    hooks, buffer = s.hooks, _Buffer()
    hooks.native_args = address = ctypes.addressof(buffer)
    try:
        adapter, held = _adapters(fun, jac, dtype).bind(address, args)
    except (NumbaError, TypeError, ValueError, OverflowError):  # arguments that numba cannot type
        return False
    if adapter:
        alive += held, buffer
        hooks.native_objective, s.releases_gil = adapter, True
    return adapter != 0
