"""The methods in a comparison: reading the user's list, and giving each one a fair run."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.sparse import issparse

from .._front.method import Method
from .._front.method import methods as our_methods
from .._front.users_rule import UsersRule
from ..problems._problem import Vector
from . import _cg_descent
from ._digest import digest
from ._rules import Rules

_TINY = 1e-300  # for tests that 0 would not switch off
# For each of SciPy's methods: the shared settings that it takes, under its own names, and the
# options that switch off its other stopping tests.
_SCIPY: dict[str, tuple[dict[str, str], dict[str, float]]] = {
    "CG": ({"gtol": "gtol", "norm": "norm", "maxiter": "maxiter"}, {}),
    "BFGS": ({"gtol": "gtol", "norm": "norm", "maxiter": "maxiter"}, {}),
    "L-BFGS-B": ({"gtol": "tol", "maxiter": "maxiter", "maxfun": "maxfun"}, {"ftol": 0}),
    "TNC": ({"maxfun": "maxfun"}, {"gtol": 0, "ftol": 0, "xtol": 0}),
    "Newton-CG": ({"maxiter": "maxiter"}, {"xtol": _TINY}),
    "SLSQP": ({"maxiter": "maxiter"}, {"ftol": _TINY}),
    "trust-constr": ({"gtol": "tol"}, {"xtol": 1e-16, "maxiter": np.inf}),
    "Nelder-Mead": ({"maxfev": "maxfun"}, {"xatol": 0, "fatol": 0}),
    "Powell": ({"maxfev": "maxfun"}, {"ftol": 0}),
    "COBYLA": ({"maxiter": "maxfun"}, {"tol": 1e-14}),
    "COBYQA": ({"maxiter": "maxiter", "maxfev": "maxfun"}, {"final_tr_radius": 1e-14}),
}
SCIPY_METHODS = tuple(_SCIPY)
_DERIVATIVE_FREE = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA")
_UNBOUNDED = ("CG", "BFGS", "Newton-CG")
_NEED_A_HESSIAN = ("dogleg", "trust-ncg", "trust-exact", "trust-krylov")
# What `minimize` always passes to a callable, which may therefore require it.
_UNUSED = {"args": (), "hess": None, "hessp": None, "constraints": ()}
_SHARED = ("gtol", "tol", "norm", "maxiter", "maxfun", "maxfev", "workers")
_FROM_PROBLEM = ("jac", "bounds", "callback")


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    solver: str  # the method and its options as text, then a digest of any code of the user's
    method: Any  # one of ours, a key of _SCIPY, or the user's callable
    options: dict[str, Any]

    @property
    def is_ours(self) -> bool:
        return isinstance(self.method, Method)

    @property
    def is_cg_rule(self) -> bool:
        return _is_cg_rule(self.method)

    @property
    def is_scipys(self) -> bool:
        return isinstance(self.method, str)

    @property
    def is_users(self) -> bool:
        return not (self.is_ours or self.is_scipys or self.method is _cg_descent.cg_descent)

    @property
    def takes_bounds(self) -> bool:
        if self.is_scipys:
            return self.method not in _UNBOUNDED
        return self.is_ours or bool(_taken_by(self.method, {"bounds": None}))

    def solve(
        self, fun: Any, x0: Vector, jac: Any, bounds: Bounds | None, callback: Any, rules: Rules
    ) -> Any:
        # With differences, a method's own test is on an estimate: keep it from just missing.
        gtol = rules.gtol if jac else rules.gtol / 2
        shared = {"gtol": gtol, "norm": rules.norm, "maxiter": rules.maxiter}
        if self.is_ours:
            options = shared | {"maxfun": rules.maxfun, "bounds": bounds} | self.options
            return self.method(fun, x0, jac=jac, callback=callback, **options)
        tol = gtol / x0.size ** (1 / rules.norm)  # a max-norm this small implies the rule
        if self.is_scipys:
            shared |= {"tol": tol, "maxfun": rules.maxfun}
            names, others_off = _SCIPY[self.method]
            options = {own: shared[name] for own, name in names.items()} | others_off | self.options
            scheme = options.pop("jac", None)  # minimize takes its kind of differences apart
            jac = None if self.method in _DERIVATIVE_FREE else jac or scheme
            return minimize(
                fun,
                x0,
                method=self.method,
                jac=jac,
                bounds=bounds,
                callback=callback,
                options=options,
            )
        keywords = {"jac": jac, "bounds": bounds, "callback": callback, "tol": tol}
        return self.method(
            fun, x0, **_taken_by(self.method, keywords | shared | _UNUSED) | self.options
        )


def _is_cg_rule(method: Any) -> bool:
    return isinstance(method, Method) and not method._definition.default.learns_curvature


def _is_users_code(value: Any) -> bool:
    if isinstance(value, Method):
        return isinstance(value._definition.rule, UsersRule)
    # A sparse preconditioner is no code, but `_describe` cannot tell one from another.
    return issparse(value) or (callable(value) and value is not _cg_descent.cg_descent)


def _taken_by(method: Callable[..., Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of `keywords` that a callable accepts."""
    parameters = inspect.signature(method).parameters
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    taken = {name: value for name, value in keywords.items() if takes_all or name in parameters}
    if "gtol" in taken and "tol" not in parameters:
        taken.pop("tol", None)
    if "gtol" in taken and "norm" not in taken:
        taken["gtol"] = keywords["tol"]
    return taken


def _describe(value: Any) -> str:
    """Text that is the same in every process and release, since saved runs are matched by it."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    if isinstance(value, Method):
        return value.name
    if isinstance(value, functools.partial):
        return _with_options(_describe(value.func), value.keywords, value.args)
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(_describe, value))}]"
    if isinstance(value, np.ndarray):
        return f"array#{hashlib.sha256(value.astype('<c16').tobytes()).hexdigest()[:10]}"
    return getattr(value, "__name__", type(value).__name__)


def _with_options(name: str, options: Mapping[str, Any], args: tuple[Any, ...] = ()) -> str:
    parts = [*map(_describe, args), *(f"{k}={_describe(options[k])}" for k in sorted(options))]
    return f"{name}({' '.join(parts)})" if parts else name


def _look_up(name: str) -> Any:
    known: dict[str, Any] = {own.lower(): own for own in _SCIPY} | dict(our_methods)
    if name.upper() == _cg_descent.NAME:
        _cg_descent.package()
        return _cg_descent.cg_descent
    if name.lower() in _NEED_A_HESSIAN:
        raise ValueError(f"{name} needs a Hessian, which problems do not have")
    if name.lower() not in known:
        raise ValueError(
            f"unknown method {name!r}; the choices are {', '.join(our_methods)}, "
            f"SciPy's {', '.join(_SCIPY)}, and {_cg_descent.NAME}"
        )
    return known[name.lower()]


def _has_options(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _entrant(label: Any, entry: Any) -> Entrant:
    method, options = entry if _has_options(entry) else (entry, {})
    if isinstance(method, str):
        method = _look_up(method)
    elif not callable(method):
        raise TypeError(
            f"a method must be a name, a callable or a pair (method, options), not {entry!r:.60}"
        )
    for name in _SHARED:
        if name in options:
            raise ValueError(
                f"{name!r} cannot be an option of one method: 'gtol', 'norm', 'maxiter', 'maxfun' "
                "and 'workers' are arguments of compare, and hold for every run"
            )
    solver = _with_options(method if isinstance(method, str) else _describe(method), options)
    if not (label is None or (isinstance(label, str) and label.strip())):
        raise TypeError(f"a method's label must be a non-empty string, not {label!r:.60}")
    if label is None and method is _cg_descent.cg_descent:
        label = _with_options(_cg_descent.NAME, options)
    if isinstance(method, functools.partial) and isinstance(method.func, Method):
        fixed = {k: v for k, v in method.keywords.items() if k not in (*_SHARED, *_FROM_PROBLEM)}
        method, options = method.func, fixed | dict(options)
    label = label or solver
    if code := tuple(filter(_is_users_code, (method, *(options[k] for k in sorted(options))))):
        solver += f" #{digest(code)}"
    if _is_cg_rule(method):
        # Rescaling the variables helps every rule about equally, and would hide their differences.
        options = {"rescale": False} | dict(options)
    return Entrant(label, solver, method, dict(options))


def read_entrants(methods: Any) -> list[Entrant]:
    if isinstance(methods, Mapping):
        entrants = [_entrant(label, entry) for label, entry in methods.items()]
    elif isinstance(methods, str) or _has_options(methods) or not isinstance(methods, Iterable):
        entrants = [_entrant(None, methods)]
    else:
        entrants = [_entrant(None, entry) for entry in methods]
    if not entrants:
        raise ValueError("'methods' is empty")
    return entrants
