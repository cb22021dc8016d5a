"""Reading x0, the bounds and the preconditioner where they are, and refusing what cannot work."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator

from ..._vectors.array_api.library import Jax, Library, Torch, compat
from ..._vectors.array_api.operations import Array
from ..arguments import bounds as host_bounds
from ..arguments.values import reals
from ..report import warn

_NO_DIFFERENCES = "finite differences are not available. Pass a gradient from autodiff"
_REFUSED = {
    "finite_diff": _NO_DIFFERENCES,
    "eps": _NO_DIFFERENCES,
    "finite_diff_rel_step": _NO_DIFFERENCES,
    "workers": "it is for finite differences, which are not available. Leave it out",
    "threads": "the array library does the arithmetic. Set the number of threads there",
    "check_gradient": "it needs NumPy arrays. Check a small case without array_api",
    "hess_inv0": "it is a NumPy matrix. Give 'preconditioner' a function or a diagonal",
    "resume": "such a run keeps no state. Start again from its x",
}
_AMBIGUOUS = (
    "These bounds could be (lower, upper) or a pair for each variable. Pass a list of two tuples, "
    "or scipy.optimize.Bounds."
)
_HARMLESS = {"workers": 1, "threads": 1, "check_gradient": False}


def check_options(jac: Any, options: dict[str, Any]) -> None:
    if jac is None:
        raise ValueError(
            f"array_api=True needs jac: {_NO_DIFFERENCES}, such as jax.value_and_grad(fun) with "
            "jac=True."
        )
    for name, why in _REFUSED.items():
        if name in options and not (name in _HARMLESS and options[name] == _HARMLESS[name]):
            raise ValueError(f"'{name}' does not work with array_api=True: {why}.")


def library_of(x0: Any, maxtime: float = math.inf) -> Library:
    if not compat.is_array_api_obj(x0):
        raise TypeError(
            "With array_api=True, x0 must be one array, of JAX, PyTorch, Dask or another library "
            f"that follows the array API standard, not {x0!r:.60}. Flatten a tree of parameters."
        )
    xp = compat.array_namespace(x0)
    if x0.dtype not in (xp.float32, xp.float64):
        raise TypeError(
            f"With array_api=True, x0 must be float32 or float64, not {x0.dtype}: convert it"
        )
    if 0 in x0.shape:
        raise ValueError("x0 is empty: there is nothing to minimise")
    if compat.is_dask_array(x0):
        from ..._vectors.array_api.dask_library import Dask

        return Dask(x0, maxtime)
    if compat.is_torch_array(x0) or compat.is_jax_array(x0):
        return (Torch if compat.is_torch_array(x0) else Jax)(x0)
    try:  # many a library can do this although it declares an older version
        xp.where(xp.asarray(True), 0.0, xp.asarray(1.0, dtype=x0.dtype))
    except (TypeError, AttributeError) as error:
        raise TypeError(
            "array_api=True needs version 2024.12 of the array API standard, or a later one. "
            f"x0's library has {getattr(xp, '__array_api_version__', 'none')}: upgrade it."
        ) from error
    return Library(x0)


def _broadcast(library: Library, name: str, value: Any) -> Array:
    with library.unchecked():
        return library.broadcast(name, value if library.owns(value) else reals(name, value))


def _is_side(library: Library, value: Any) -> bool:
    is_on_host = np.isscalar(value) or isinstance(value, np.ndarray)
    return value is None or is_on_host or library.owns(value)


def _could_be_a_pair(library: Library, side: Any) -> bool:
    variables = library.shape if library.owns(side) else (library.size,)
    return getattr(side, "shape", ()) == (2,) == variables


def _sides(library: Library, bounds: Any) -> tuple[Any, Any] | None:
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    if library.owns(bounds) and tuple(bounds.shape) == (library.size, 2):
        return bounds[:, 0], bounds[:, 1]
    is_two = isinstance(bounds, tuple | list) and len(bounds) == 2
    if is_two and all(_is_side(library, side) for side in bounds):
        if not all(_could_be_a_pair(library, side) for side in bounds):
            return bounds[0], bounds[1]
        if isinstance(bounds, tuple) or any(map(library.owns, bounds)):
            raise ValueError(_AMBIGUOUS)
        warn(f"{_AMBIGUOUS} A list of NumPy arrays is read as pairs, as SciPy reads it.")
    if compat.is_array_api_obj(bounds) and not isinstance(bounds, np.ndarray):
        raise ValueError(
            f"An array of bounds must be of x0's library and have shape ({library.size}, 2). "
            "Or pass (lower, upper)."
        )
    return host_bounds.read_bounds(bounds, library.size)


def _side(library: Library, name: str, given: Any, missing: float) -> Array:
    side = _broadcast(library, name, missing if given is None else given)
    with library.unchecked():
        if library.any(unset := library.xp.isnan(side)):
            return library.settle(library.xp.where(unset, missing, side))
    return side


def read_bounds(library: Library, bounds: Any) -> tuple[Array, Array] | None:
    """SciPy's forms, or (lower, upper), each None, a number or an array."""
    sides = _sides(library, bounds)
    if sides is None:
        return None
    lower = _side(library, "The lower bound", sides[0], -math.inf)
    upper = _side(library, "The upper bound", sides[1], math.inf)
    if library.any(lower > upper):
        raise ValueError("An upper bound is less than the corresponding lower bound.")
    if library.any((lower == math.inf) | (upper == -math.inf)):
        raise ValueError("bounds leave no finite value: a lower one is inf or an upper one -inf")
    return (lower, upper) if library.any((lower > -math.inf) | (upper < math.inf)) else None


def read_preconditioner(library: Library, given: Any) -> Callable[[Array], Any]:
    if callable(given) and not isinstance(given, LinearOperator):
        return given
    shape = tuple(given.shape) if hasattr(given, "shape") else np.shape(given)
    on_host = isinstance(given, LinearOperator) or scipy.sparse.issparse(given)
    if on_host or shape not in (library.shape, (library.size,)):
        raise ValueError(
            "With array_api=True, 'preconditioner' must be a function or a diagonal of x0's shape "
            f"{library.shape}, not a {type(given).__name__} of shape {shape}. "
            "For a matrix M in x0's library, pass lambda v: M @ v."
        )
    diagonal = _broadcast(library, "'preconditioner'", given)
    if library.any(~(library.xp.isfinite(diagonal) & (diagonal > 0))):
        raise ValueError(
            "'preconditioner' is not positive definite: a diagonal entry is not positive and finite"
        )
    return lambda vector: diagonal * vector
