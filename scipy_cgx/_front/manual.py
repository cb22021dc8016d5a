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
    "Here g is the gradient, p the previous one, d the previous direction and y = g - p. "
    "Unless stated, the new direction is -g + beta d."
)
_DEFAULT_STOP = (
    "If you give no tolerance (tol, gtol or ftol), success means that x is a local minimiser as "
    "far as the values of f can show, in any units. The largest element of the gradient is then "
    "at most 1e-5 too, unless rounding or noise in f prevents that."
)
_RESCALING = (
    "The rule starts in your variables. If it proves slow, the solver rescales them by a BFGS "
    "estimate of the Hessian, with or without a tolerance. From then on the rule restarts every "
    "third step, when that estimate is updated, and steepest descent does about as well as any "
    "rule. So the gain is the rescaling's, not the formula's. To study the formula itself, pass "
    "rescale=False."
)
_CALL = """\
Call
----
scipy.optimize.minimize(fun, x0, args, method={name}, jac=..., bounds=..., options=...)
{name}(fun, x0, args=(), jac=None, hess=None, hessp=None, bounds=None, constraints=(),
    callback=None, **options)

fun(x, *args) returns a real number. jac is a function that returns the gradient, True if
fun returns (value, gradient), or None for finite differences. x0 may be complex, and in
a direct call of any shape. For a complex x the gradient is df/dRe + i df/dIm.

callback gets a copy of x after each iteration. If its one parameter is named
intermediate_result, it gets a result with x, fun, jac, nit and nfev instead. It can end
the run by raising StopIteration."""
_RESULT = """\
Result
------
x, fun, jac : the point, and the value and gradient there; after a failure, the best seen
success, status, message : as in SciPy
reason : why the run ended, in a word, such as 'gtol', 'minimum' or 'maxiter'
nit, nfev, njev, nrestart : the counts of iterations, calls, gradients and restarts
active_mask : with bounds, -1 or 1 for each variable on its lower or upper one, else 0
constr_violation, v : with constraints, their largest violation and their multipliers
{own}state : what the option resume needs
An exception that ends a run carries the result so far, as error.partial_result."""
_FIELDS_OF_AUTO = """\
nhev : the calls of hess or hessp, if one is given
hess_inv : the inverse Hessian; hess_inv.measured says whether it is more than an estimate
"""
_FIELDS_OF_A_RULE = """\
rescaled_at : the iteration from which the variables were rescaled, or None
hess_inv : the inverse Hessian, if the run measured it in order to check x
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
