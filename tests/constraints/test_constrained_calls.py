"""The forms of a constraint, bad input, and what a constrained run reports."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
)

import scipy_cgx as cgx

START = np.array([-1.2, 1.0, 0.5])
BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, lambda x: 2 * x)
ROWS, ENDS = np.array([[1.0, 1, 1], [1, -1, 0]]), np.array([1, 0.5])


class Spy:
    def __init__(self):
        self.points, self.gradients = [], 0

    def fun(self, x):
        self.points.append(x.copy())
        return rosen(x)

    def jac(self, x):
        self.gradients += 1
        return rosen_der(x)

    def solve(self, has_gradient=True, x0=START, **options):
        return cgx.auto(
            self.fun, x0, jac=self.jac if has_gradient else None, constraints=BALL, **options
        )

    def best(self):
        return min(self.points, key=lambda x: (x @ x if x @ x > 1 + 1e-8 else 0, rosen(x)))


def overwriting(function):
    """It spoils its argument, and returns the same memory every time."""
    kept = []

    def wrapped(x):
        value = np.array(function(x))
        kept[:] = kept or [value]
        kept[0][...], x[...] = value, np.nan
        return kept[0]

    return wrapped


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint(ROWS, ENDS, ENDS),
        LinearConstraint(sparse.coo_matrix(ROWS), ENDS, ENDS),
        NonlinearConstraint(lambda x: ROWS @ x, ENDS, ENDS),
        NonlinearConstraint(lambda x: list(ROWS @ x), ENDS, ENDS, lambda x: sparse.csc_array(ROWS)),
        NonlinearConstraint(overwriting(ROWS.dot), ENDS, ENDS, overwriting(lambda x: ROWS)),
        {
            "type": "eq",
            "fun": lambda x, a, b: a @ x - b,
            "jac": lambda x, a, b: a,
            "args": [ROWS, ENDS],
        },
        (
            {"type": "EQ", "fun": lambda x, b: x.sum() - b, "args": 1},
            LinearConstraint(ROWS[1], 0.5, 2),
        ),
        [LinearConstraint(ROWS, ENDS, ENDS), {"type": "ineq", "fun": lambda x: []}],
        [LinearConstraint(ROWS, ENDS, ENDS), LinearConstraint(np.eye(3))],
    ],
)
def test_each_form(constraints):
    result = minimize(lambda x, k: k * x @ x, START, (2,), cgx.auto, constraints=constraints)
    assert result.success and result.x == pytest.approx(np.linalg.pinv(ROWS) @ ENDS, abs=1e-6)
    assert len(result.v) == (len(constraints) if isinstance(constraints, list | tuple) else 1)
    assert "hess_inv" not in result and pickle.loads(pickle.dumps(result)).fun == result.fun


def test_a_shaped_x():
    target = np.arange(6.0).reshape(2, 3)
    rows = [
        {"type": "eq", "fun": lambda x: x.sum(axis=1)},
        {"type": "ineq", "fun": lambda x: 0.5 - x[0, 2], "jac": lambda x: [[0, 0, -1], [0, 0, 0]]},
    ]
    result = cgx.auto(lambda x: np.sum((x - target) ** 2), np.ones((2, 3)), constraints=rows)
    assert result.x == pytest.approx(np.array([[-0.75, 0.25, 0.5], [-1, 0, 1]]), abs=1e-5)


def test_a_linear_row_without_a_jacobian_is_not_differenced_again():
    n, calls = 200, []
    rows = {"type": "eq", "fun": lambda x: calls.append(1) or x.sum() - 1}
    weights = np.linspace(1, 30, n)
    result = cgx.auto(
        lambda x: (weights @ x**2, 2 * weights * x), np.ones(n), jac=True, constraints=rows
    )
    assert result.success and len(calls) < 10 * n + 3 * result.nfev


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        (sum, TypeError, "must be a dict, a LinearConstraint"),
        ({"fun": sum}, ValueError, "has no 'type'"),
        ({"type": "eq"}, ValueError, "has no 'fun'"),
        ({"type": "less", "fun": sum}, ValueError, "one of 'eq', 'ineq', not 'less'"),
        ({"type": "eq", "fun": 3}, TypeError, "'fun' of .* must be callable"),
        ({"type": "eq", "fun": sum, "jac": ROWS}, TypeError, "'jac' of .* must be callable"),
        ({"type": "eq", "fun": lambda x: None}, TypeError, "must hold real numbers"),
        ({"type": "ineq", "fun": lambda x: x[0] > 0}, TypeError, "True or False"),
        (NonlinearConstraint(ROWS.dot, 0, 1, lambda x: ROWS.T), ValueError, r"shape \(3, 2\)"),
        (NonlinearConstraint(ROWS.dot, [0, 0, 0], 1), ValueError, "2 values, but limits for 3"),
        (NonlinearConstraint(sum, [0, 0], [1, 1, 1]), ValueError, "2 lower limits, but 3 upper"),
        (NonlinearConstraint(ROWS.dot, [0, 2], 1), ValueError, "row 1 has lb=2 and ub=1"),
        (NonlinearConstraint(sum, np.nan, 1), ValueError, "lb=nan"),
        (LinearConstraint(np.ones(4), 0), ValueError, "4 columns, for 3 variables"),
        (LinearConstraint([1, np.inf, 0], 0), ValueError, "not finite"),
        (LinearConstraint(ROWS, 0, keep_feasible=True), ValueError, "keep_feasible"),
    ],
)
def test_a_malformed_constraint_is_named_before_f_is_called(bad, error, words):
    spy = Spy()
    with pytest.raises(error, match=words) as raised:
        minimize(spy.fun, START, method=cgx.smr, constraints=[BALL, bad])
    assert "constraints[1]" in str(raised.value) and not spy.points


def test_a_constraint_that_changes_its_length():
    with pytest.raises(ValueError, match=r"constraints\[0\] returned . values, but 2 at x0"):
        cgx.auto(rosen, START, constraints={"type": "eq", "fun": lambda x: x[x > 0] + 1})


def test_a_misspelt_key():
    with pytest.warns(OptimizeWarning, match=r"constraints\[0\]: jacobian"):
        cgx.auto(rosen, START, constraints={"type": "eq", "fun": sum, "jacobian": np.ones_like})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(
            ({name: True}, f"'{name}' cannot be used with constraints")
            for name in ("resume", "array_api", "as_published", "measure_hessian")
        ),
        ({"x0": START + 1j}, "complex x0"),
        ({"c1": 0.5, "c2": 0.1}, "0 < c1 < c2 < 1"),
        ({"ctol": -1}, "'ctol' must be at least 0"),
    ],
)
def test_what_is_refused_before_any_call(options, words):
    spy = Spy()
    with pytest.raises(ValueError, match=words):
        spy.solve(**options)
    assert not spy.points


@pytest.mark.parametrize("has_gradient", [True, False])
def test_all_that_is_reported_is_about_the_users_f(has_gradient, capsys):
    spy, seen = Spy(), []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        assert intermediate_result.nfev == len(spy.points)

    watching = {"history": True, "return_all": True, "iprint": 1, "disp": True, "progress": True}
    result = spy.solve(has_gradient, callback=callback, bounds=Bounds(-2, [2, 2, 0.1]), **watching)
    assert result.success and result.nfev == len(spy.points)
    assert np.array_equal(spy.points[-1], result.x)
    assert result.njev == spy.gradients or not has_gradient
    assert result.fun == rosen(result.x) and result.jac == pytest.approx(
        rosen_der(result.x), abs=1e-6
    )
    assert list(result.active_mask) == [0, 0, 1]
    assert [one.nit for one in seen] == list(range(1, result.nit + 1))
    assert all(one.fun == rosen(one.x) for one in seen)
    assert np.array_equal(result.allvecs[1:], [one.x for one in seen])
    assert np.array_equal(result.allvecs[-1], result.x)
    history = result.history
    assert list(history["fun"]) == list(map(rosen, result.allvecs))
    assert history["constr_violation"] == pytest.approx([max(x @ x - 1, 0) for x in result.allvecs])
    assert history["nfev"][-1] == result.nfev
    out, err = capsys.readouterr()
    assert out.count("Current function value") == 1 and f"{result.nit} iterations" in err
    assert len(out.splitlines()) == 1 + result.nit + 1 + 5


def test_a_rules_betas_are_in_the_history():
    result = cgx.smr(rosen, START, jac=rosen_der, constraints=BALL, history=True)
    assert (
        np.isfinite(result.history["beta"]).any() and len(result.history["beta"]) == result.nit + 1
    )


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("maxfun", [1, 2, 5, 12, 25])
def test_maxfun_is_for_the_whole_solve(maxfun, has_gradient):
    spy = Spy()
    result = spy.solve(has_gradient, maxfun=maxfun)
    assert (result.status, result.reason) == (1, "maxfun")
    assert result.nfev == len(spy.points) <= maxfun and result.fun == rosen(result.x)
    assert np.array_equal(result.x, spy.best()) or not has_gradient


@pytest.mark.parametrize("maxiter", [0, 1, 7, 15])
def test_maxiter_is_for_the_whole_solve(maxiter):
    spy = Spy()
    result = spy.solve(maxiter=maxiter)
    assert (result.reason, result.nit) == ("maxiter", maxiter)
    assert np.array_equal(result.x, spy.best())
    assert (result.constr_violation < 1e-8) == (maxiter > 0)  # the last iterate is projected


def test_maxtime():
    result = Spy().solve(maxtime=0)
    assert (result.reason, result.nfev, result.fun) == ("maxtime", 1, rosen(START))
    assert "violates constraints[0] by 1.69" in result.message


def test_a_callback_ends_the_whole_solve():
    spy, calls = Spy(), []

    def callback(x):
        calls.append(len(spy.points))
        if len(calls) == 9:
            raise StopIteration

    result = spy.solve(callback=callback)
    assert (result.status, result.nit, result.nfev) == (99, 9, calls[-1])


@pytest.mark.parametrize("kind", [ConnectionError, KeyboardInterrupt, StopIteration])
def test_an_exception_carries_the_best_point(kind):
    spy = Spy()

    def fragile(x):
        if len(spy.points) == 20:
            raise kind
        return spy.fun(x)

    with pytest.raises(kind) as raised:
        cgx.auto(fragile, START, jac=rosen_der, constraints=BALL)
    partial = raised.value.partial_result
    assert (partial.reason, partial.nfev, partial.fun) == ("interrupted", 21, rosen(partial.x))
    assert np.array_equal(partial.x, spy.best()) and "state" not in partial


@pytest.mark.parametrize(
    ("fun", "row", "x0"),
    [
        (lambda x: np.nan, sum, START),
        (rosen, lambda x: np.nan, START),
        (rosen, sum, START * np.nan),
    ],
)
def test_a_start_that_is_not_finite(fun, row, x0):
    assert cgx.auto(fun, x0, constraints={"type": "eq", "fun": row}).reason == "non-finite"


@pytest.mark.parametrize(
    "options",
    [
        {"finite_diff": "cs"},
        {"finite_diff": "3-point", "eps": 1e-5},
        {"finite_diff_rel_step": 1e-7},
        {"workers": map},
        {"rescale": False},
        {"preconditioner": np.ones(3)},
        {"ftol": 1e-9, "maxiter": 100},
        {"hess_sparsity": np.eye(3), "has_gradient": True, "check_gradient": True},
    ],
    ids=str,
)
def test_other_options(options):
    spy = Spy()
    result = spy.solve(**{"has_gradient": False} | options)
    assert result.success and result.nfev == len(spy.points)
    assert result.x == pytest.approx(Spy().solve().x, abs=1e-4)


def test_check_gradient():
    with pytest.raises(ValueError, match="check_gradient: the gradient disagrees"):
        cgx.auto(rosen, START, jac=np.ones_like, constraints=BALL, check_gradient=True)
