"""The callable that `scipy.optimize.minimize` takes as its `method`."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from numba import types
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._jit import EntryPoint
from .._state import Products, numba_type
from .options import OPTION_NAMES
from .policy import Policy
from .run import run

_PRACTICAL, _BARE = Policy(), Policy.published()
_RULE_SIGNATURE = types.float64(numba_type(Products))
_built_in: dict[str, "Method"] = {}
methods: Mapping[str, "Method"] = MappingProxyType(_built_in)


class _CustomName(str):
    """`shgo` lowers its method and wants '_custom'. So does lmfit, which would then go on,
    through `startswith`, to run Nelder-Mead in silence."""

    def startswith(self, *args: Any) -> bool:
        raise TypeError(
            "this caller takes a method's name, not a callable; "
            "with lmfit, use Minimizer.scalar_minimize(method=...)"
        )


class Method:
    """A conjugate-gradient method. Pass it to `minimize` as `method`, or call it directly."""

    def __init__(
        self,
        name: str,
        formula: str,
        default: Policy,
        published: Policy | None,
        rule: EntryPoint | None = None,
        beta: Callable[..., float] | None = None,
    ) -> None:
        self.name = self.__name__ = name
        self._default, self._published = default, published
        self._rule, self._beta = rule, beta
        notes = [
            "Here g is the gradient, p the previous one, d the previous direction and y = g - p. "
            "Unless stated, the new direction is -g + beta d.",
            f"Defaults: {default.describe()}.",
            *([f"With as_published=True: {published.describe()}."] if published else []),
            f"Options: {', '.join(OPTION_NAMES)}.",
        ]
        self.__doc__ = "\n\n".join([formula, *(textwrap.fill(note, 88) for note in notes)])

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        if constraints is not None and (
            not isinstance(constraints, list | tuple | dict) or constraints
        ):
            raise ValueError(
                f"{self.name} takes bounds but no constraints. SciPy's methods that do are "
                "'SLSQP', 'trust-constr', 'COBYLA' and 'COBYQA'."
            )
        return run(self, fun, x0, args, jac, bounds, callback, options)

    def lower(self) -> str:
        """For `scipy.optimize.shgo`, which treats its local method as a string."""
        return _CustomName("_custom")

    def __reduce__(self) -> tuple[Any, ...]:
        if self._beta is None:
            return _look_up, (self.name,)
        return from_beta, (self._beta, self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and (self.name, self._beta) == (other.name, other._beta)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<scipy_cgx method {self.name}>"


def _look_up(name: str) -> Method:
    return methods[name]


def define(
    reference: str, default: Policy = _PRACTICAL, published: Policy | None = _BARE
) -> Callable[[Callable[[Products], float]], Method]:
    """Turn a formula into a built-in method. Its docstring becomes the head of `help()`."""

    def register(formula: Callable[[Products], float]) -> Method:
        name = formula.__name__
        text = f"{inspect.getdoc(formula)}\n\n{textwrap.fill(f'Reference: {reference}.', 88)}"
        _built_in[name] = Method(
            name, text, default, published, EntryPoint(formula, _RULE_SIGNATURE)
        )
        return _built_in[name]

    return register


def from_beta(fn: Callable[..., float], name: str | None = None) -> Method:
    """Make a full method from a rule of your own: the new direction is `-g + beta * d_prev`.

    `fn(g, g_prev, d_prev)` gets copies of three arrays and returns beta. If beta is not finite, or
    the direction is not downhill, the run restarts from `-g`; with `as_published=True` it ends.
    `name` labels tables and plots, and is `fn`'s own by default. The method pickles if `fn` does.
    """
    if not callable(fn):
        raise TypeError(f"fn must be a function of (g, g_prev, d_prev), not {fn!r}")
    if name is None:
        name = getattr(fn, "__name__", type(fn).__name__)
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a non-empty string, not {name!r}")
    try:
        signature = inspect.signature(fn)
    except (TypeError, ValueError):
        pass  # a builtin may not say
    else:
        try:
            signature.bind(None, None, None)
        except TypeError:
            raise TypeError(f"fn must take (g, g_prev, d_prev), not {signature}") from None
    return Method(name, f"beta = {name}(g, p, d)", _PRACTICAL, _BARE, beta=fn)
