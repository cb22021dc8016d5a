"""`hess` and `hessp`: as the preconditioner, in the check, and for `hess_inv`."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import BFGS, OptimizeWarning, minimize, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit
from structures import Energy, laplacian
from support import Recorded

import scipy_cgx as cgx


class Logistic:
    """The Hessian's condition number is about `spread` squared."""

    def __init__(self, n, spread):
        generator = np.random.default_rng(0)
        factors, turn = generator.normal(size=(8 * n, n)), generator.normal(size=(n, n))
        self.design = factors * np.geomspace(1, 1 / spread, n) @ np.linalg.qr(turn)[0]
        self.labels = generator.random(8 * n) < expit(factors.sum(1) / np.sqrt(n))
        self.x0 = np.zeros(n)

    def __call__(self, w):
        score = self.design @ w
        f = np.sum(np.logaddexp(0, score) - self.labels * score)
        return f, (expit(score) - self.labels) @ self.design

    def hess(self, w):
        p = expit(self.design @ w)
        return self.design.T * (p * (1 - p)) @ self.design

    def hessp(self, w, step):
        p = expit(self.design @ w)
        return p * (1 - p) * (self.design @ step) @ self.design


def fit(problem, x0=None, hess=None, hessp=None, bounds=None, **options):
    x0 = problem.x0 if x0 is None else x0
    return minimize(problem, x0, (), cgx.auto, True, hess, hessp, bounds, options=options)


def is_minimum(problem, result):
    g = problem(result.x)[1]
    hessian = sparse.csr_matrix(problem.hess(result.x)).toarray()
    return result.success and g @ np.linalg.solve(hessian, g) < 1e-8 * abs(result.fun)


@pytest.mark.parametrize("stop", [{"gtol": 1e-6}, {}], ids=str)
@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, sparse.csr_array])
def test_an_ill_conditioned_fit_takes_few_calls_and_hessians(form, stop):
    problem = Logistic(120, 1e3)
    hess = Recorded(lambda w: form(problem.hess(w)))
    result = fit(problem, hess=hess, **stop)
    assert is_minimum(problem, result)
    assert "The given Hessian" in result.message
    assert result.nfev <= 100
    assert result.nhev == len(hess.points) <= 10
    variances = np.linalg.inv(problem.hess(result.x)).diagonal()
    np.testing.assert_allclose(result.hess_inv.todense().diagonal(), variances, rtol=0.25)


def test_products_take_the_place_of_differences_in_the_search():
    energy = Energy(laplacian(600))
    hessp, plain = Recorded(energy.hessp), fit(energy)
    result = fit(energy, hessp=hessp)
    assert is_minimum(energy, result)
    assert result.nhev == len(hessp.points) < 70
    assert result.nfev < plain.nfev - 5
    assert "nhev" not in plain
    operator = fit(energy, hess=lambda x: aslinearoperator(energy.hess(x)))
    assert is_minimum(energy, operator)
    assert operator.nfev <= result.nfev
    assert operator.nhev <= 6


def test_a_dense_matrix_is_formed_from_products_once_the_run_has_cost_as_many_calls():
    problem = Logistic(80, 1e3)
    result = fit(problem, hessp=problem.hessp, gtol=1e-6)
    assert is_minimum(problem, result)
    assert 80 < result.nfev <= 200
    assert result.nhev <= 2 * result.nfev


@pytest.mark.parametrize("name", ["hess", "hessp"])
@pytest.mark.parametrize(
    ("n", "options"), [(30, {}), (70, {"measure_hessian": True, "gtol": 1e-8})]
)
def test_the_check_and_hess_inv_need_no_differences(name, n, options):
    problem = Logistic(n, 2.0)
    result = fit(problem, **{name: getattr(problem, name)}, **options)
    assert result.nfev <= fit(problem, **options).nfev - n + 5
    np.testing.assert_allclose(result.hess_inv @ problem.hess(result.x), np.eye(n), atol=1e-6)


@pytest.mark.parametrize("n", [5, 100])
def test_a_saddle_is_left(n):
    signs = np.r_[-1.0, np.ones(n - 1)]

    def saddle(x):
        return signs @ x**2 / 2 + x[0] ** 4 / 4, signs * x + (signs < 0) * x**3

    result = fit(saddle, signs + 1, lambda x: np.diag(signs + 3 * (signs < 0) * x**2))
    assert result.success
    assert result.fun == pytest.approx(-0.25)


def test_a_wrong_gradient_is_not_excused_by_a_hessian_that_agrees_with_it():
    result = fit(lambda x: (x @ x + 5, 2 * x - 1), np.full(4, 3.0), lambda x: 2 * np.eye(4))
    assert not result.success


def raises(x):
    raise NotImplementedError("not yet")


BAD = {
    "raises": (lambda right: raises, "NotImplementedError: not yet"),
    "signature": (lambda right: lambda: 0, "TypeError"),
    "none": (lambda right: lambda x: None, "not real numbers"),
    "shape": (lambda right: lambda x: right(x)[1:], "shape"),
    "nan": (lambda right: lambda x: np.nan * right(x), "not finite"),
    "zero": (lambda right: lambda x: 0 * right(x), "disagrees"),
    "doubled": (lambda right: lambda x: 2 * right(x), "disagrees"),
    "negated": (lambda right: lambda x: -right(x), "disagrees"),
    "triangle": (lambda right: lambda x: np.triu(right(x)), "disagrees"),
}


@pytest.mark.parametrize("n", [10, 60])
@pytest.mark.parametrize("fault", BAD)
def test_a_bad_hessian_is_dropped_with_one_warning(fault, n):
    problem, (spoil, words) = Logistic(n, 10.0), BAD[fault]
    with pytest.warns(OptimizeWarning, match=f"'hess' is dropped.*{words}") as caught:
        result = fit(problem, hess=spoil(problem.hess))
    assert [warning.filename for warning in caught] == [__file__]
    assert is_minimum(problem, result)
    assert result.nhev == 1


def test_hessp_and_then_differences_take_over():
    energy = Energy(laplacian(600))
    for hessp, words in (energy.hessp, "The given"), (lambda x, p: p, "was found"):
        with pytest.warns(OptimizeWarning, match="is dropped"):
            result = fit(energy, hess=raises, hessp=hessp, gtol=1e-9)
        assert words in result.message
        assert result.nfev <= 100


def test_a_right_hessian_is_not_blamed_for_noise_or_kinks():
    problem, generator = Logistic(60, 100.0), np.random.default_rng(0)

    def noisy(w):
        f, g = problem(w)
        return f, g + 1e-5 * generator.normal(size=60)

    assert fit(noisy, problem.x0, problem.hess, gtol=1e-4).nfev <= 100
    hinge = fit(
        lambda x: (x @ x + np.sum(x.clip(0) ** 2), 2 * x + 2 * x.clip(0)),
        np.array([0.0, 1.0, -2.0]),
        lambda x: np.diag(2.0 + 2 * (x > 0)),
    )
    assert hinge.success


def test_a_hessian_is_not_blamed_for_its_rounding_beside_a_variable_at_zero():
    def bowl(x):
        return (x[0] - 3) ** 4 + x @ x, 2 * x + [4 * (x[0] - 3) ** 3, 0, 0]

    def hess(x):
        return np.diag([12 * (x[0] - 3) ** 2 + 2, 2, 2]) + 1e-8

    assert fit(bowl, np.array([0.0, 1e-9, 1e-9]), hess).nhev > 0


@pytest.mark.parametrize("hess", ["2-point", "cs", BFGS()], ids=type)
def test_a_string_or_a_strategy_is_ignored(hess):
    energy = Energy(laplacian(100))
    result = fit(energy, hess=hess)
    np.testing.assert_array_equal(result.x, fit(energy).x)
    assert "nhev" not in result


def test_other_methods_and_quick_runs_with_a_tolerance_never_call_it():
    for method, options in (cgx.spdy, {}), (cgx.auto, {"gtol": 1e-3}):
        result = minimize(rosen, [0.9, 0.8], (), method, rosen_der, pytest.fail, options=options)
        assert (result.success, result.nhev) == (True, 0)


def test_it_gets_the_args_and_an_x_of_its_own():
    def hess(x, scale):
        matrix = scale * rosen_hess(x)
        x[:] = np.nan
        return matrix

    def scaled(x, scale):
        return scale * rosen(x), scale * rosen_der(x)

    result = minimize(scaled, [-1.2, 1.0], (3.0,), cgx.auto, True, hess)
    assert result.nhev > 0
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_with_bounds():
    problem = Logistic(120, 1e3)
    result = fit(problem, hess=problem.hess, bounds=[(-5, 5)] * 120, gtol=1e-6)
    assert result.success
    assert result.nfev <= 100
    assert 10 < (abs(result.x) == 5).sum() < 110


def test_a_resumed_run_ends_with_the_same_counts():
    problem = Logistic(60, 1e3)
    whole = fit(problem, hess=problem.hess)
    for maxfun in range(24, whole.nfev, 4):
        part = fit(problem, hess=problem.hess, maxfun=maxfun)
        rest = fit(problem, part.x, problem.hess, resume=part)
        assert (rest.nfev, rest.nhev, rest.fun) == (whole.nfev, whole.nhev, whole.fun)
