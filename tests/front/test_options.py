"""Each option does what it says, and bad input is refused by name before any work."""

import itertools
import time

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import minimize, rosen, rosen_der
from support import (
    START,
    TUTORIAL_START,
    Recorded,
    assert_same_run,
    main_methods,
    random_quadratic,
    rosen_pair,
    solve,
)

import scipy_cgx as cgx
from scipy_cgx._front.running import pacing, plan


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "gtol": [-1, np.nan, "1e-5", [1, 2], 1j, True],
        "tol": [-1],
        "norm": [0, "inf"],
        "ftol": [-1],
        "xrtol": [-1, "small"],
        "maxls": [0, -1, 2.5],
        "iprint": ["all", 1.5, np.nan],
        "disp": ["yes"],
        "hess_inv0": [np.ones(2), np.eye(3), "identity", 1j * np.eye(2)],
        "rescale": ["no"],
        "array_api": ["torch"],
        "maxiter": ["many", np.nan],
        "maxfun": [0],
        "maxtime": [-1],
        "as_published": ["yes", True],
        "line_search": ["wolf", 3],
        "c1": [0, 0.95, "x"],
        "c2": [1, 1e-5],
        "restart": [0, 2.5, "sometimes", True, "powell"],
        "initial_step": [0, np.inf],
        "max_step": [-1],
        "memory": [-1, 1.5, np.inf],
        "maxcor": ["3"],
        "finite_diff": ["4-point"],
        "eps": [0, np.nan, [1e-8] * 3, "small"],
        "finite_diff_rel_step": [-1],
        "workers": [0, "four", 1.5],
        "check_gradient": ["no"],
        "history": [[]],
        "threads": [0, 1.5],
        "resume": [3, {"x": START}],
        "preconditioner": ["jacobi", np.ones(3)],
    }.items(),
)
def test_bad_option(name, values):
    fun = Recorded(rosen)
    for value in values:
        with pytest.raises((TypeError, ValueError), match=name):
            minimize(fun, START, method=cgx.auto, options={name: value})
    assert fun.calls == 0


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"x0": []}, "x0 is empty"),
        ({"x0": ["a", "b"]}, "x0"),
        ({"x0": [None, 1]}, "x0"),
        ({"x0": [10**400, 1]}, "x0.*too large"),
        ({"bounds": [(0, 10**400)]}, "bounds.*too large"),
        ({"fun": lambda x: 10**400}, "value.*too large"),
        ({"gtol": -(10**400)}, "gtol"),
        ({"measure_hessian": True}, "option of auto"),
        ({"fun": 3}, "fun"),
        ({"jac": "3-point"}, "finite_diff"),
        ({"callback": 3}, "callback"),
        ({"memory": 3}, "option of auto"),
        ({"line_search": "strongwolfe"}, "'wolfe', 'strong-wolfe', .*'exact'"),
        ({"fun": lambda x: x}, "must return a scalar"),
        ({"fun": rosen_pair}, "must return a scalar.*jac=True"),
        ({"fun": lambda x: None}, "None"),
        ({"fun": lambda x: 1j}, "complex"),
        ({"jac": True}, r"\(value, gradient\)"),
        ({"jac": lambda x: x[:1]}, "gradient has shape"),
        ({"jac": lambda x: np.ones(3)}, "gradient has shape"),
        ({"jac": lambda x: None}, "gradient"),
        ({"jac": lambda x: 1j * x}, "gradient.*complex"),
    ],
)
def test_bad_argument(arguments, text):
    with pytest.raises((TypeError, ValueError), match=text):
        cgx.smr(**{"fun": rosen, "x0": START} | arguments)


@pytest.mark.parametrize("constraints", [None, (), [], {}])
def test_empty_constraints(constraints):
    assert minimize(rosen, START, method=cgx.auto, constraints=constraints).success


def test_names_are_read_regardless_of_case_and_dashes():
    assert_same_run(
        cgx.prp(rosen, START, line_search="Strong_Wolfe", restart="POWELL", finite_diff="3_Point"),
        cgx.prp(rosen, START, line_search="strong-wolfe", restart="powell", finite_diff="3-point"),
    )


@pytest.mark.parametrize("name", ["maxiter", "maxfun", "maxtime", "maxls", "max_step", "restart"])
def test_a_limit_beyond_the_doubles_is_no_limit(name):
    assert_same_run(cgx.prp(rosen, START, **{name: 10**400}), cgx.prp(rosen, START))


def test_none_means_the_default():
    nothing = dict.fromkeys(["gtol", "maxiter", "eps", "workers", "memory", "resume", "disp"])
    assert_same_run(cgx.auto(rosen, START, **nothing), cgx.auto(rosen, START))


def test_tol_is_a_default_for_gtol():
    loose = solve(cgx.smr, rosen_pair, START, gtol=0.5)
    assert_same_run(minimize(rosen_pair, START, jac=True, method=cgx.smr, tol=0.5), loose)
    assert_same_run(solve(cgx.smr, rosen_pair, START, gtol=0.5, tol=1e-9), loose)


@main_methods
def test_any_c1_that_scipy_accepts_alone(method):
    assert solve(method, rosen_pair, START, c1=0.3).success


@pytest.mark.parametrize("order", [np.inf, -np.inf, 1, 2, 3.5, 0.5, -2])
def test_norm(order):
    fg, _, _ = random_quadratic(20)
    result = solve(cgx.auto, fg, np.zeros(20), norm=order, history=True, return_all=True)
    with np.errstate(divide="ignore"):  # a negative power of an element that is 0
        expected = [norm(fg(x)[1], order) for x in result.allvecs]
    np.testing.assert_allclose(result.history["gnorm"], expected)
    assert result.success and expected[-1] <= 1e-5


@pytest.mark.parametrize(("maxiter", "nit"), [(2.5, 3), (0, 0), (-1, 0), (np.int8(4), 4)])
def test_maxiter(maxiter, nit):
    result = solve(cgx.auto, rosen_pair, START, maxiter=maxiter)
    assert (result.nit, result.status, result.success) == (nit, 1, False)


@main_methods
def test_converging_on_the_last_iteration_is_a_success(method):
    free = solve(method, rosen_pair, START)
    assert_same_run(solve(method, rosen_pair, START, maxiter=free.nit), free)


@pytest.mark.parametrize("method", [cgx.auto, cgx.smr, cgx.sloboda], ids=repr)
@pytest.mark.parametrize("scheme", ["jac", None, "3-point", "cs"])
def test_maxfun_is_never_overshot(method, scheme):
    def complex_rosen(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    keywords = {"jac": rosen_der} if scheme == "jac" else {"finite_diff": scheme}
    for maxfun in range(1, 35 if scheme == "jac" else 90):
        fun = Recorded(complex_rosen)
        result = method(fun, [-1.2, 1, -1.2, 1], maxfun=maxfun, **keywords)
        assert result.nfev == fun.calls <= maxfun
        assert (result.status, result.reason, result.fun) == (1, "maxfun", complex_rosen(result.x))
        if scheme == "jac":
            assert result.fun == fun.values.min()
        if maxfun > 9:
            np.testing.assert_allclose(result.jac, rosen_der(result.x), atol=1e-4)


def test_maxtime(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(pacing, "perf_counter", lambda: next(ticks))
    result = solve(cgx.smr, rosen_pair, TUTORIAL_START, maxtime=10)
    assert (result.status, result.reason, result.nfev) == (1, "maxtime", 10)
    monkeypatch.setattr(pacing, "perf_counter", time.perf_counter)
    assert solve(cgx.smr, rosen_pair, START, maxtime=0).fun == rosen(START)


@main_methods
def test_ftol(method):
    fg, _, _ = random_quadratic(40, 1e3)
    result = solve(method, fg, np.zeros(40), ftol=1e-3, gtol=0, history=True)
    before, after = result.history["fun"][-2:]
    assert result.success and result.reason == "ftol" and result.fun == after == fg(result.x)[0]
    assert before - after <= 1e-3 * max(before, 1)


@main_methods
def test_initial_step_and_max_step(method):
    fg = Recorded(rosen_pair)
    result = solve(method, fg, START, initial_step=0.003, max_step=0.05, return_all=True)
    assert result.success and norm(fg.points[1] - START) == pytest.approx(0.003)
    assert norm(np.diff(result.allvecs, axis=0), axis=1).max() == pytest.approx(0.05)


@pytest.mark.parametrize("n", [2, 30, 500])
def test_check_gradient(n):
    x0 = np.linspace(-1, 2, n)
    fun = Recorded(rosen)
    checked = cgx.auto(fun, x0, jac=rosen_der, check_gradient=True, maxiter=5)
    np.testing.assert_array_equal(checked.x, cgx.auto(rosen, x0, jac=rosen_der, maxiter=5).x)
    assert checked.nfev == fun.calls

    def slightly_wrong(x):
        return rosen_der(x) * np.where(np.arange(n) == 1, 1.05, 1)

    with pytest.raises(ValueError, match="component 1" if n <= 100 else "random direction"):
        cgx.auto(rosen, x0, jac=slightly_wrong, check_gradient=True)


@pytest.mark.parametrize("x0", [[1.0, 1.0], [0.0, 0.0], [1e-12, 1e-9], [1e4, -1e-3]])
@pytest.mark.parametrize("shift", [0, 1e12])
def test_check_gradient_passes_a_right_one_where_differences_are_poor(x0, shift):
    assert (
        cgx.auto(lambda x: rosen(x) + shift, x0, jac=rosen_der, check_gradient=True, maxiter=0).nit
        == 0
    )


@pytest.mark.parametrize("memory", [10**15, 10**18, 2**64 + 5, 1e30])
def test_more_pairs_than_any_machine_holds(memory):
    with pytest.raises((MemoryError, ValueError), match="'memory'"):
        cgx.auto(lambda x: pytest.fail("no work is due"), [1.0, 2.0], memory=memory)


def test_remembered_options_are_told_apart_by_type():
    assert cgx.auto(rosen, START, maxiter=1).nit == cgx.auto(rosen, START, maxiter=np.array(1)).nit
    with pytest.raises(TypeError, match="maxiter"):
        cgx.auto(rosen, START, maxiter=True)


def test_a_remembered_plan_serves_only_its_own_kind_of_call():
    kinds = [
        (method, fun, x0, {"jac": jac, "bounds": bounds, "maxiter": maxiter})
        for method in (cgx.auto, cgx.prp)
        for fun, jac in ((rosen, None), (rosen, rosen_der), (rosen_pair, True))
        for x0 in (START, np.zeros(3))
        for bounds in (None, [(-2, 0.5)], [(-1, 0.1)])
        for maxiter in (2, 4)
    ]
    together = [method(fun, x0, **keywords) for method, fun, x0, keywords in kinds]
    for (method, fun, x0, keywords), result in zip(kinds, together, strict=True):
        plan._plans.clear()
        assert_same_run(result, method(fun, x0, **keywords))
