"""Connecting a run to its checks."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from ..._check.applying import PATIENCE
from ..._check.callbacks import trace
from ..._check.supervisor import CHECK
from ..._differences.sampling import ALONG_AXES
from ..._qp.active_set import BOX_QP
from ..._state import NO_CAUSE, NO_VERDICT, SETTLED, State
from ..policy import Policy

TOLERANCES = frozenset({"gtol", "tol", "ftol"})
# Variables. Up to the first three the Hessian is always formed, and up to the last if it is cheap.
BY_VALUES_UP_TO, DENSE_UP_TO, GIVEN_UP_TO, MEASURED_UP_TO = 50, 100, 200, 2000
EARLY_UP_TO = 20  # variables, whose Hessian costs less than waiting for the stopping rule


def configure(s: State, policy: Policy, options: Mapping[str, Any], is_given: bool) -> None:
    """Say when the loop is to pause, and what a check may then do. `is_given` tells whether the
    user's own Hessian takes the place of differences."""
    settings, n, on_host = s.settings, s.vectors.n, not options.get("array_api")
    if options.get("measure_hessian") and not (on_host and n <= MEASURED_UP_TO):
        raise ValueError(
            f"'measure_hessian' forms a dense matrix, so it works for at most {MEASURED_UP_TO} "
            "variables, and not with 'array_api'"
        )
    if on_host and options.get("measure_hessian", True):
        with_gradient = GIVEN_UP_TO if is_given else DENSE_UP_TO
        settings.dense_up_to = BY_VALUES_UP_TO if settings.scheme else with_gradient
        settings.most_dense = MEASURED_UP_TO
    has_metric = settings.least_pairs > 0
    scales = settings.rescales and (has_metric or policy.learns_curvature)
    settings.may_rescale = scales and has_metric and "preconditioner" not in options
    settings.may_step = scales and settings.trusts_slopes and settings.max_step == math.inf
    if not settings.checks:
        return
    is_dense = n <= settings.dense_up_to
    if settings.default_stop and not (
        settings.scheme or n <= min(EARLY_UP_TO, settings.dense_up_to)
    ):
        settings.gtol = s.progress.check.gtol = 0.0
    if settings.scheme or (settings.default_stop and settings.may_rescale):
        by_values = n * (n + 3) // 2 if is_dense else 3 * n
        cost = by_values if settings.scheme else n if is_dense else 10
        s.progress.check.due = PATIENCE * (cost + 5)


def load(s: State) -> None:
    """The check's code, which a run with a tolerance and a gradient seldom needs."""
    s.hooks.check = CHECK.address
    if s.settings.scheme and s.vectors.n > s.settings.dense_up_to:
        ALONG_AXES.address  # noqa: B018 - so that it does not compile on the clock
    if s.vectors.rows.lower and s.settings.most_dense:
        s.hooks.box_qp = BOX_QP.address


def is_logged() -> bool:
    return trace.isEnabledFor(logging.DEBUG)


def take_up(s: State) -> None:
    """The earlier run may have had another kind of stop."""
    check = s.progress.check
    if s.settings.default_stop:
        s.settings.gtol = check.gtol
    elif check.cause == SETTLED or check.ended_at >= 0:
        check.cause, check.verdict = NO_CAUSE, NO_VERDICT
        check.model_lasts_to = check.ended_at = -1
