"""One run: its state, its vectors, and the hooks by which the loop reaches everything else."""

from ctypes import addressof
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..._check.model import Model
from ..._numba.interpreter import INTERPRETED, IeeeArithmetic
from ..._numba.intrinsics import c_function, call_at
from ..._state import State
from ..arguments.reading import Arguments
from ..arguments.space import HostSpace
from ..users_rule import UsersRule
from . import direction_hooks, hessians, native, objective_hooks, pacing, supervision, workspace
from .memory import Memory
from .plan import Plan
from .store import Store

if TYPE_CHECKING:
    from ..._check.given import Hessians
    from ..._preconditioning.factored import Preconditioning
    from .observer import Observer


class Run:
    """Make it, `connect` it and `enter_loop`. Then `supervision.finish` sees it to its end."""

    observer: "Observer | None" = None
    model: Model | None = None  # the Hessian at the end, if it was measured
    parted_at: dict[str, Any] | None = None  # the state before a check was skipped
    hessians: "Hessians | None" = None
    preconditioning: "Preconditioning | None" = None
    batch: Any = None  # evaluates many points on `workers`
    lender: objective_hooks.LendingHook | None = None

    def __init__(self, plan: Plan, arguments: Arguments) -> None:
        self.plan, self.arguments, self.objective = plan, arguments, arguments.objective
        self.s = s = State.from_buffer_copy(plan.state)
        self.alive: list[Any] = []  # what the state points at
        self.space = space = arguments.objective.space
        self.on_host = isinstance(space, HostSpace)
        start, box = arguments.start, arguments.box
        self.vectors: Any = (
            workspace.allocate_vectors(s, plan.row_count, start, box, self.alive)
            if isinstance(space, HostSpace)
            else space.allocate(s, start, box, self.alive)
        )
        workspace.allocate_queue(s, self.alive)
        self.store = Store(self.vectors) if self.on_host else self.vectors
        self.memory = Memory(s, self.store)
        self.record = supervision.first_record(self)

    @cached_property
    def deadline(self) -> pacing.Deadline:
        return pacing.Deadline(self.s, self.plan.maxtime)

    def hold(self, hook: Any) -> int:
        self.alive.append(hook)
        return id(hook)

    def connect(self) -> None:
        """Set the hooks that call the user's code, and start the clock."""
        s, space, vectors, objective = self.s, self.space, self.vectors, self.objective
        hooks, rule, operator = s.hooks, self.arguments.method.rule, self.plan.preconditioner
        if isinstance(rule, UsersRule):
            hooks.users_rule = self.hold(direction_hooks.rule_hook(s, vectors, space, rule))
        if operator:
            hook = direction_hooks.preconditioner_hook(s, self.store, space, operator)
            hooks.preconditioner = self.hold(hook)
        elif self.record.stretch.hessian:  # a resumed run
            hessians.preconditioning(self)
        if not isinstance(space, HostSpace):
            hook = space.objective_hook(s, vectors, objective)
        elif objective.jac is not None and space.n >= objective_hooks.LENDS_ARRAYS_FROM:
            hook = self.lender = objective_hooks.LendingHook(s, vectors, objective)
        else:
            hook = objective_hooks.objective_hook(s, vectors, objective)
        hooks.objective = self.hold(hook)
        if self.on_host and native.connect(s, objective, self.arguments.form, self.alive):
            pacing.pace_native_run(s)
        if "maxtime" in self.arguments.options:
            hooks.poll = self.hold(pacing.poll_hook(s, self.deadline))

    def enter_loop(self) -> None:
        """It returns when the run has ended, or has paused for a check."""
        if INTERPRETED:
            with IeeeArithmetic():
                call_at(self.plan.solver, self.s)
        else:
            c_function(self.plan.solver)(addressof(self.s))

    def counted_value(self, counts: Any, x: Any) -> float:
        """f at x, for a call outside the loop, which is added to `counts`."""
        counts.nfev += 1
        counts.njev += self.objective.jac is True
        return self.objective.value(self.space.copy(x))
