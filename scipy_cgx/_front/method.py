"""The callable that `scipy.optimize.minimize` takes as its `method`."""

import inspect
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from numba import types
from numpy.typing import ArrayLike

from .._numba.jit import EntryPoint
from .._numba.records import numba_type
from .._state import Products
from . import manual
from .arguments.reading import are_given, read
from .definition import Definition
from .policy import Policy
from .running.plan import plan_for
from .running.run import Run
from .solve import solve
from .users_rule import UsersRule, read_rule

if TYPE_CHECKING:  # scipy-stubs want a method to return this subclass, which only they have
    from scipy.optimize._minimize import OptimizeResult
else:
    from scipy.optimize import OptimizeResult

_PRACTICAL, _PUBLISHED = Policy(), Policy.published()
_RULE_SIGNATURE = types.float64(numba_type(Products))
_built_in: dict[str, "Method"] = {}
methods: Mapping[str, "Method"] = MappingProxyType(_built_in)


class _CustomName(str):
    """`shgo` lowers its method and wants '_custom'. So does lmfit, which would then go on,
    through `startswith`, to run Nelder-Mead in silence."""

    def startswith(self, *args: Any) -> bool:
        raise TypeError(
            "The library that you called takes only a method's name, not a callable. "
            "With lmfit, use Minimizer.scalar_minimize(method=...)"
        )


class Method:
    """The type of `auto`, `smr` and the other methods.

    Pass one to `scipy.optimize.minimize` as `method`, or call it directly, with the options as
    keywords. `help()` of a method gives its formula and options. To make one of your own, use
    `from_beta` or `from_direction`.
    """

    def __init__(self, definition: Definition, formula: str) -> None:
        self.name = self.__name__ = definition.name
        self._definition = definition
        self.__doc__ = manual.describe(definition, formula)

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        result: Any
        if has_constraints := are_given(constraints):
            from .._constraints import solve as constrained  # which most programs never need

            constrained.refuse_options(options)
        arguments = read(
            self._definition, fun, x0, args, jac, hess, hessp, bounds, callback, options
        )
        if has_constraints:
            result = constrained.solve(self, arguments, constraints, options)
        else:
            result = solve(Run(plan_for(arguments), arguments))
        return result

    def lower(self) -> str:
        """For `scipy.optimize.shgo`, which treats its local method as a string."""
        return _CustomName("_custom")

    def __reduce__(self) -> tuple[Any, ...]:
        rule = self._definition.rule
        if not isinstance(rule, UsersRule):
            return _look_up, (self.name,)
        return from_direction if rule.gives_direction else from_beta, (rule.fn, self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<scipy_cgx method {self.name}>"


def _look_up(name: str) -> Method:
    return methods[name]


def define(
    reference: str, default: Policy = _PRACTICAL, published: Policy | None = _PUBLISHED
) -> Callable[[Callable[[Products], float]], Method]:
    """Turn a formula into a built-in method. Its docstring becomes the head of `help()`."""

    def register(formula: Callable[[Products], float]) -> Method:
        name = formula.__name__
        text = f"{inspect.getdoc(formula)}\n\n{manual.fill(f'Reference: {reference}.')}"
        rule = EntryPoint(formula, _RULE_SIGNATURE)
        _built_in[name] = Method(Definition(name, default, published, rule), text)
        return _built_in[name]

    return register


def _from_rule(fn: Any, name: str | None, gives_direction: bool) -> Method:
    rule = read_rule(fn, gives_direction)
    if name is None:
        name = getattr(fn, "__name__", type(fn).__name__)
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a non-empty string, not {name!r}")
    formula = f"{'direction' if gives_direction else 'beta'} = {name}(g, p, d)"
    return Method(Definition(name, _PRACTICAL, _PUBLISHED, rule), formula)


def from_beta(fn: Callable[..., float], name: str | None = None) -> Method:
    """Make a method from your own formula for beta. The new direction is `-g + beta * d_prev`.

    `fn(g, g_prev, d_prev)` gets copies of the gradient, the previous gradient and the previous
    direction, and returns beta. To get any of the following too, give `fn` a further parameter of
    that name, without a default value:

    - `s`, the last step, `x - x_prev`, and `y`, which is `g - g_prev`
    - `step`, the multiple of `d_prev` that the line search took
    - `f` and `f_prev`, the values at both ends of that step, and `nit`, the steps taken so far

    If beta is not finite, or the direction is not downhill, the run restarts from `-g`. With
    `as_published=True` it ends instead. You get a warning if beta is not finite three times in a
    row. A run that proves slow goes on in rescaled variables, unless you pass `rescale=False`.

    `name` labels the method in tables and plots, and is `fn`'s name by default. The method can be
    pickled if `fn` can.
    """
    return _from_rule(fn, name, gives_direction=False)


def from_direction(fn: Callable[..., ArrayLike], name: str | None = None) -> Method:
    """Make a method from your own formula for the whole new direction.

    `fn` gets the same arguments as in `from_beta`, but returns a vector. Use this for a formula
    that is not of the form `-g + beta * d_prev`, such as a spectral or three-term one. The first
    direction is `-g`, and so is the direction after a restart.
    """
    return _from_rule(fn, name, gives_direction=True)
