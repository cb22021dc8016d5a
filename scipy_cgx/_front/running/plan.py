"""What the method and the options decide. Problems that differ only in x0 and `args` share it."""

import math
from typing import Any

import numpy as np

from ..._loop.solver import SOLVER
from ..._numba.records import address
from ..._searches import SEARCHES
from ..._state import FORWARD, State
from ..._vectors.kernels.passes import kernel_for
from ..arguments import options as option_rules
from ..arguments.reading import Arguments
from ..arguments.space import HostSpace
from ..policy import set_search
from ..report import warn
from ..users_rule import UsersRule
from . import hessians, memory, supervision, workspace
from .observer import wants_result

# With a Python objective and short vectors, handing the GIL to and fro costs more than it frees.
RELEASES_GIL_FROM = 50_000
MOST_PLANS = 128
WATCHING_OPTIONS = frozenset({"return_all", "history", "progress", "iprint", "xrtol"})
EXTRA_OPTIONS = WATCHING_OPTIONS | {"workers", "threads", "finite_diff", "check_gradient"}
_plans: dict[Any, "Plan"] = {}


class Plan:
    """No run may change it. It may read of the objective and the box only what `plan_for` does."""

    def __init__(self, arguments: Arguments) -> None:
        method, options, jac = arguments.method, arguments.options, arguments.objective.jac
        space, rule, bounded = arguments.objective.space, method.rule, arguments.box is not None
        policy = option_rules.policy_of(method, options)
        if not policy.learns_curvature:  # scripts written for L-BFGS-B pass it
            options = {name: value for name, value in options.items() if name != "maxcor"}
        s = State.from_buffer_copy(policy.initial_state)
        s.vectors.n, settings = space.n, s.settings
        search = SEARCHES[options.get("line_search", policy.line_search)]
        set_search(s, search.name)
        option_rules.apply(settings, options, policy, method.name, space.n)
        self._steps = _choose_steps(s, options)  # the state points at them
        if jac is None:
            settings.scheme = s.progress.differences.scheme = options.get("finite_diff", FORWARD)
            settings.adapts_scheme = "finite_diff" not in options
        settings.separate_jac = callable(jac)

        preconditioned, users_rule = "preconditioner" in options, isinstance(rule, UsersRule)
        self.preconditioner = (
            option_rules.preconditioner(method, options, space) if preconditioned else None
        )
        settings.rule_gives_direction = isinstance(rule, UsersRule) and rule.gives_direction
        keeps_x_prev = isinstance(rule, UsersRule) and "s" in rule.extras
        settings.default_stop = settings.checks and supervision.TOLERANCES.isdisjoint(options)
        # `tol` is a wish for accuracy, which a minimiser satisfies. `gtol` is a demand.
        self.accepts_minimum = "tol" in options and "gtol" not in options
        # A user's rule sees vectors, which only on the host can be put in the metric's terms.
        may_rescale = settings.rescales and not (users_rule and options.get("array_api"))
        if options.get("rescale") and not may_rescale:
            warn("With 'array_api', a rule of your own cannot be rescaled, so 'rescale' is ignored")
        memory.configure(s, options, may_rescale and not policy.learns_curvature, bounded)
        self.row_count = workspace.assign_rows(
            s, bounded, preconditioned, keeps_x_prev, isinstance(space, HostSpace)
        )
        if _shows_best_gradient(arguments) and settings.interpolates and not s.vectors.rows.g_best:
            s.vectors.rows.g_best, self.row_count = self.row_count, self.row_count + 1
        s.vectors.split = self.row_count
        # Only then do a trial's inner products tell the next direction. An exact search makes
        # too many trials for it to pay.
        plain = not (bounded or preconditioned or users_rule or settings.memory)
        few_trials = search.uses_slopes and not search.starts_short
        settings.anticipates = plain and few_trials and jac is not None

        supervision.configure(s, policy, options, bool(hessians.functions(arguments)))
        self.sparsity = hessians.plan(s, arguments)
        self.layout = {  # what a resumed run must share
            "as_published": policy is not method.default,
            "memory": settings.memory,
            "bounds": bounded,
            "preconditioner": preconditioned,
            "jac": jac is not None,
            "norm": settings.norm,
            "rescale": policy.learns_curvature and settings.rescales,
        }
        self.has_extras = not EXTRA_OPTIONS.isdisjoint(options)
        self.maxtime: float = options.get("maxtime", math.inf)
        self.state = s  # each run starts from a copy

        # All is checked, so the code can be loaded, or compiled.
        s.hooks.judge_trial = search.judge_trial.address
        if search.settle:
            s.hooks.settle = search.settle.address
        if not (isinstance(rule, UsersRule) or settings.memory):
            s.hooks.rule = rule.address
        if isinstance(space, HostSpace):
            s.vectors.kernel = kernel_for(s.vectors).address
            memory.connect_box_step(s)
        if settings.default_stop:
            supervision.load(s)
        self.solver = SOLVER.address
        s.releases_gil = space.n >= RELEASES_GIL_FROM


def plan_for(arguments: Arguments) -> Plan:
    """Small problems come in crowds, and making a plan would take a fifth of each solve."""
    method, (_, jac, _, hess, hessp, space), _, box, _, options, _ = arguments
    is_plain = option_rules.PLAIN_OPTIONS.issuperset(options) and hess is None and hessp is None
    if not is_plain or _shows_best_gradient(arguments):
        return Plan(arguments)
    key = method, space.n, jac is None, jac is True, box is None, *options.items()
    plan = _plans.get(key)
    if plan is None:
        if len(_plans) >= MOST_PLANS:
            _plans.clear()
        plan = _plans[key] = Plan(arguments)
    return plan


def _shows_best_gradient(arguments: Arguments) -> bool:
    """Whether a callback needs the best point's gradient, which a large run would not keep."""
    is_large = arguments.objective.space.n > workspace.KEEPS_BEST_GRADIENT_UP_TO
    return is_large and wants_result(arguments.callback)


def _choose_steps(s: State, options: dict[str, Any]) -> Any:
    """The user's difference steps, if any. The absolute ones win, as in SciPy."""
    n, steps = s.vectors.n, None
    for name in "finite_diff_rel_step", "eps":
        if name in options:
            if options[name].shape not in ((), (1,), (n,)):
                raise ValueError(
                    f"'{name}' must be one step or {n}, one for each variable, but has shape "
                    f"{options[name].shape}"
                )
            steps = np.full(n, options[name])
            s.settings.steps = address(steps)
            s.settings.steps_are_relative = name != "eps"
    return steps
