"""The options of BFGS and L-BFGS-B keep their meanings."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
from numpy.linalg import inv, norm
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der
from support import (
    START,
    TUTORIAL_START,
    Recorded,
    assert_same_run,
    main_methods,
    over,
    random_quadratic,
    rosen_pair,
    solve,
)

import scipy_cgx as cgx


@pytest.mark.parametrize(
    ("method", "options"),
    [(cgx.auto, {}), (cgx.auto, {"memory": 0}), (cgx.prp, {}), (cgx.hybrid, {})],
)
@pytest.mark.parametrize("jac", [rosen_der, None])
def test_xrtol_ends_the_run_at_the_first_short_step(method, options, jac):
    fun, xrtol = Recorded(rosen), 1e-3
    result = method(fun, TUTORIAL_START, jac=jac, gtol=0, xrtol=xrtol, return_all=True, **options)
    short = [
        norm(b - a) <= xrtol * (xrtol + norm(b)) for a, b in itertools.pairwise(result.allvecs)
    ]
    assert short == [False] * (result.nit - 1) + [True]
    assert (result.success, result.status, result.reason) == (True, 0, "xrtol")
    assert (result.x == result.allvecs[-1]).all() and result.fun == rosen(result.x)
    assert {tuple(x) for x in result.allvecs} <= {tuple(x) for x in fun.points}
    np.testing.assert_allclose(result.jac, rosen_der(result.x), atol=1e-4)


@main_methods
def test_xrtol_of_zero_is_off(method):
    assert_same_run(solve(method, rosen_pair, START, xrtol=0), solve(method, rosen_pair, START))


@over([cgx.auto, cgx.prp])
def test_xrtol_resumes_bit_for_bit_from_anywhere(method):
    def run(x0=TUTORIAL_START, **options):
        return solve(method, rosen_pair, x0, gtol=0, xrtol=1e-3, **options)

    def halt_at(count):
        calls = itertools.count(1)

        def callback(x):
            if next(calls) == count:
                raise StopIteration

        return callback

    whole = run()
    parts = [run(maxfun=k) for k in range(1, whole.nfev + 1)]
    parts += [run(callback=halt_at(k)) for k in range(1, whole.nit + 1)]
    assert parts[-1].reason == "callback"
    for part in [*parts, whole]:
        resumed = run(part.x, resume=pickle.loads(pickle.dumps(part)))
        assert_same_run(resumed, whole)
        assert resumed.reason == "xrtol"
    assert solve(method, rosen_pair, whole.x, resume=whole, xrtol=1e-14).nit > whole.nit


@pytest.mark.parametrize("search", ["approximate-wolfe", "strong-wolfe", "exact", "armijo"])
@pytest.mark.parametrize("maxls", [1, 3])
def test_maxls_limits_the_trials_on_a_line(search, maxls):
    def run(**options):
        fun = Recorded(lambda x: (abs(x[0]) + 1e-9 * x[0] ** 2, np.array([-1.0])))
        result = solve(cgx.prp, fun, [0.0], line_search=search, gtol=1e-5, **options)
        return result, fun

    (free, free_fun), (cut, cut_fun) = run(maxfun=maxls + 4), run(maxls=maxls)
    same = [(a == b).all() for a, b in zip(free_fun.points, cut_fun.points, strict=False)]
    assert sum(itertools.takewhile(bool, same)) == 1 + maxls
    assert cut.status == 2 and "maxls" in cut.message and "maxls" not in free.message


@main_methods
def test_a_generous_maxls_changes_nothing(method):
    assert_same_run(solve(method, rosen_pair, START, maxls=50), solve(method, rosen_pair, START))


@over([cgx.auto, cgx.prp])
def test_an_exact_hess_inv0_gives_newtons_direction(method):
    fg, hessian, centre = random_quadratic(8, 1e4)
    result = solve(method, fg, np.zeros(8), hess_inv0=inv(hessian), return_all=True)
    first = result.allvecs[1]
    np.testing.assert_allclose(first / norm(first), centre / norm(centre), atol=1e-9)
    assert result.success and result.nit <= 4


@pytest.mark.parametrize(
    "matrix", [-np.eye(2), [[1, 2], [2, 1]], [[1, 1], [0, 1]], np.ones((2, 2))]
)
def test_hess_inv0_must_be_positive_definite(matrix):
    fun = Recorded(rosen)
    with pytest.raises(ValueError, match=r"^'hess_inv0' matrix isn't positive definite\.$"):
        cgx.auto(fun, START, hess_inv0=matrix)
    assert fun.calls == 0


def test_hess_inv0_and_preconditioner_exclude_each_other():
    with pytest.raises(ValueError, match="only one"):
        cgx.auto(rosen, START, hess_inv0=np.eye(2), preconditioner=np.ones(2))


@pytest.mark.parametrize(
    ("iprint", "shown"),
    [(0, [10]), (1, range(11)), (4, [0, 4, 8, 10]), (98, [0, 10]), (99, range(11))],
)
def test_iprint(iprint, shown, capsys):
    result = solve(cgx.prp, rosen_pair, START, maxiter=10, iprint=iprint, history=True)
    header, *lines = capsys.readouterr().out.splitlines()
    assert header.split() == ["nit", "nfev", "f", "|g|"]
    nit, nfev, f, gnorm = np.loadtxt(lines, ndmin=2).T
    assert list(nit) == list(shown)
    assert list(nfev) == list(result.history["nfev"][shown])
    np.testing.assert_allclose(f, result.history["fun"][shown], rtol=1e-9)
    np.testing.assert_allclose(gnorm, result.history["gnorm"][shown], rtol=1e-2)
    assert_same_run(result, solve(cgx.prp, rosen_pair, START, maxiter=10))


@pytest.mark.parametrize("options", [{"disp": -1}, {"iprint": -1}, {"disp": np.int64(-3)}])
def test_negative_levels_are_silent(options, capsys):
    assert minimize(rosen, START, method=cgx.auto, options=options | {"maxiter": 2}).status == 1
    assert capsys.readouterr() == ("", "")


SHARED = {"disp": False, "eps": 1e-8, "finite_diff_rel_step": None, "gtol": 1e-5, "workers": None}
OF_CG = SHARED | {"norm": np.inf, "maxiter": None, "return_all": False, "c1": 1e-4, "c2": 0.4}
OF_BFGS = OF_CG | {"c2": 0.9, "xrtol": 0, "hess_inv0": np.eye(2)}
OF_L_BFGS_B = SHARED | {"maxcor": 10, "ftol": 2.2e-9, "maxfun": 15000, "iprint": -1, "maxls": 20}


@over([*cgx.methods.values(), cgx.from_beta(lambda g, p, d: g @ (g - p) / (p @ p))])
@pytest.mark.parametrize("options", [OF_CG, OF_BFGS, OF_L_BFGS_B], ids=["CG", "BFGS", "L-BFGS-B"])
def test_every_method_takes_the_options_of_scipys(method, options):
    with warnings.catch_warnings(action="error"):
        result = minimize(rosen, START, jac=rosen_der, method=method, options=options)
    assert result.success and result.fun < 1e-6


@pytest.mark.parametrize("maxcor", [1, 30])
def test_a_rule_ignores_maxcor(maxcor):
    fg, x0 = random_quadratic(30, 1e5)[0], np.zeros(30)
    assert_same_run(solve(cgx.smr, fg, x0, maxcor=maxcor), solve(cgx.smr, fg, x0))


@pytest.mark.parametrize(
    ("given", "meant"), [("max_iter", "maxiter"), ("pgtol", "gtol"), ("MAXFEV", "maxfun")]
)
def test_the_warning_for_an_unknown_option_suggests_the_nearest(given, meant):
    expected = (
        f"^Unknown solver options: {given}, qq. Did you mean '{meant}' instead of '{given}'.$"
    )
    with pytest.warns(OptimizeWarning, match=expected):
        solve(cgx.smr, rosen_pair, START, **{given: 1, "qq": 1})
    with cgx.swap(), pytest.warns(OptimizeWarning, match=expected):
        solve("L-BFGS-B", rosen_pair, START, **{given: 1, "qq": 1})
