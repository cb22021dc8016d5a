"""One problem, from its arguments to its result."""

from contextlib import ExitStack
from time import monotonic
from typing import Any

from scipy.optimize import OptimizeResult

from .arguments.imaginary import CURRENT_RUN
from .report import display
from .results import interruption, result
from .resuming import same_objective, state
from .running import extras
from .running.run import Run


def solve(run: Run) -> OptimizeResult:
    options, began = run.arguments.options, monotonic()
    outer = CURRENT_RUN.set(run.s)  # runs can nest
    try:
        if "resume" in options:
            state.take_up(run, options["resume"])
        if run.plan.has_extras or run.arguments.callback is not None:
            with ExitStack() as stack:
                extras.connect(run, stack)
                outcome = _complete(run, options)
        else:  # small solves would feel the cost of the stack
            outcome = _complete(run, options)
        if options.get("disp"):
            display(outcome)
        return outcome
    except BaseException as error:
        interruption.attach(error, run, monotonic() - began)
        raise
    finally:
        CURRENT_RUN.reset(outer)


def _complete(run: Run, options: dict[str, Any]) -> OptimizeResult:
    if "resume" in options:
        same_objective.check(run, options["resume"])
    run.before_skipping = state.set_aside
    run.connect()
    run.enter_loop()
    run.finish()
    return result.complete(run)
