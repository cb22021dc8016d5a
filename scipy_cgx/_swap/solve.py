"""One swapped solve, from the arguments of SciPy's solver to the result that its caller expects."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._check.describing import AFFORDABLE
from .._front.arguments.objective import separate
from .._front.method import Method
from .._front.report import display
from .._front.resuming.same_objective import Vouched
from .._front.running.supervision import BY_VALUES_UP_TO, DENSE_UP_TO, MEASURED_UP_TO, TOLERANCES
from .._methods import auto
from .call import Call
from .dtypes import in_dtype, scipys_dtype
from .hess_inv import Secants, with_hess_inv
from .options import callers_choices
from .outcome import HALTED, restate
from .solvers import BFGS, L_BFGS_B, NEWTON_CG, SLSQP, TNC


class _Observer:
    """SciPy has wrapped the callback, of either style, into a function of a result. TNC's it has
    not, nor SLSQP's in older releases: those take x, and their `StopIteration` is an error."""

    def __init__(self, call: Call, secants: Secants | None) -> None:
        self.callback, self.secants = call.callback, secants
        self.gets_only_x = call.solver in (TNC, SLSQP) and not hasattr(
            call.callback, "stop_iteration"
        )
        self.error: StopIteration | None = None

    def __call__(self, intermediate_result: OptimizeResult) -> None:
        if self.secants is not None:
            self.secants.step_to(intermediate_result.x)
        try:
            if self.callback is not None:
                self.callback(intermediate_result.x if self.gets_only_x else intermediate_result)
        except StopIteration as error:
            self.error = error if self.gets_only_x else None
            raise


def solve(method: Method, overrides: dict[str, Any], call: Call) -> OptimizeResult:
    solver = call.solver
    x0 = np.asarray(call.x0).ravel()  # the fmin functions take any shape, and any sequence of args
    chosen = callers_choices(call, x0.size, method, overrides)
    displays = chosen.pop("disp", False)
    # Callers of L-BFGS-B and TNC rely on their tests of f when they ask for too small a gradient.
    stall_converges = (
        solver in (L_BFGS_B, TNC)
        and not TOLERANCES.isdisjoint(chosen)
        and (solver is TNC or chosen.get("ftol") != 0)
        and TOLERANCES.isdisjoint(overrides)
    )
    of_steps = {
        name: chosen.pop(name) for name in solver.step_tolerances.values() if name in chosen
    }

    dtype = scipys_dtype(call, x0)
    fun, jac = separate(call.fun, call.jac if callable(call.jac) else None)
    fun, jac = in_dtype(fun, dtype), in_dtype(jac, dtype)
    secants = None
    if solver in (BFGS, L_BFGS_B) and method != auto and jac is not None and x0.size:
        secants = Secants(x0.size)
        fun, jac = secants.watch(fun, jac)
    observer = _Observer(call, secants)
    named = {
        "args": () if call.args is None else tuple(call.args),
        "jac": jac,
        "hess": in_dtype(call.hess, dtype),
        "hessp": in_dtype(call.hessp, dtype, vectors=2),
        "bounds": call.bounds,
        "callback": None if call.callback is None and secants is None else observer,
        **chosen,
        **overrides,
    }

    # BFGS's callers take standard errors from hess_inv, which its n by n matrix often gets right.
    measures = solver is BFGS and method == auto and "measure_hessian" not in named
    if measures and x0.size <= (BY_VALUES_UP_TO if jac is None else DENSE_UP_TO):
        named["measure_hessian"] = True

    result: OptimizeResult = method(fun, x0, **named)
    is_affordable = jac is not None and x0.size <= min(AFFORDABLE * result.nfev, MEASURED_UP_TO)
    is_untried = measures and "measure_hessian" not in named
    if is_untried and is_affordable and result.success and not result.hess_inv.measured:
        result = method(
            fun,
            result.x,
            **named | {"callback": None},
            measure_hessian=True,
            resume=Vouched(result),
        )
    if of_steps and result.reason == "gtol" and TOLERANCES.isdisjoint(chosen | overrides):
        # Only here, at a minimiser, do short steps of ours mean what those of Newton's do.
        verdict = {key: result[key] for key in ("success", "status", "reason", "message")}
        result = method(fun, result.x, **named, **of_steps, gtol=0, resume=Vouched(result))
        if result.status != HALTED:
            result.update(verdict)
    if observer.error:
        vars(observer.error)["partial_result"] = result
        raise observer.error

    result = OptimizeResult(result)
    result.pop("state", None)  # nothing can resume from it, and libraries store their results
    restate(call, result, stall_converges)
    if solver is NEWTON_CG:
        result.setdefault("nhev", 0)
    elif solver is SLSQP:
        result["multipliers"] = np.zeros(0)  # one for each constraint
    if displays:  # SLSQP prints a failure too, where the others warn of it
        display(OptimizeResult(result, success=True) if solver is SLSQP else result)
    return with_hess_inv(solver, result, secants)
