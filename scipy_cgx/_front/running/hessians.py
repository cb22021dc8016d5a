"""Connecting a run to second derivatives: `hess`, `hessp` and `hess_sparsity`."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._hessian.sparse.pattern import symmetric_pattern
from ..._state import State
from ..arguments.reading import Arguments
from ..report import warn

# Calls, after which a run is slow enough to try a factored Hessian
SLOW_CALLS, SLOW_IF_TOLD = 60, 25  # the second if there is no pattern to search for
# Variables, between which a pattern is searched for. Fewer need none, and more would not fit.
LEAST_VARIABLES, MOST_VARIABLES = 50, 2_000_000


def _read_sparsity(given: Any, n: int) -> Any:
    """A pattern, or whether to look for one."""
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, str) and given.strip().lower() == "auto":
        return True
    entries = given if sparse.issparse(given) else np.asarray(given)
    if entries.dtype.kind not in "bfiu" or not entries.shape:
        error = ValueError if isinstance(given, str) else TypeError
        raise error(f"'hess_sparsity' must be 'auto', False or a matrix, not {given!r:.60}")
    if entries.shape != (n, n):
        raise ValueError(f"'hess_sparsity' must have shape ({n}, {n}), not {entries.shape}")
    pattern = sparse.csr_array(entries, dtype=bool, copy=True)
    pattern.data[:] = True  # a stored zero may be a Hessian's at one point only
    return symmetric_pattern(pattern)


def functions(arguments: Arguments) -> dict[str, Any]:
    """A string or an update strategy asks for an estimate, and the run makes its own."""
    objective = arguments.objective
    if not (callable(objective.hess) or callable(objective.hessp)):
        return {}
    uses_them = arguments.method.default.learns_curvature and objective.jac is not None
    if not uses_them or arguments.options.get("array_api"):
        return {}
    both = {"hess": objective.hess, "hessp": objective.hessp}
    return {name: function for name, function in both.items() if callable(function)}


def plan(s: State, arguments: Arguments) -> Any:
    """Say when the run counts as slow. Returns the user's pattern, or whether to look for one."""
    n, options = s.vectors.n, arguments.options
    # Whoever sets `memory` has budgeted the run's storage, which a factor may exceed many times.
    sparsity = _read_sparsity(options.get("hess_sparsity", "memory" not in options), n)
    is_declared = not isinstance(sparsity, bool)
    is_told = is_declared or "hess" in functions(arguments)
    if (
        s.settings.scheme
        or not (s.settings.may_rescale and s.settings.memory)
        or options.get("array_api")
        or n > MOST_VARIABLES
    ):
        if is_declared:
            warn(
                f"'hess_sparsity' is ignored: it needs a gradient and at most {MOST_VARIABLES:,} "
                "variables, and does not work with memory=0, rescale=False, 'preconditioner' or "
                "'array_api'"
            )
    elif n > LEAST_VARIABLES and (is_told or sparsity):
        s.progress.check.slow_at = SLOW_IF_TOLD if is_told else SLOW_CALLS
    elif is_told and n > s.settings.memory:  # or the pairs can hold a whole Hessian
        s.progress.check.slow_at = SLOW_CALLS
    return sparsity
