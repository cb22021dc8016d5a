"""Success means a feasible local minimiser, and a failure says why."""

import tracemalloc

import numpy as np
import planted
import pytest
from printed_tables import benchmarks_importable
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    linprog,
    minimize,
    rosen,
    rosen_der,
)
from scipy.special import softmax, xlogy

import scipy_cgx as cgx
from scipy_cgx._constraints.differences import Differences
from scipy_cgx._constraints.subproblem import Outcome, Solver

with benchmarks_importable():
    from asv_benchmarks.benchmarks import constrained
    from asv_benchmarks.benchmarks.common import constrained_problems

SPHERE = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)


def distance_from(point):
    point = np.array(point, float)
    return {"fun": lambda x: np.sum((x - point) ** 2), "jac": lambda x: 2 * (x - point)}


@pytest.mark.parametrize(("name", "seeds"), [("auto", [*range(60), 2577]), ("smr", range(60, 80))])
def test_planted_problems_in_random_units(name, seeds):
    verdicts = [planted.outcome(cgx.methods[name], seed)[0] for seed in seeds]
    assert "false success" not in verdicts
    assert verdicts.count("right") >= 0.97 * len(seeds)


def hestenes_stiefel(g, g_prev, d_prev):
    return g @ (g - g_prev) / (d_prev @ (g - g_prev))


@pytest.mark.parametrize(
    "method", [*cgx.methods.values(), cgx.from_beta(hestenes_stiefel)], ids=str
)
def test_every_method_solves_problem_71_of_hock_and_schittkowski(method):
    result = minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        method=method,
        bounds=[(1, 5)] * 4,
        constraints=[
            {"type": "ineq", "fun": lambda x: x.prod() - 25},
            {"type": "eq", "fun": lambda x: x @ x - 40},
        ],
    )
    assert result.success and result.constr_violation < 1e-7
    assert result.x == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], abs=1e-4)
    assert np.concatenate(result.v) == pytest.approx([-0.5522937, 0.1614686], abs=1e-4)


def test_the_multipliers_are_those_of_trust_constr():
    rows = LinearConstraint(np.eye(4), [-1, -1, -1, 2], [1, 1, 1, 2])
    problem = {"x0": np.zeros(4), "constraints": [rows], **distance_from([3, -4, 0.5, 0])}
    ours = minimize(method=cgx.auto, **problem)
    theirs = minimize(method="trust-constr", hess=lambda x: 2 * np.eye(4), **problem)
    assert ours.v[0] == pytest.approx([4, -6, 0, -4], abs=1e-6)
    assert ours.v[0] == pytest.approx(theirs.v[0], abs=1e-2)


@pytest.mark.parametrize("x0", [[0, 0, 1], [0, 1, 0], [0, 0, 0]], ids=["top", "saddle", "centre"])
def test_a_stationary_start_is_left(x0):
    weights = np.array([1.0, 2, 3])
    result = cgx.auto(lambda x: (weights @ x**2, 2 * weights * x), x0, jac=True, constraints=SPHERE)
    assert result.success and abs(result.x) == pytest.approx([1, 0, 0], abs=1e-5)


def test_rows_that_depend_on_each_other():
    rows = [SPHERE, SPHERE, NonlinearConstraint(lambda x: 1e6 * (x @ x), -np.inf, 1e6)]
    result = cgx.auto(x0=np.ones(3), constraints=rows, **distance_from([2, 3, 6]))
    assert result.success and result.x == pytest.approx(np.array([2, 3, 6]) / 7, abs=1e-6)


def test_a_penalised_function_without_a_minimum():
    """The volume grows as a cube, and the penalty only as a square."""
    result = cgx.auto(
        lambda x: -x.prod(),
        np.full(5, 1e-2),
        bounds=Bounds(0),
        constraints=LinearConstraint(np.ones(5), ub=5),
    )
    assert result.success and result.x == pytest.approx(1, abs=1e-4)


def test_a_minimum_of_zero_at_a_vertex():
    def deviations(x):
        residuals = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
        return np.r_[x[2] - residuals, x[2] + residuals]

    rows = {"type": "ineq", "fun": deviations}
    result = cgx.auto(lambda x: (x[2], [0, 0, 1]), [-1.2, 1, 1], jac=True, constraints=rows)
    assert result.success and result.x == pytest.approx([1, 1, 0], abs=1e-7)


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_a_far_start_leaves_no_penalty_or_multiplier_behind(seed, has_gradient):
    """There f is steeper by some 40 orders of magnitude. On the plane, all variables are equal."""
    x0, rows = 60 * np.random.default_rng(seed).normal(size=4), LinearConstraint(np.ones(4), 4, 4)
    with np.errstate(over="ignore"):
        result = cgx.auto(
            lambda x: np.cosh(x).sum(), x0, jac=np.sinh if has_gradient else None, constraints=rows
        )
    assert result.success and result.x == pytest.approx(1, abs=1e-4)


def test_a_far_start_outside_a_ball():
    rows = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = cgx.smr(rosen, np.full(4, 1e4), jac=rosen_der, constraints=rows)
    assert result.success and result.fun == pytest.approx(0.7091977, abs=1e-6)


def test_a_huge_slope_does_not_excuse_a_violation():
    """There is no minimum, and at x[0] = 0 the violation is 1 however large x[1] is."""
    rows = {"type": "ineq", "fun": lambda x: x[0] * x[1] - 1}
    result = cgx.auto(lambda x: x[0], [1.0, 2.0], bounds=Bounds(0), constraints=rows)
    assert result.constr_violation < 1e-6 or not result.success


def test_a_noisy_row():
    weights, rng = np.linspace(1, 3, 6), np.random.default_rng(0)
    rows = {"type": "eq", "fun": lambda x: x.sum() - 1 + 1e-8 * rng.normal()}
    result = cgx.auto(
        lambda x: (weights @ x**2, 2 * weights * x),
        np.full(6, 0.1),
        jac=True,
        constraints=rows,
        ctol=1e-6,
    )
    assert result.success and result.x == pytest.approx(1 / weights / np.sum(1 / weights), abs=1e-3)


def test_noise_in_f_does_not_keep_the_rough_runs_going():
    weights, rng = np.linspace(1, 3, 6), np.random.default_rng(0)
    result = cgx.auto(
        lambda x: weights @ x**2 * (1 + 1e-8 * rng.normal()),
        np.full(6, 0.1),
        constraints=LinearConstraint(np.ones(6), 1, 1),
    )
    assert result.success and result.x == pytest.approx(1 / weights / np.sum(1 / weights), abs=1e-3)
    assert result.nfev < 6000


@pytest.mark.parametrize("degree", [2, 4])
def test_a_minimax_fit_with_many_rows_that_are_nearly_alike(degree):
    t = np.linspace(0, 1, 500)
    powers, cost = np.vander(t, degree + 1), np.eye(degree + 2)[-1]
    matrix, limits = np.c_[np.r_[powers, -powers], -np.ones(1000)], np.r_[np.exp(t), -np.exp(t)]
    result = cgx.auto(
        lambda x: (x[-1], cost), 0 * cost, jac=True, constraints=LinearConstraint(matrix, ub=limits)
    )
    assert result.success
    assert result.fun == pytest.approx(
        linprog(cost, matrix, limits, bounds=(None, None)).fun, abs=2e-7
    )


def test_rows_whose_terms_all_vanish():
    rows = LinearConstraint([[1, 2, 0], [3, -1, 0]], 0, 0)
    result = cgx.auto(lambda x: np.sum((x - 1) ** 2), [3.0, 2, 1], constraints=rows)
    assert result.success and result.x == pytest.approx([0, 0, 1], abs=1e-6)


def test_an_entropy_whose_slope_is_infinite_on_the_bound():
    t = np.linspace(-1, 1, 1000)
    moments, best = np.array([t**0, t, t**2]), softmax(3 * t - 6 * t**2)
    rows = LinearConstraint(moments, moments @ best, moments @ best)
    with np.errstate(divide="ignore"):
        result = cgx.auto(
            lambda p: (xlogy(p, p).sum(), np.log(p) + 1),
            t**0 / 1000,
            jac=True,
            bounds=Bounds(0, 1),
            constraints=rows,
        )
    assert result.success and result.x == pytest.approx(best, rel=1e-2) and result.nfev < 2500


def test_a_success_of_the_solver_needs_multipliers_that_balance_the_gradient(monkeypatch):
    def claim(self, lagrangian, *_):
        return Outcome(lagrangian.lowest, "gtol", success=True)

    monkeypatch.setattr(Solver, "roughly", claim)
    monkeypatch.setattr(Solver, "to_verdict", claim)
    result = cgx.auto(x0=[1.0, 0, 0], constraints=SPHERE, **distance_from([2, 3, 6]))
    assert result.reason == "precision" and "No multipliers balance" in result.message


def test_the_last_step_onto_the_constraints_may_not_cross_a_jump():
    rows = LinearConstraint([1, 1], 2, 2)
    result = cgx.auto(
        lambda x: (x @ x + (abs(x.sum() - 2) < 1e-14), 2 * x), [0, 0.3], jac=True, constraints=rows
    )
    assert result.fun == pytest.approx(2) or not result.success


def test_a_root_on_its_bound_is_not_taken_for_noise():
    box, x = (np.zeros(1), np.ones(1)), np.array([1e-5])
    differences = Differences(lambda _, changes: np.sqrt([at for _, at in changes]), box[1], box)
    differences.central(box[0], np.zeros(1))
    assert differences.central(x, np.sqrt(x)) == pytest.approx(0.5 / np.sqrt(x[None]), rel=1e-4)


def test_no_rows_at_all():
    result = cgx.auto(rosen, [-1.2, 1], constraints={"type": "ineq", "fun": lambda x: []})
    assert result.success and result.x == pytest.approx(1, abs=1e-4) and result.v[0].size == 0


def test_a_constant_objective():
    result = cgx.auto(lambda x: 0.0, [3.0, 4.0], constraints=SPHERE)
    assert result.success and result.x @ result.x == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("origin", [0, 1e4])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("gap", [1, 1e-5])
def test_rows_that_contradict_each_other_are_named(gap, unit, origin):
    rows = [
        LinearConstraint([[0, unit], [unit, 0]], ub=np.array([origin + 9, origin + 1]) * unit),
        {"type": "ineq", "fun": lambda x: x[0] - origin - 1 - gap},
    ]
    result = cgx.auto(x0=[origin] * 2, constraints=rows, **distance_from([origin + 3] * 2))
    assert (result.success, result.status, result.reason) == (False, 5, "infeasible")
    assert "row 1 of constraints[0] by" in result.message and "constraints[1] by" in result.message
    assert "row 0" not in result.message and result.nfev < 400
    assert 1 < result.x[0] - origin < 1 + gap


def test_a_row_that_the_bounds_contradict():
    rows = LinearConstraint([1, 1], 3, 3)
    result = cgx.auto(x0=[0.2, 0.3], bounds=Bounds(0, 1), constraints=rows, **distance_from([0, 0]))
    assert result.reason == "infeasible" and list(result.x) == [1, 1]
    assert result.constr_violation == 1


def test_ctol_is_in_the_rows_own_units():
    rows = LinearConstraint([[1], [1]], [1e-4, -np.inf], [np.inf, 0])
    problem = {"x0": [1.0], "constraints": rows, **distance_from([2])}
    assert cgx.auto(ctol=1e-5, **problem).reason == "infeasible"
    result = cgx.auto(ctol=1e-3, **problem)
    assert result.success and result.constr_violation <= 1e-3


def test_a_ctol_below_the_rounding_is_no_proof_of_infeasibility():
    rows = {"type": "eq", "fun": lambda x: x[0] ** 2 - 2}
    result = cgx.auto(x0=[1.0, 1.0], constraints=rows, ctol=1e-30, **distance_from([2, 2]))
    assert result.reason == "precision" and "ctol" in result.message
    assert result.x == pytest.approx([2**0.5, 2], abs=1e-6)


@pytest.mark.parametrize("row", [[1, -2], [np.pi, -1]])
def test_an_unbounded_problem(row):
    rows = LinearConstraint(row, 1, 1)
    result = cgx.auto(lambda x: (-x.sum(), [-1, -1]), [0.0, 0.0], jac=True, constraints=rows)
    assert result.reason == "unbounded" and result.nfev < 1000


@pytest.mark.parametrize("option", ["gtol", "tol"])
@pytest.mark.parametrize("gtol", [1e-2, 1e-10])
def test_a_tolerance_applies_to_the_lagrangian(option, gtol):
    problem = {"x0": np.ones(3), "constraints": SPHERE, **distance_from([2, 3, 6])}
    result = cgx.smr(**problem, **{option: gtol})
    assert result.reason == "gtol" and result.constr_violation < 1e-7
    assert abs(result.jac + 2 * result.v[0] * result.x).max() <= gtol < abs(result.jac).max()


def test_a_wrong_jacobian_gives_no_success():
    rows = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x * [1, 3, 1])
    assert not cgx.auto(x0=np.ones(3), constraints=rows, **distance_from([2, 3, 6])).success


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_no_function_is_called_outside_the_bounds(has_jacobian):
    """The roots have an infinite slope on the lower bound, where x starts."""

    def inside(x):
        assert ((x >= 0) & (x <= [1, 1, 0.01])).all()
        return x

    def slopes(x):
        with np.errstate(divide="ignore"):
            return 0.5 / np.sqrt(inside(x))

    rows = NonlinearConstraint(
        lambda x: np.sqrt(inside(x)).sum(), 1.1, np.inf, slopes if has_jacobian else "2-point"
    )
    result = cgx.auto(
        lambda x: inside(x).sum(), [0, -1, 2], bounds=Bounds(0, [1, 1, 0.01]), constraints=rows
    )
    assert result.success and result.x == pytest.approx([0.25, 0.25, 0.01], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "n", "calls"),
    [("portfolio", 1000, 600), ("entropy", 1000, 700), ("chain", 40, 600), ("control", 900, 400)],
)
def test_large_problems_take_few_calls(name, n, calls):
    keywords, best = getattr(constrained_problems, name)(n)
    result = cgx.auto(**keywords)
    assert result.success and abs(result.x - best).max() < 1e-4 * abs(best).max()
    assert result.nfev < calls


def test_sparse_rows_whose_factor_would_fill_in():
    n, m, rng = 8000, 4000, np.random.default_rng(0)
    places = np.arange(m).repeat(8), rng.integers(n, size=8 * m)
    matrix, best = sparse.csr_array((rng.normal(size=8 * m), places), (m, n)), rng.normal(size=n)
    problem = distance_from(best + rng.normal(size=m) @ matrix)
    rows = LinearConstraint(matrix, matrix @ best, matrix @ best)
    tracemalloc.start()
    try:
        result = cgx.auto(x0=np.zeros(n), constraints=rows, memory=5, **problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success and abs(result.x - best).max() < 1e-4
    assert peak < m * m * 8 / 2


def test_the_benchmark_gives_a_wrong_answer_no_time(monkeypatch):
    benchmark, case = constrained.Constrained(), ("portfolio", 20, "auto")
    benchmark.setup(*case)
    assert benchmark.track_calls(*case) > 1
    benchmark.best = benchmark.best[::-1]
    with pytest.raises(RuntimeError, match="stopped short"):
        benchmark.time_solve(*case)
