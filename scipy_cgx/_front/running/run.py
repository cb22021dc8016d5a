"""One run: its state, its vectors, and the hooks by which the loop reaches everything else."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast
from weakref import proxy

from ..._check.callbacks import Checker, new_records
from ..._check.decision import is_success
from ..._check.record import Record
from ..._differences.calls import OUTSIDE_DOMAIN, Probes, excusing
from ..._differences.rows import RowSpace
from ..._differences.workspace import Workspace
from ..._hessian.given import Hessians
from ..._numba import lapack
from ..._numba.interpreter import View
from ..._numba.intrinsics import enter
from ..._state import CONVERGED, FLAT, IN_CHECK, STUCK, State
from ..arguments.reading import Arguments
from ..arguments.space import HostSpace
from ..report import warn
from ..users_rule import UsersRule
from . import direction_hooks, hessians, native, objective_hooks, pacing, supervision, workspace
from .memory import Memory
from .plan import Plan
from .store import Store

if TYPE_CHECKING:
    from ..._metric.factor import FactoredBase
    from .observer import Observer


def _checker_hook(run: "Run") -> Callable[[], None]:
    weak = proxy(run)  # a cycle would keep its vectors until the next collection
    return lambda: weak.checker()


class Run:
    """Make it, `connect` it and `enter_loop`. Then `finish` sees it to its end."""

    observer: "Observer | None" = None
    parted_at: dict[str, Any] | None = None  # the state before a check was skipped
    before_skipping: Callable[["Run"], None]  # a check, for want of calls
    is_measured = False  # the Hessian was, for the result alone
    misses_tol = False  # it succeeds all the same, since a check has found a minimiser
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
        self.store: Any = Store(cast(Any, self.vectors)) if self.on_host else self.vectors
        self.memory = Memory(s, self.store)
        self.records = new_records(s)
        self.record, self.work = Record(), Workspace(self.records.point)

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
            self.factor  # noqa: B018 - it sets the hook
        if not isinstance(space, HostSpace):
            hook = objective_hooks.store_hook(s, vectors, objective)
        elif objective.jac is not None and space.n >= objective_hooks.LENDS_ARRAYS_FROM:
            hook = self.lender = objective_hooks.LendingHook(s, vectors, objective)
        else:
            hook = objective_hooks.objective_hook(s, vectors, objective)
        hooks.objective, self.objective_hook = id(hook), hook
        if hooks.check:
            self._connect_check()
        if self.on_host and native.connect(s, objective, self.arguments.form, self.alive):
            pacing.pace_native_run(s)
        if "maxtime" in self.arguments.options:
            hooks.poll = self.hold(pacing.poll_hook(s, self.deadline))

    def _connect_check(self) -> None:
        s, hooks = self.s, self.s.hooks
        hooks.far_objective = self.hold(excusing(s, self.objective_hook))
        hooks.callbacks, hooks.excused = self.hold(_checker_hook(self)), id(OUTSIDE_DOMAIN)
        self.records.verdict.model.eigen.routine = lapack.routine()
        if not supervision.is_logged():
            self.records.point.callbacks.log = 0
        if not hessians.functions(self.arguments):
            self.records.point.callbacks.use_given_hessian = 0
        if s.vectors.n <= s.settings.dense_up_to:
            self.work.allocate(True)

    @cached_property
    def checker(self) -> Checker:
        records, run = View(self.records), proxy(self)
        deadline = self.deadline if "maxtime" in self.arguments.options else None
        calls = Probes(records.point, RowSpace(self.s, self.store), deadline)
        checker = Checker(records, calls, self.work, self.record)
        if functions := hessians.functions(self.arguments):
            checker.hessians = Hessians(functions, self.objective.args, self.record, warn)
        checker.factor, checker.set_aside = lambda: run.factor, lambda: run.before_skipping(run)
        return checker

    @cached_property
    def factor(self) -> "FactoredBase":
        # Most runs never need these, or the parts of SciPy that they load.
        from ..._hessian.whole import WholeHessian
        from ..._metric.factor import FactoredBase

        return FactoredBase(self.checker.calls, self.record, WholeHessian(self.plan.sparsity, warn))

    def finish(self) -> None:
        """Load the check, if the run needs it after all, or its result does."""
        s, wants_hessian = self.s, self.arguments.options.get("measure_hessian")
        if s.status == IN_CHECK:
            self._enter_check()
        if s.status == STUCK and self.plan.accepts_minimum and is_success(s.progress.check.verdict):
            s.status, self.misses_tol = CONVERGED, True
        if wants_hessian and s.status in (CONVERGED, FLAT) and not self.has_measured:
            self.records.ending, s.status, self.is_measured = s.status, IN_CHECK, True
            self._enter_check()

    @property
    def has_measured(self) -> bool:
        """The Hessian, at the point that the run returns."""
        check = self.s.progress.check
        return check.rank >= 0 and (self.is_measured or is_success(check.verdict))

    def _enter_check(self) -> None:
        if not self.s.hooks.check:
            supervision.load(self.s)
            self._connect_check()
        self.enter_loop()

    def enter_loop(self) -> None:
        """It returns when the run has ended, or needs a check that is not loaded."""
        enter(self.plan.solver, self.s)

    def counted_value(self, counts: Any, x: Any) -> float:
        """f at x, for a call outside the loop, which is added to `counts`."""
        counts.nfev += 1
        counts.njev += self.objective.jac is True
        return self.objective.value(self.space.copy(x))
