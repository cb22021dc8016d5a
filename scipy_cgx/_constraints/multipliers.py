"""The outer iteration, and the verdict.

Rough runs of the solver bring x to the constraints, and a last run goes to the default stop. Its
verdict carries over: the augmented Lagrangian is at most f wherever the rows hold, and equals f
where the residual is 0. So a local minimiser of it that has no residual is one of the problem.
"""

import logging
import math

import numpy as np

from .._state import EPS
from .lagrangian import Lagrangian
from .penalty import Preconditioner
from .problem import Point
from .projection import project
from .reading import is_finite
from .scales import Scales, holds, remember, rounding, tolerance
from .schedule import FALLS_WELL, NO_MOVE, SOME_MOVE, Schedule
from .subproblem import Outcome, Solver

NEAR = 1e3  # tolerances: a residual that is left to the projection
SHORT = 1e-3  # of the length of x: a move or a distance that needs no more rough runs
GAP = 1e-7  # of the change of f over the length of x: what the projection may add to the minimum
# What the multipliers may leave of the gradient of f at a minimiser, by whether that is exact
UNBALANCED = {True: 1e-3, False: 0.1}
RUNAWAY = 1e20  # the growth of x, with f falling, that counts as unbounded
MOST_STALLS, MOST_RUNS, MOST_RAISES = 2, 200, 11

trace = logging.getLogger("scipy_cgx.constraints")


class Multipliers:
    """`point` is where the latest run ended, and `v` holds the multipliers for the next."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.problem, self.observer = solver, solver.problem, solver.observer
        self.point, self.v = self.problem.start, np.zeros(self.problem.lower.size)
        self.schedule, self.runs = Schedule(self.problem), 0

    def run(self) -> Outcome:
        """Each last run that settles nothing is followed by one with a stiffer penalty. The solver
        may fail in one of them, but not in two."""
        problem, schedule, start = self.problem, self.schedule, self.point
        if not self._can_start():
            return Outcome(start, "non-finite")
        remember(problem, start)
        self.observer.note(start, self.v)
        is_far, has_failed, raises = True, False, 0
        while raises <= MOST_RAISES and self.runs < MOST_RUNS:
            if is_far and (failure := self._approach()):
                return failure
            problem.wants_central = True
            scales = schedule.rescale_locally(self.point, self.v)
            if is_far := schedule.has_flattened:
                self.v = 0.0 * self.v
                continue
            v, rho = schedule.final_penalty(self.point, self.v, raises)
            lagrangian = Lagrangian(problem, self.point, v, rho)
            outcome = self.solver.to_verdict(lagrangian, scales)
            if self._accept(lagrangian, outcome):
                self.v = lagrangian.multipliers(self.point)
                if not self._is_near(lagrangian, NEAR):  # it left a saddle, or the penalty is weak
                    is_far = schedule.moved > SHORT
                elif schedule.moved > SOME_MOVE:  # so the penalty was chosen for another place
                    continue
                elif ending := self._judge(lagrangian, outcome):
                    if ending.success or has_failed:
                        return ending
                    has_failed = True
            raises += 1
        return self._restore() or Outcome(self.point, "stalled")

    def _can_start(self) -> bool:
        problem, start = self.problem, self.point
        return bool(
            np.isfinite(np.r_[start.x, start.c]).all()
            and is_finite(problem.jacobian(start))
            and math.isfinite(problem.add_value(start).f)
            and not np.isnan(problem.gradient(start)).any()
        )

    def _approach(self) -> Outcome | None:
        """Rough runs, until a verdict is due. Returns a failure, if there is one."""
        problem, schedule = self.problem, self.schedule
        schedule.residual, was_stuck = None, False
        while self.runs < MOST_RUNS:
            scales = schedule.rescale(self.point)
            if schedule.has_flattened:
                self.v = 0.0 * self.v
            problem.wants_central = schedule.moved < SHORT or was_stuck
            lagrangian = Lagrangian(problem, self.point, self.v, schedule.rough_rho())
            model = Preconditioner(lagrangian, scales, schedule.of_lagrangian)
            outcome = self.solver.roughly(lagrangian, scales, model, schedule.iterations)
            if not self._accept(lagrangian, outcome):
                schedule.stiffen()
                continue
            reason, residual = outcome.reason, lagrangian.residual(self.point)
            if reason == "unbounded" or self._has_run_off():
                return Outcome(self.point, "unbounded")
            if reason == "slow" and schedule.soften(residual):
                continue
            is_unfinished = reason in ("enough", "slow")
            is_stuck = not is_unfinished and reason not in ("converged", "gtol")
            was_stuck |= is_stuck
            self.v = lagrangian.multipliers(self.point) if is_stuck else model.next_multipliers()
            if self._is_near(lagrangian, 1.0 if is_unfinished else NEAR):
                return None
            if is_stuck and schedule.moved < NO_MOVE and scales.distance(residual) < SHORT:
                return None
            schedule.adapt(lagrangian.rho, residual, reason == "slow")
            if schedule.stalls >= MOST_STALLS and (failure := self._restore()):
                return failure
        return Outcome(self.point, "stalled")

    def _accept(self, lagrangian: Lagrangian, outcome: Outcome) -> bool:
        """Move to the end of a run, unless it has diverged."""
        problem, end = self.problem, outcome.point
        self.runs += 1
        distance = self.schedule.scales.distance(lagrangian.residual(end))
        figures = self.runs, outcome.reason, problem.nfev, end.f, distance
        trace.debug("run %d: %s after call %d, with f = %.10g and a residual of %.1e", *figures)
        if outcome.reason == "diverged" or not is_finite(problem.jacobian(end)):
            return False
        self.schedule.learn(self.point, end, lagrangian.multipliers(end))
        self.point = end
        remember(problem, end)
        return True

    def _has_run_off(self) -> bool:
        start, point = self.problem.start, self.point
        is_far = abs(point.x).max() > RUNAWAY * max(abs(start.x).max(), 1.0)
        return bool(is_far and point.f < -2 * abs(start.f))

    def _is_near(self, lagrangian: Lagrangian, tolerances: float) -> bool:
        """Whether the residual is small, or too small for the values of f to show."""
        problem, r = self.problem, lagrangian.residual(self.point)
        usual = tolerance(problem, self.point, heeds_ctol=False)
        is_small = (abs(r) <= np.maximum(tolerances * usual, problem.tolerance)).all()
        is_unseen = r @ (lagrangian.rho * r) <= tolerances * EPS * abs(lagrangian.least)
        return bool(is_small or is_unseen)

    def _judge(self, lagrangian: Lagrangian, outcome: Outcome) -> Outcome | None:
        """The solver has ended with a small residual. Remove that, and make sure that a success
        still holds. Returns None if the residual cannot be removed so."""
        if not outcome.success:
            return outcome
        problem, scales, end = self.problem, self.schedule.scales, self.point
        gtol = problem.options.get("gtol", problem.options.get("tol"))
        usual_slope = self.schedule.curvature * scales.length
        if gtol is None:
            g, share = lagrangian.gradient(end), UNBALANCED[problem.has_gradient]
            if (
                scales.slope(np.where(problem.is_bound_active(end.x, g), 0.0, g))
                > share * usual_slope
            ):
                return Outcome(end, "unbalanced")

        def is_as_good(point: Point) -> bool:
            least, f = lagrangian.value(end), problem.add_value(point).f + lagrangian.offset
            if gtol is None or outcome.reason != "gtol":
                return f - least <= GAP * usual_slope * scales.length + NEAR * EPS * abs(least)
            problem.gradient(point)
            return problem.gnorm(point, self.v) <= gtol

        goal = lagrangian.goal(end)
        for point in project(problem, end, goal, scales), end:
            if holds(problem, point, goal) and (point is end or is_as_good(point)):
                self._step_to(point)
                return outcome._replace(point=point)
        return None

    def _restore(self) -> Outcome | None:
        """The penalty is getting nowhere. Move to a feasible point, or return why there is none."""
        problem, point, limits = self.problem, self.point, self.problem.limits
        self.schedule.stalls, self.schedule.residual = 0, None
        has_fallen, is_least = True, False
        while has_fallen and not holds(problem, point, limits):
            scales = Scales(problem, point, None, has_f=False)
            distance = scales.distance(point.violation)
            outcome = self.solver.least_violation(point, scales)
            point, is_least = project(problem, outcome.point, limits, scales), outcome.success
            has_fallen = scales.distance(point.violation) < FALLS_WELL * distance
        trace.debug("the least violation nearby is %.1e", point.worst)
        is_feasible = holds(problem, problem.add_value(point), limits)
        if not (is_feasible or holds(problem, problem.best, limits)):
            is_large = (point.violation > rounding(problem, point)).any()
            return Outcome(point, "infeasible" if is_least and is_large else "stalled")
        if point is not self.point or not is_feasible:
            self.v = 0.0 * self.v
            self._step_to(point if is_feasible and math.isfinite(point.f) else problem.best)
        return None

    def _step_to(self, point: Point) -> None:
        self.point = self.problem.add_value(point)
        if not np.array_equal(point.x, self.observer.last.x):
            self.observer.count(point, self.v)
