"""The text of `help(method)`."""

import dataclasses
import functools
import math
import textwrap

from .arguments.option_table import OPTIONS, learns_curvature
from .arguments.options import QUASI_NEWTON_C2
from .definition import Definition
from .users_rule import UsersRule

WIDTH = 88
_NOTATION = (
    "Here g is the gradient, p the previous gradient, d the previous direction and y = g - p. "
    "A dot product is written g.p, and |g| is the 2-norm of a vector or the absolute value of a "
    "number. Unless another formula is given, the new direction is -g + beta d. To restart is to "
    "drop d and go on along -g."
)
_DEFAULT_STOP = (
    "If you give no tolerance (tol, gtol or ftol), the run goes on until the gradient is small "
    "and f has stopped falling. It then spends some more calls on checking that x is a local "
    "minimiser, as far as the values of f can show and whatever the units. After a success, the "
    "largest element of the gradient is at most 1e-5 too, unless rounding or noise in f prevents "
    "that."
)
_RESCALING = (
    "The run starts in your variables. If it proves slow, the solver rescales them by a BFGS "
    "estimate of the Hessian, whether or not you gave a tolerance. From then on the run restarts "
    "every third step, when that estimate is updated, and steepest descent does about as well as "
    "any formula. So the gain comes from the rescaling, and not from the formula. To study the "
    "formula itself, pass rescale=False."
)
_CALL = """\
Call
----
scipy.optimize.minimize(fun, x0, args, method={name}, jac=..., bounds=..., options=...)
{name}(fun, x0, args=(), jac=None, hess=None, hessp=None, bounds=None, constraints=(),
    callback=None, **options)

fun(x, *args) returns a real number. jac is a function that returns the gradient, True if
fun returns (value, gradient), or None for finite differences. x0 may be complex, and
the gradient is then df/dRe + i df/dIm. In the second form of call, x0 may have any shape.

callback gets a copy of x after each iteration. If its one parameter is named
intermediate_result, it gets a result with x, fun, jac, nit and nfev instead. It can end
the run by raising StopIteration."""
_RESULT = """\
Result
------
x, fun, jac : the final point (after a failure, the best), and its value and gradient
success, status, message : as in SciPy
reason : why the run ended, in a word, such as 'gtol', 'minimum' or 'maxiter'
nit, nfev, njev, nrestart : the counts of iterations, calls, gradients and restarts
active_mask : with bounds, -1 for a variable on its lower bound, 1 on its upper, else 0
constr_violation, v : with constraints, their largest violation and their multipliers
{own}state : what the option resume needs in order to continue this run
An exception that ends a run carries the result so far, as error.partial_result."""
_FIELDS_OF_AUTO = """\
nhev : the calls of hess or hessp, if one is given
hess_inv : the inverse Hessian. Take standard errors from it only if hess_inv.measured is
    true, which means that they were judged right to 10%. See the option measure_hessian.
"""
_FIELDS_OF_A_RULE = """\
rescaled_at : the iteration from which the variables were rescaled, or None
hess_inv : the inverse Hessian, if the run formed the Hessian in order to check x. Take
    standard errors from it only if hess_inv.measured is true.
"""
_EXAMPLE = """\
Example
-------
>>> import scipy_cgx as cgx
>>> from scipy.optimize import minimize
>>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [0, 0], method={name})
>>> result.success, result.x.round(4)
(True, array([ 1., -2.]))"""


@functools.cache  # all methods share most of their text, and it is made on import
def fill(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=indent, subsequent_indent=indent)


def _defaults(method: Definition) -> list[str]:
    default, published = method.default, method.published
    if published is None:
        with_pairs = dataclasses.replace(default, c2=QUASI_NEWTON_C2, powell=False)
        return [
            f"By default {with_pairs.describe()}",
            f"With memory=0 {default.describe()}",
            _DEFAULT_STOP,
        ]
    limit = f", or after {published.maxiter} iterations" if published.maxiter else ""
    norm = "largest element" if published.norm == math.inf else f"{published.norm:g}-norm"
    return [
        f"By default {default.describe()}",
        _RESCALING,
        _DEFAULT_STOP,
        f"With as_published=True {published.describe()} It does not rescale the variables, and "
        f"it stops when the {norm} of the gradient is at most {published.gtol:g}{limit}.",
    ]


def _options(method: Definition) -> str:
    lines = ["Options", "-------"]
    for name, option in OPTIONS.items():
        if option.taken_by(method):
            lines.append(f"{name} : default {option.default}" if option.default else name)
            lines.append(fill(option.meaning, "    "))
    return "\n".join(lines)


def describe(method: Definition, formula: str) -> str:
    name = "method" if isinstance(method.rule, UsersRule) else f"cgx.{method.name}"
    fields = _RESULT.format(own=_FIELDS_OF_AUTO if learns_curvature(method) else _FIELDS_OF_A_RULE)
    notes = map(fill, [_NOTATION, *_defaults(method)])
    usage = _CALL.format(name=name), fields, _EXAMPLE.format(name=name)
    return "\n\n".join([formula, *notes, *usage, _options(method)])
