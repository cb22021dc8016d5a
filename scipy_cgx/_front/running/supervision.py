"""Connecting a run to its checks."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..._check.examiner import Examiner, Powers
from ..._check.model import Model
from ..._check.probes import Batch, Change, Probes
from ..._check.record import Record
from ..._check.supervisor import PATIENCE, Supervisor
from ..._state import CONVERGED, FLAT, IN_CHECK, NO_CAUSE, SETTLED, State
from ..._workers import Evaluate
from ..arguments.values import Vector, returned_scalar
from ..policy import Policy
from . import hessians

if TYPE_CHECKING:
    from .run import Run

TOLERANCES = frozenset({"gtol", "tol", "ftol"})
DENSE_UP_TO, MEASURED_UP_TO = 50, 2000  # variables: for the check's Hessian, and on request


def configure(s: State, policy: Policy, options: Mapping[str, Any]) -> Powers:
    """Say when the loop is to pause, and what a check may then do."""
    settings, n, on_host = s.settings, s.vectors.n, not options.get("array_api")
    if options.get("measure_hessian") and not (on_host and n <= MEASURED_UP_TO):
        raise ValueError(
            f"'measure_hessian' forms a dense matrix, for at most {MEASURED_UP_TO} variables and "
            "not with 'array_api'"
        )
    is_dense = n <= DENSE_UP_TO and on_host and options.get("measure_hessian", True)
    # Only auto leaves the user's variables, and only with its own search and metric.
    scales = policy.learns_curvature and settings.rescales
    may_rescale = scales and settings.memory > 0 and "preconditioner" not in options
    may_step = scales and settings.trusts_slopes and settings.max_step == math.inf
    if settings.checks:
        settings.measures_scales = settings.default_stop and may_rescale and is_dense and n <= 20
        if settings.scheme or (settings.default_stop and may_rescale):
            cost = n * (min(n, DENSE_UP_TO) + 3) // 2 if settings.scheme else n if is_dense else 10
            s.progress.check.due = PATIENCE * (cost + 5)
    return Powers(is_dense, may_rescale, may_step)


def first_record(run: "Run") -> Record:
    needs_start = run.plan.powers.is_dense or run.objective.jac is None
    return Record(run.vectors[0].copy() if needs_start else None)


def take_up(s: State, record: Record, stored: Mapping[str, Any]) -> None:
    """What the earlier run's checks knew. It may have had another kind of stop."""
    record.take_up(stored)
    check = s.progress.check
    if s.settings.default_stop:
        s.settings.gtol = record.gtol
    elif check.cause == SETTLED or record.ended_at >= 0:
        check.cause, record.model_lasts_to, record.ended_at = NO_CAUSE, -1, -1
        record.verdict = ""


def finish(run: "Run", before_skipping: Callable[[], None]) -> Model | None:
    """Make the checks that the loop pauses for. Returns the Hessian at the end, if it is known."""
    s, record, options = run.s, run.record, run.arguments.options
    if s.status != IN_CHECK and not options.get("measure_hessian"):
        return None
    deadline = run.deadline if "maxtime" in options else None
    probes = Probes(s, run.objective.value_and_gradient, run.batch, deadline)
    probes.hessians = run.hessians = hessians.users_hessians(run)
    preconditioning = functools.partial(hessians.preconditioning, run)
    examiner = Examiner(s, run.store, record, run.plan.powers, probes, preconditioning)
    supervisor = Supervisor(examiner, run.memory, before_skipping)
    while s.status == IN_CHECK:
        supervisor.check()
        run.enter_loop()  # to go on, or only to finish
    model = record.model if record.is_minimum else None
    if model is None and options.get("measure_hessian") and s.status in (CONVERGED, FLAT):
        return examiner.final_model()
    return model


def batch_of(evaluate: Evaluate | Callable[..., Any]) -> Batch:
    def batch(x: Vector, changes: Sequence[Change]) -> list[float]:
        return [float(returned_scalar(value)) for value in evaluate(x, changes)]

    return batch
