"""All of a call's arguments, checked, in one record."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..definition import Definition
from . import jitted, values
from . import options as option_rules
from .bounds import Box, read_bounds
from .form import COMPLEX_GRADIENT, Form
from .objective import Objective, separate
from .space import HostSpace

_COLLECTIONS = tuple, list, dict


class Arguments(NamedTuple):
    """For another problem of the same kind, `_replace` the start or the objective's `args`."""

    method: Definition
    objective: Objective
    start: Any  # a vector of `objective.space`
    box: Box | None
    callback: Callable[..., Any] | None
    options: dict[str, Any]  # those that were given, as `option_table` reads them
    form: Form | None = None  # of x0, if it is not a real vector. All the above see one that is.

    def shown(self, row: Any) -> Any:
        """A copy of a vector, like x0, that the user may keep or overwrite."""
        return self.form.shown(row.copy()) if self.form else self.objective.space.copy(row)

    @property
    def gradient_hint(self) -> str:
        return COMPLEX_GRADIENT if self.form and self.form.is_complex else ""


def are_given(constraints: Any) -> bool:
    return bool(constraints) if isinstance(constraints, _COLLECTIONS) else constraints is not None


def read(
    method: Definition,
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    callback: Any,
    given: dict[str, Any],
) -> Arguments:
    options = option_rules.read(given)
    fun, jac = separate(fun, jac)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {callback!r:.60}")
    args = args if isinstance(args, tuple) else (args,)
    if jitted.is_typed(fun) or jitted.is_typed(jac):
        args = jitted.readable("args", args)
    if options.get("array_api"):
        from ..array_api.arrays import Arrays  # it needs an extra

        arrays = Arrays(x0, jac, options)
        box = None if bounds is None else arrays.read_bounds(bounds)
        objective = Objective(fun, jac, args, hess, hessp, arrays)
        return Arguments(method, objective, x0, box, callback, options)
    start, form = values.start(x0), None
    if start.ndim > 1 or start.dtype.kind == "c":
        form = Form(start.shape, start.dtype.kind == "c")
        start, options = form.flat("x0", start), form.flat_options(options)
        bounds = None if bounds is None else form.flat_bounds(bounds)
    box = None if bounds is None else read_bounds(bounds, start.size)
    objective = Objective(fun, jac, args, hess, hessp, HostSpace(start.size))
    if form:
        objective = form.flat_objective(objective)
    return Arguments(method, objective, start, box, callback, options, form)
