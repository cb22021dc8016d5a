"""`swap`. The oracle is SciPy itself: the same call, made outside the block."""

import multiprocessing
import pickle
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import (
    LbfgsInvHessProduct,
    OptimizeResult,
    OptimizeWarning,
    _lbfgsb_py,
    _minimize,
    _optimize,
    _slsqp_py,
    _tnc,
    fmin_bfgs,
    fmin_cg,
    fmin_l_bfgs_b,
    minimize,
    rosen,
    rosen_der,
)
from support import Recorded, random_quadratic

import scipy_cgx as cgx
from scipy_cgx._front.arguments import options as method_options

X0 = np.array([-1.2, 1.0])
NAMES = ["CG", "BFGS", "L-BFGS-B"]
each_name = pytest.mark.parametrize("name", NAMES)
each_fmin = pytest.mark.parametrize(
    "fmin",
    [
        partial(fmin_cg, disp=0, full_output=True),
        partial(fmin_bfgs, disp=0, full_output=True),
        fmin_l_bfgs_b,
    ],
    ids=NAMES,
)
HESSIAN = np.array([[40.0, 3, 1], [3, 9, 2], [1, 2, 0.7]])
bowl = partial(minimize, lambda x: x @ HESSIAN @ x / 2, [1.0, -2, 3], jac=lambda x: HESSIAN @ x)
valley = partial(minimize, rosen, X0, jac=rosen_der)
own_rule = cgx.from_beta(lambda g, p, d: max(g @ (g - p) / (p @ p), 0), "own")


def private_functions():
    return [
        (module, name, value)
        for module in (_minimize, _optimize, _lbfgsb_py, _tnc, _slsqp_py)
        for name, value in vars(module).items()
        if name.startswith("_minimize_")
    ]


@pytest.fixture(autouse=True)
def scipy_is_left_as_found():
    before = private_functions()
    yield
    assert private_functions() == before


@pytest.fixture
def received(monkeypatch):
    """The options of each solve, as the method got them."""
    calls, call = [], type(cgx.auto).__call__

    def spy(self, fun, x0, **named):
        result = call(self, fun, x0, **named)
        calls.append({k: v for k, v in named.items() if k in method_options.OPTION_NAMES})
        return result

    monkeypatch.setattr(type(cgx.auto), "__call__", spy)
    return calls


def both(call, *args, **options):
    """What SciPy returns, and what the swapped call does."""
    with warnings.catch_warnings(action="ignore"):
        theirs = call()
    with cgx.swap(*args, **options) as swapped:
        ours = call()
    assert swapped.count >= 1
    return theirs, ours


def stop(x):
    raise StopIteration


def flag(returned):
    return returned[2]["warnflag"] if len(returned) == 3 else returned[-1]


def layout(value):
    if isinstance(value, tuple):
        return [layout(item) for item in value]
    if isinstance(value, dict):
        return {key: layout(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype
    return next(
        k for k in (bool, int, float, str, list, LbfgsInvHessProduct) if isinstance(value, k)
    )


# Results


@pytest.mark.parametrize("name", [*NAMES, "l-bfgs-b", None])
@pytest.mark.parametrize("method", [cgx.auto, cgx.smr, own_rule], ids=repr)
@pytest.mark.parametrize("jac", [rosen_der, True, None], ids=["apart", "joint", "none"])
def test_the_run_is_the_methods_and_the_fields_are_scipys(name, method, jac):
    calls = []

    def fun(x):
        calls.append(x)
        return (rosen(x), rosen_der(x)) if jac is True else rosen(x)

    direct = method(fun, X0, jac=jac)
    theirs = minimize(fun, X0, jac=jac, method=name)
    calls.clear()
    with cgx.swap(method) as swapped:
        ours = minimize(fun, X0, jac=jac, method=name)
    assert swapped.count == swapped.counts[(name or "BFGS").upper()] == 1
    assert_array_equal(ours.x, direct.x)
    assert ours.success and ours.nfev == direct.nfev == len(calls)
    assert layout(theirs) == layout({key: ours[key] for key in theirs})
    assert ("hess_inv" in ours) == ("hess_inv" in theirs)
    assert type(ours) is OptimizeResult and "state" not in ours


def test_a_run_that_is_continued_for_its_hessian_counts_every_call():
    fg, hessian, _ = random_quadratic(120, condition=1e3)
    fun = Recorded(fg)
    with cgx.swap():
        result = minimize(fun, np.zeros(120), jac=True, method="BFGS", tol=1e-5)
    assert_allclose(result.hess_inv @ hessian, np.eye(120), atol=1e-3)
    assert result.nfev == fun.calls


@pytest.mark.parametrize("full_output", [0, 1])
@pytest.mark.parametrize("retall", [0, 1])
@pytest.mark.parametrize("fmin", [fmin_cg, fmin_bfgs])
def test_tuples(fmin, full_output, retall):
    call = partial(fmin, rosen, X0, rosen_der, disp=0, full_output=full_output, retall=retall)
    theirs, ours = both(call)
    assert layout(ours) == layout(theirs)
    if retall:
        assert_array_equal(ours[-1][0], X0)
        assert_allclose(ours[-1][-1], ours[0], atol=1e-4)


@pytest.mark.parametrize(
    "how",
    [
        {"func": rosen, "fprime": rosen_der},
        {"func": rosen, "approx_grad": True},
        {"func": lambda x: (rosen(x), rosen_der(x))},
    ],
)
def test_fmin_l_bfgs_b(how):
    theirs, ours = both(partial(fmin_l_bfgs_b, x0=[3, 3], bounds=[(None, 0.5), (0, None)], **how))
    assert layout(ours) == layout(theirs)
    assert_allclose(ours[0], [0.5, 0.25], atol=1e-6)


@each_fmin
@pytest.mark.parametrize("x0", [0, [[0.0], [1.0]]])
def test_fmin_takes_any_shape_and_a_list_of_args(fmin, x0):
    def fun(x, centre, weight):
        return weight * np.sum((x - centre) ** 2)

    theirs, ours = both(partial(fmin, fun, x0, lambda x, c, w: 2 * w * (x - c), args=[3, 2]))
    assert ours[0].shape == theirs[0].shape
    assert_allclose(ours[0], 3, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "how"),
    [
        *[(name, {"options": {"maxiter": 3}}) for name in NAMES],
        *[(name, {"callback": stop}) for name in NAMES],
        *[(name, {"options": {"gtol": 1e-2}}) for name in NAMES],
        ("L-BFGS-B", {"options": {"maxfun": 5}}),
        ("L-BFGS-B", {"options": {"maxfun": 0}}),
        ("L-BFGS-B", {"options": {"ftol": 0.1}}),
        ("CG", {"jac": lambda x: -rosen_der(x)}),
        ("BFGS", {"jac": lambda x: -rosen_der(x)}),
        ("BFGS", {"jac": lambda x: x * np.nan}),
    ],
)
def test_status_and_message_are_scipys(name, how):
    theirs, ours = both(partial(valley, method=name, **how))
    for key in "status", "success", "message":
        assert ours[key] == theirs[key]


@pytest.mark.parametrize(
    ("jac", "reason"), [(lambda x: -rosen_der(x), "gradient"), (lambda x: x * np.nan, "non-finite")]
)
def test_l_bfgs_b_fails_abnormally_and_the_diagnosis_is_kept(jac, reason):
    with cgx.swap():
        ours = valley(method="L-BFGS-B", jac=jac, tol=1e-6)
    assert (ours.status, ours.reason) == (2, reason) and ours.message.startswith("ABNORMAL")
    assert ours.detail == cgx.auto(rosen, X0, jac=jac, gtol=1e-6, ftol=1e-6).message


@each_name
def test_a_limit_of_no_iterations_means_what_it_does_in_scipy(name):
    theirs, ours = both(partial(valley, method=name, options={"maxiter": 0}))
    assert (ours.nit, ours.status) == (theirs.nit, theirs.status)


@each_fmin
@pytest.mark.parametrize("how", [{"maxiter": 2}, {"callback": stop}, {}])
def test_warnflags(fmin, how):
    theirs, ours = both(partial(fmin, rosen, X0, rosen_der, **how))
    assert flag(ours) == flag(theirs)


def test_a_stall_meets_the_ftol_that_a_caller_of_l_bfgs_b_counts_on():
    def call(name="L-BFGS-B", **options):
        return minimize(lambda x: 1 + rosen(x), X0, method=name, options=options)

    theirs, ours = both(partial(call, gtol=1e-30))
    assert ours.status == theirs.status == 0 and ours.message == theirs.message
    assert ours.fun <= theirs.fun
    with cgx.swap():
        assert call("BFGS", gtol=1e-30).status == 2
    with cgx.swap(gtol=1e-30):
        assert call(gtol=1e-3).status == 2


# Callbacks and bounds


@each_name
def test_both_styles_of_callback(name):
    points, results = [], []
    with cgx.swap(cgx.hz):
        nit = valley(method=name, callback=lambda x: points.append(x)).nit
        valley(
            method=name, callback=lambda intermediate_result: results.append(intermediate_result)
        )
    assert len(points) == nit
    assert_array_equal(points, [result.x for result in results])
    assert [result.fun for result in results] == [rosen(x) for x in points]


@pytest.mark.parametrize("jac", [None, "3-point", rosen_der])
def test_fixed_variables_under_the_default_method(jac):
    seen = []
    bounds = [(-2, 2), (0.5, 0.5), (None, None)]
    theirs, ours = both(
        lambda: minimize(
            rosen, [1, 0.5, 1], jac=jac, bounds=bounds, callback=lambda x: seen.append(x)
        )
    )
    assert_allclose(ours.x, theirs.x, atol=1e-4)
    assert_array_equal(np.isnan(ours.jac), np.isnan(theirs.jac))
    assert (ours.hess_inv is None) == (theirs.hess_inv is None)
    assert {x[1] for x in seen} == {0.5}


# Options


@each_fmin
def test_the_defaults_of_fmin_are_not_choices(fmin, received):
    with cgx.swap():
        fmin(rosen, X0, **({"approx_grad": True} if fmin is fmin_l_bfgs_b else {}))
    assert received == [{"measure_hessian": True} if "fmin_bfgs" in repr(fmin) else {}]


@pytest.mark.parametrize("kind", [float, np.float32, np.float64])
def test_a_large_c1_of_any_type_brings_scipys_c2(received, kind):
    with cgx.swap():
        valley(options={"c1": kind(0.625), "maxiter": 2})
    assert (received[0]["c1"], received[0]["c2"]) == (0.625, 0.9)


def test_what_a_caller_chose_is_passed_on(received):
    with cgx.swap():
        fmin_l_bfgs_b(rosen, X0, approx_grad=True, m=4, factr=1e3, epsilon=1e-6, maxfun=900)
        fmin_cg(rosen, X0, rosen_der, gtol=1e-3, norm=2, epsilon=1e-3, disp=0)
        valley(method="L-BFGS-B", tol=1e-5)
        valley(options={"c1": 0.6, "xrtol": 0, "gtol": -1, "maxiter": 2})
        valley(jac=None, options={"eps": -1e-7, "finite_diff_rel_step": 0.1})
        valley(jac="3-point", options={"eps": 0.1, "finite_diff_rel_step": 1e-6})
    assert [each.pop("measure_hessian", False) for each in received] == [False] * 3 + [True] * 3
    assert received == [
        {"maxcor": 4, "ftol": 1e3 * np.finfo(float).eps, "eps": 1e-6, "maxfun": 900},
        {"gtol": 1e-3, "norm": 2},
        {"gtol": 1e-5, "ftol": 1e-5},
        {"c1": 0.6, "c2": 0.9, "gtol": 0, "maxiter": 2},
        {"eps": 1e-7},
        {"finite_diff": "3-point", "finite_diff_rel_step": 1e-6},
    ]


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"maxiter": 7}, {"maxiter": 7, "gtol": 0.1, "ftol": 0.1, "maxcor": 3}),
        ({"tol": 1e-9, "memory": 0}, {"maxiter": 2, "tol": 1e-9, "memory": 0}),
        (
            {"maxiter": None, "ftol": None},
            {"maxiter": None, "ftol": None, "gtol": 0.1, "maxcor": 3},
        ),
    ],
)
def test_swaps_options_win(overrides, expected, received):
    with cgx.swap(**overrides):
        valley(method="L-BFGS-B", tol=0.1, options={"maxiter": 2, "maxcor": 3})
    assert received == [expected]


COMMON = {"gtol": 1e-6, "maxiter": 5000, "eps": 1e-7, "finite_diff_rel_step": None, "workers": map}
WOLFE = COMMON | {"norm": 2, "c1": 1e-3, "c2": 0.3, "return_all": True, "disp": False}
EVERY_OPTION = {
    "CG": WOLFE,
    "BFGS": WOLFE | {"xrtol": 1e-14, "hess_inv0": np.diag([0.5, 2, 1])},
    "L-BFGS-B": COMMON
    | {"ftol": 1e-15, "maxcor": 7, "maxls": 50, "maxfun": 9000, "iprint": -1, "disp": None},
}


@each_name
@pytest.mark.parametrize("method", [cgx.auto, cgx.smr, cgx.sloboda, own_rule], ids=repr)
def test_every_option_is_taken_in_silence(name, method, capsys):
    with cgx.swap(method), warnings.catch_warnings(action="error"):
        result = bowl(method=name, options=EVERY_OPTION[name])
    assert result.success and result.fun < 1e-9
    assert capsys.readouterr() == ("", "")


@each_name
def test_an_unknown_option_warns_at_the_callers_line(name):
    with (
        cgx.swap(),
        pytest.warns(OptimizeWarning, match="options: gtoll. Did you mean 'gtol'") as caught,
    ):
        assert valley(method=name, options={"gtoll": 1}).success
    assert [warning.filename for warning in caught] == [__file__]


@each_name
@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_named_differences(name, scheme):
    points = []

    def fun(x):
        points.append(x)
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    with cgx.swap():
        result = minimize(fun, X0, jac=scheme, method=name)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)
    assert any(map(np.iscomplexobj, points)) == (scheme == "cs")


@each_name
def test_workers(name):
    batches = []

    def workers(function, points):
        batches.append(points)
        return map(function, points)

    with cgx.swap():
        shared = minimize(rosen, X0, method=name, options={"workers": workers})
        assert_array_equal(shared.x, minimize(rosen, X0, method=name).x)
    assert batches


@pytest.mark.parametrize("fmin", [fmin_cg, fmin_bfgs])
def test_disp(fmin, capsys):
    def labels():
        return [line.split(":")[0] for line in capsys.readouterr().out.splitlines()]

    call = partial(fmin, rosen, X0, rosen_der)
    call()
    expected = labels()
    with cgx.swap():
        call()
        assert labels() == expected
        with pytest.warns(OptimizeWarning, match="Maximum number of iterations") as caught:
            call(maxiter=1)
        assert labels() == expected[1:] and caught[0].filename == __file__
        call(disp=-1)
    with cgx.swap(disp=False):
        call()
    assert labels() == []


@pytest.mark.parametrize(
    ("options", "prints"),
    [
        ({"iprint": 1}, True),
        ({"disp": True}, True),
        ({"disp": 0, "iprint": 1}, False),
        ({"disp": -1}, False),
    ],
)
def test_l_bfgs_bs_disp_is_a_level_that_overrides_iprint(options, prints, capsys):
    with cgx.swap():
        valley(method="L-BFGS-B", options=options)
    assert bool(capsys.readouterr().out) == prints


# The solvers that must be asked for

OTHERS = ["TNC", "Newton-CG", "SLSQP"]
each_other = pytest.mark.parametrize("name", OTHERS)
both_of_others = partial(both, replaces=OTHERS)


def test_by_default_they_are_left_alone():
    with cgx.swap() as swapped:
        assert not any(map(is_swapped, OTHERS))
    assert list(swapped.counts) == NAMES


@each_other
@pytest.mark.parametrize("method", [cgx.auto, cgx.hz], ids=repr)
def test_their_fields(name, method):
    theirs, ours = both(partial(valley, method=name.lower()), method, name.upper())
    assert ours.success and "hess_inv" not in ours and "state" not in ours
    assert_array_equal(ours.x, method(rosen, X0, jac=rosen_der).x)
    for key in theirs:
        assert np.shape(ours[key]) == np.shape(theirs[key])


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("TNC", {"options": {"maxfun": 4}}),
        ("TNC", {"options": {"gtol": 1e4}}),
        ("TNC", {"jac": lambda x: -rosen_der(x)}),
        ("Newton-CG", {}),
        ("Newton-CG", {"options": {"maxiter": 0}}),
        ("Newton-CG", {"jac": lambda x: -rosen_der(x)}),
        ("Newton-CG", {"callback": stop}),
        ("SLSQP", {}),
        ("SLSQP", {"options": {"maxiter": 3}}),
    ],
)
def test_their_status_and_message(name, how):
    theirs, ours = both_of_others(partial(valley, method=name, **how))
    for key in "status", "success", "message":
        assert ours[key] == theirs[key]


@pytest.mark.parametrize(
    "call",
    [
        partial(optimize.fmin_tnc, rosen, X0, rosen_der, bounds=[(-2, 2), (None, 3)], disp=0),
        partial(optimize.fmin_tnc, rosen, [0.9, 0.9], approx_grad=True, disp=0),
        partial(optimize.fmin_ncg, rosen, X0, rosen_der, fhess=optimize.rosen_hess, full_output=1),
        partial(optimize.fmin_slsqp, rosen, X0, full_output=1),
        partial(optimize.fmin_slsqp, rosen, X0, bounds=[(-2, 0.5), (0, 3)], full_output=1),
    ],
)
def test_their_fmin_functions(call):
    theirs, ours = both_of_others(call)
    assert layout(ours) == layout(theirs)
    assert_allclose(ours[0], theirs[0], atol=5e-3)


@each_other
def test_their_callbacks(name):
    def outcome(callback):
        try:
            return valley(method=name, callback=callback).status
        except StopIteration:
            return "raised"

    def kinds():
        seen = set()
        outcome(lambda intermediate_result: seen.add(type(intermediate_result)))
        return seen, outcome(stop)

    points = []
    theirs, ours = both_of_others(kinds)
    with cgx.swap(replaces=name):
        assert valley(method=name, callback=points.append).nit == len(points)
    assert ours == theirs and {x.shape for x in points} == {(2,)}


TNCS_OWN = {"scale": [1, 1], "offset": [0, 0], "maxCGit": 2, "eta": 0.1, "stepmx": 5, "rescale": 0}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("TNC", TNCS_OWN | {"accuracy": 0, "minfev": 0, "gtol": -1, "ftol": -1, "xtol": -1}, {}),
        ("TNC", {"gtol": 1e-3, "xtol": 0.1, "maxfun": 90}, {"gtol": 1e-3, "maxfun": 90}),
        ("Newton-CG", {"eps": 1e-3, "c1": 0.01, "maxiter": 80}, {"c1": 0.01, "maxiter": 3200}),
        ("SLSQP", {"iprint": 2, "maxiter": 80}, {"maxiter": 80}),
    ],
)
def test_their_options(name, options, expected, received):
    with cgx.swap(replaces=name):
        assert valley(method=name, options=options).success
    assert received == [expected]


def test_newton_cgs_budget_is_in_newtons_steps():
    api = pytest.importorskip("statsmodels.api")
    survey = api.datasets.anes96.load()
    model = api.MNLogit(survey.endog, api.add_constant(survey.exog))
    with cgx.swap(replaces="Newton-CG") as swapped:
        fit = model.fit(method="ncg", disp=0)
    assert swapped.count and fit.mle_retvals["converged"]
    assert fit.llf == pytest.approx(model.fit(method="newton", disp=0).llf, abs=1e-4)


@pytest.mark.parametrize("jac", [rosen_der, None, "3-point"])
@pytest.mark.parametrize("name", ["L-BFGS-B", "TNC"])
def test_the_least_budget_of_calls_buys_what_it_does_in_scipy(name, jac):
    call = partial(minimize, rosen, np.resize(X0, 20), jac=jac, method=name, options={"maxfun": 0})
    theirs, ours = both(call, replaces=name)
    assert ours.status == theirs.status and theirs.nit <= ours.nit <= 3 * theirs.nit
    assert np.isfinite(ours.jac).all()


def test_tncs_budget_leaves_out_the_differences():
    theirs, ours = both_of_others(partial(valley, method="TNC", jac=None, options={"maxfun": 10}))
    assert ours.status == theirs.status == 3 and 25 <= ours.nfev <= 30 <= theirs.nfev


@pytest.mark.parametrize(("name", "option"), [("Newton-CG", "xtol"), ("SLSQP", "ftol")])
def test_a_tolerance_on_steps_refines_the_default_stop_and_never_cuts_it_short(name, option):
    def error(**options):
        weights = np.geomspace(1, 30, 15)
        fun, jac = lambda x: weights @ np.cosh(x), lambda x: weights * np.sinh(x)
        result = minimize(fun, np.ones(15), jac=jac, method=name, options=options)
        assert result.success
        return abs(result.x).max()

    with cgx.swap(replaces=name) as swapped:
        assert error(**{option: 1e-15}) < error(**{option: 0.1}) <= error() < 1e-5
    assert swapped.count == 3


def test_newton_cgs_hessians_are_passed_on(monkeypatch):
    seen, call = [], type(cgx.auto).__call__

    def spy(self, fun, x0, **named):
        seen.append((named["hess"], named["hessp"]))
        return call(self, fun, x0, **named)

    monkeypatch.setattr(type(cgx.auto), "__call__", spy)
    with cgx.swap(replaces="Newton-CG"):
        valley(method="Newton-CG", hess=optimize.rosen_hess)
        valley(method="Newton-CG", hessp=optimize.rosen_hess_prod)
    assert seen == [(optimize.rosen_hess, None), (None, optimize.rosen_hess_prod)]


@pytest.mark.parametrize(
    "call",
    [
        lambda: valley(constraints={"type": "eq", "fun": np.sum}).x,
        lambda: valley(method="SLSQP", constraints=optimize.LinearConstraint([1, 1], ub=0)).x,
        lambda: optimize.fmin_slsqp(rosen, X0, eqcons=[np.sum], disp=0),
    ],
)
def test_constraints_stay_with_scipy(call):
    with cgx.swap(replaces=OTHERS) as swapped:
        inside = call()
    assert_array_equal(inside, call())
    assert swapped.count == 0


def test_a_complex_start_stays_with_scipy():
    with cgx.swap() as swapped, warnings.catch_warnings(action="ignore"):
        result = minimize(lambda x: np.sum((x.real - 1) ** 2), [2j], method="L-BFGS-B")
    assert swapped.count == 0 and "reason" not in result


def test_slsqp_prints_a_failure_and_does_not_warn(capsys):
    with cgx.swap(replaces="SLSQP"):
        optimize.fmin_slsqp(rosen, X0, iter=1)
    assert capsys.readouterr().out.startswith("Iteration limit reached")


def test_shgo_at_its_defaults():
    theirs, ours = both_of_others(partial(optimize.shgo, rosen, BOX))
    assert ours.success and ours.fun <= theirs.fun + 1e-12


# The dtype of x


@pytest.mark.parametrize("dtype", ["f4", "i8"])
@pytest.mark.parametrize(
    ("name", "how"),
    [
        *[(name, how) for name in NAMES for how in ("apart", "joint", "none")],
        ("L-BFGS-B", "bounded"),
        ("Newton-CG", "apart"),
    ],
)
def test_the_functions_get_the_dtype_that_scipy_gives_them(name, dtype, how):
    def dtypes():
        seen = set()

        def pair(x):
            seen.add(x.dtype)
            return np.sum(np.cosh(x - 0.3)), np.sinh(x - 0.3)

        fun = pair if how == "joint" else lambda x: pair(x)[0]
        jac = {"joint": True, "none": None}.get(how, lambda x: pair(x)[1])
        bounds = [(-3, 3)] * 2 if how == "bounded" else None
        return seen, minimize(fun, np.array([1, 2], dtype), jac=jac, bounds=bounds, method=name)

    (theirs, _), (ours, result) = both(dtypes, replaces=name)
    assert ours == theirs and result.success
    assert_allclose(result.x, 0.3, atol=1e-3)


@pytest.mark.parametrize("name", ["TNC", "SLSQP"])
def test_single_precision_is_solved_where_scipy_may_refuse_it(name):
    with cgx.swap(replaces=name):
        assert_allclose(minimize(rosen, X0.astype("f4"), method=name).x, 1, atol=1e-3)


# hess_inv


@pytest.mark.parametrize("method", [cgx.hz, cgx.smr, own_rule], ids=repr)
def test_hess_inv_is_estimated_from_the_steps(method):
    buffer = np.empty(3)
    with cgx.swap(method, gtol=1e-5):
        array = bowl(method="BFGS", jac=lambda x: np.dot(HESSIAN, x, out=buffer))
        operator = bowl(method="L-BFGS-B").hess_inv
    assert array.hess_inv_source == "steps"
    assert_allclose(np.diag(array.hess_inv), np.diag(np.linalg.inv(HESSIAN)), rtol=0.1)
    assert_array_equal(array.hess_inv, array.hess_inv.T)
    assert_allclose(pickle.loads(pickle.dumps(operator)).todense(), array.hess_inv, atol=1e-9)


@pytest.mark.parametrize("method", [cgx.smr, cgx.sloboda], ids=repr)
def test_the_estimate_holds_in_directions_that_the_last_steps_missed(method):
    with cgx.swap(method):
        result = minimize(rosen, np.zeros(10), jac=rosen_der)
    exact = np.linalg.inv(optimize.rosen_hess(result.x))
    assert_allclose(np.log10(np.diag(result.hess_inv) / np.diag(exact)), 0, atol=1)


def test_hess_inv_is_a_declared_identity_without_gradients():
    with cgx.swap(cgx.smr, gtol=1e-5):
        array, operator = (bowl(method=name, jac=None) for name in NAMES[1:])
    assert array.hess_inv_source == operator.hess_inv_source == "identity"
    assert_array_equal([array.hess_inv, operator.hess_inv.todense()], [np.eye(3)] * 2)


@pytest.mark.parametrize("n", [100, 130])
def test_callers_of_bfgs_get_true_standard_errors_with_a_tolerance_too(n):
    fg, hessian, _ = random_quadratic(n, 1e4)
    with cgx.swap():
        result = minimize(fg, np.zeros(n), jac=True, method="BFGS", tol=1e-6)
    assert_allclose(result.hess_inv.diagonal(), np.linalg.inv(hessian).diagonal(), rtol=1e-3)


def test_autos_own_hess_inv_takes_scipys_types():
    with cgx.swap():
        none, array, result = (bowl(method=name) for name in NAMES)
        assert bowl(method="L-BFGS-B", tol=1e-5).hess_inv_source == "estimated"
    assert "hess_inv" not in none and array.hess_inv_source == result.hess_inv_source == "measured"
    operator, inverse = pickle.loads(pickle.dumps(result.hess_inv)), np.linalg.inv(HESSIAN)
    assert type(array.hess_inv) is np.ndarray and isinstance(operator, LbfgsInvHessProduct)
    for matrix in array.hess_inv, operator.todense(), operator * np.eye(3), np.eye(3) * operator:
        assert_allclose(matrix, inverse, rtol=1e-4)
    assert_allclose(operator.matvec([1, 0, 0]), inverse[:, 0], rtol=1e-4)


@each_name
def test_a_minimum_whose_gradient_cannot_be_small_is_scipys_success(name):
    with cgx.swap():
        result = minimize(lambda x: 1e12 * (1 + rosen(x)), X0, method=name)
    assert (result.reason, result.status, result.success) == ("minimum", 0, True)
    assert result.message.startswith("CONVERGENCE: REL" if name == "L-BFGS-B" else "Optimization")
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("method", [cgx.auto, cgx.hz], ids=repr)
def test_a_large_hess_inv_is_formed_only_when_read(method):
    n = 1500
    weights = np.linspace(1, 2, n)
    call = partial(minimize, lambda x: weights @ x**2, np.ones(n), jac=lambda x: 2 * weights * x)
    with cgx.swap(method):
        call()
        tracemalloc.start()
        try:
            result = call()
            assert "hess_inv" in repr(result)
            stored = pickle.dumps(result)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 8 * n * n / 2
    for matrix in result.hess_inv, pickle.loads(stored).get("hess_inv"):
        assert type(matrix) is np.ndarray and matrix.shape == (n, n)


# Blocks


def is_swapped(name="BFGS"):
    return "reason" in valley(method=name)


def test_only_the_named_solvers_are_replaced():
    with cgx.swap(replaces="bfgs") as swapped:
        assert [is_swapped(name) for name in [*NAMES, "TNC"]] == [False, True, False, False]
        assert "gtol" in optimize.show_options("minimize", "bfgs", disp=False)
    assert not is_swapped()
    assert repr(swapped) == "<1 solve swapped to auto: BFGS 1>"


def test_blocks_nest():
    with cgx.swap(maxiter=1) as outer:
        with cgx.swap(cgx.smr, ["CG"], maxiter=2) as inner:
            assert [valley(method=name).nit for name in NAMES] == [2, 1, 1]
            with outer:
                assert valley(method="CG").nit == 1
            assert valley(method="CG").nit == 2
        assert valley(method="CG").nit == 1
    assert (outer.count, inner.count) == (4, 2)


@pytest.mark.parametrize("error", [KeyboardInterrupt, StopIteration, ValueError])
def test_an_exception_passes_through_and_ends_the_swap(error):
    def fun(x):
        raise error("mine")

    with pytest.raises(error, match="mine"), cgx.swap():
        minimize(fun, X0)
    assert not is_swapped()


@pytest.mark.parametrize("name", [*NAMES, *OTHERS])
@pytest.mark.parametrize("method", [cgx.auto, cgx.hz], ids=repr)
def test_an_exception_carries_the_best_point_and_that_resumes(name, method):
    values, error = [], KeyboardInterrupt()

    def fun(x):
        if len(values) == 12:
            raise error
        values.append(rosen(x))
        return values[-1]

    with pytest.raises(KeyboardInterrupt) as caught, cgx.swap(method, name):
        minimize(fun, X0, jac=rosen_der, method=name)
    best = error.partial_result
    assert caught.value is error and best.fun == min(values) == rosen(best.x)
    assert_allclose(method(rosen, best.x, jac=rosen_der, resume=best).x, 1, atol=1e-4)


def test_an_objective_may_call_scipy():
    def profile(a):
        inner = minimize(lambda b: (b[0] - a[0]) ** 2 + (a[0] - 2) ** 2, [0.0], method="CG")
        return inner.fun

    with cgx.swap() as swapped:
        result = minimize(profile, [0.0], tol=1e-4)
    assert_allclose(result.x, 2, atol=1e-3)
    assert swapped.counts == {"CG": result.nfev, "BFGS": 1, "L-BFGS-B": 0}


def test_other_threads_are_swapped_and_counted():
    with ThreadPoolExecutor(4) as pool, cgx.swap() as swapped:
        assert all(pool.map(is_swapped, NAMES * 10))
    assert swapped.count == 30


def test_threads_keep_their_own_blocks_and_leave_in_any_order():
    entered, first_left = threading.Event(), threading.Event()

    def second():
        with cgx.swap(maxiter=2):
            entered.set()
            assert first_left.wait(60)
            return valley().nit

    with ThreadPoolExecutor(1) as pool:
        try:
            with cgx.swap(maxiter=1):
                later = pool.submit(second)
                assert entered.wait(60)
                assert valley().nit == 1
        finally:
            first_left.set()
        assert later.result() == 2
    assert not is_swapped()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning", "ignore:.*fork.*:RuntimeWarning")
@pytest.mark.parametrize(
    "start", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_only_forked_processes_inherit_the_swap(start):
    with cgx.swap() as swapped:
        valley()
        with multiprocessing.get_context(start).Pool(1) as pool:
            assert ("reason" in pool.apply_async(valley).get(120)) == (start == "fork")
    assert swapped.count == 1


def test_someone_elses_patch_outlives_the_block():
    original = _minimize._minimize_bfgs
    try:
        with cgx.swap():
            ours = _minimize._minimize_bfgs
            _minimize._minimize_bfgs = theirs = lambda *args, **named: ours(*args, **named)
        assert _minimize._minimize_bfgs is theirs and not is_swapped()
        with cgx.swap() as swapped:
            valley()
        assert swapped.count == 1
    finally:
        _minimize._minimize_bfgs = original


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"method": "BFGS"}, TypeError, "go in 'replaces'"),
        ({"method": minimize}, TypeError, "'method' must be"),
        ({"replaces": "Powell"}, ValueError, "not 'Powell'"),
        ({"replaces": ()}, ValueError, "empty"),
        ({"replaces": None}, TypeError, "'replaces'"),
        ({"replaces": [fmin_cg]}, TypeError, "'replaces'"),
        ({"gtol": -1}, ValueError, "'gtol'"),
        ({"workers": 0}, ValueError, "'workers'"),
        ({"workers": "two"}, TypeError, "'workers'"),
        ({"restart": "powell"}, ValueError, "memory=0"),
        ({"c1": 0.9, "c2": 0.1}, ValueError, "'c1'"),
        ({"hess_inv0": -np.eye(3)}, ValueError, "positive definite"),
        ({"eps": [1e-6] * 2, "preconditioner": np.ones(3)}, ValueError, "'eps'"),
        ({"resume": {}}, ValueError, "'resume'"),
        ({"method": cgx.smr, "memory": 5}, ValueError, "'memory'"),
    ],
)
def test_bad_arguments(arguments, error, words):
    with pytest.raises(error, match=words):
        cgx.swap(**arguments)


@pytest.mark.parametrize("given", [np.ones(2), np.eye(2), lambda v: v * np.ones(2)])
def test_options_with_a_size_are_taken(given):
    with cgx.swap(preconditioner=given, eps=[1e-7, 1e-7]):
        assert valley().success


def test_an_unknown_option_of_swap_warns_once():
    with pytest.warns(OptimizeWarning, match="gtoll") as caught, cgx.swap(gtoll=1):
        valley()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("_minimize_lbfgsb", None, "is gone"),
        ("_minimize_lbfgsb", lambda problem, options: None, "takes other arguments"),
        ("fmin_l_bfgs_b", lambda func, x0: None, "no longer what fmin_l_bfgs_b calls"),
    ],
)
def test_a_changed_scipy_is_refused_and_left_alone(name, value, words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_lbfgsb_py, name, value)
        with pytest.raises(RuntimeError, match=f"L-BFGS-B in SciPy .*{words}"), cgx.swap():
            pass
        assert not is_swapped()
        with cgx.swap(replaces="BFGS"):
            assert is_swapped()


# Code that names SciPy's solvers

BOX = [(-2, 2)] * 2


@pytest.mark.parametrize(
    "search",
    [
        partial(optimize.basinhopping, rosen, X0, niter=3, seed=1),
        partial(optimize.dual_annealing, rosen, BOX, maxiter=5, seed=1),
        partial(optimize.differential_evolution, rosen, BOX, maxiter=2, seed=1),
        partial(optimize.shgo, rosen, BOX, minimizer_kwargs={"method": "L-BFGS-B"}),
    ],
    ids=lambda search: search.func.__name__,
)
def test_scipys_global_optimisers(search):
    with cgx.swap() as swapped:
        assert_allclose(search().x, 1, atol=1e-4)
    assert swapped.count


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 3))
    mean = x @ [1, -0.5, 0.2]
    return x, {
        "real": mean + rng.normal(size=200),
        "binary": (mean + rng.logistic(size=200) > 0).astype(int),
        "count": rng.poisson(np.exp(mean)),
    }


@pytest.mark.parametrize(
    ("model", "target", "dtype"),
    [
        ("LogisticRegression", "binary", "f8"),
        ("LogisticRegression", "binary", "f4"),
        ("PoissonRegressor", "count", "f8"),
        ("HuberRegressor", "real", "f8"),
    ],
)
def test_scikit_learn(model, target, dtype, data):
    estimator = getattr(pytest.importorskip("sklearn.linear_model"), model)
    theirs, ours = both(lambda: estimator(tol=1e-6).fit(data[0].astype(dtype), data[1][target]))
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)


def test_scikit_learn_reports_a_spent_budget(data):
    models = pytest.importorskip("sklearn.linear_model")
    with cgx.swap(), pytest.warns(UserWarning, match="(?i)of ITERATIONS REACHED LIMIT"):
        assert models.LogisticRegression(max_iter=2).fit(data[0], data[1]["binary"]).n_iter_ == 2


def test_without_rescaling_an_underdetermined_fit_has_the_least_norm():
    models = pytest.importorskip("sklearn.linear_model")
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(4, 12)) * np.geomspace(0.1, 3, 12), rng.uniform(1, 3, 4)
    model = models.PoissonRegressor(alpha=0, fit_intercept=False, tol=1e-10)
    with cgx.swap(rescale=False) as swapped:
        assert_allclose(model.fit(x, y).coef_, np.linalg.pinv(x) @ np.log(y), atol=1e-6)
    assert swapped.count == 1


def test_a_gaussian_process(data):
    gp = pytest.importorskip("sklearn.gaussian_process")
    kernel, x = gp.kernels.RBF() + gp.kernels.WhiteKernel(), data[0][:40]
    theirs, ours = both(lambda: gp.GaussianProcessRegressor(kernel).fit(x, data[1]["real"][:40]))
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-3)


@pytest.mark.parametrize("solver", ["cg", "bfgs", "lbfgs", "minimize"])
def test_statsmodels_against_its_newton_fit(solver, data):
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    model = models.Logit(data[1]["binary"], data[0])
    theirs, ours = both(partial(model.fit, method=solver, disp=0))
    assert ours.mle_retvals["converged"] and ours.mle_retvals.keys() == theirs.mle_retvals.keys()
    assert_allclose(ours.params, model.fit(method="newton", disp=0).params, atol=1e-3)


def test_statsmodels_keeps_an_inverse_hessian_that_gives_its_standard_errors(data):
    models = pytest.importorskip("statsmodels.discrete.discrete_model")
    with cgx.swap():
        fit = models.Poisson(data[1]["count"], data[0]).fit(method="bfgs", disp=0)
    assert_allclose(np.sqrt(np.diag(fit.mle_retvals["Hinv"]) / fit.nobs), fit.bse, rtol=1e-3)


def test_a_mixed_models_covariance_that_is_held_at_zero_stays_there():
    mixed = pytest.importorskip("statsmodels.regression.mixed_linear_model")
    rng = np.random.default_rng(0)
    groups, design = np.repeat(np.arange(20), 6), np.c_[np.ones(120), rng.normal(size=120)]
    effects = rng.multivariate_normal([1, 2], [[1, 0.6], [0.6, 1]], 20)[groups]
    response = np.sum(design * effects, axis=1) + rng.normal(size=120)
    free = mixed.MixedLMParams.from_components(np.ones(2), np.eye(2))
    theirs, ours = both(lambda: mixed.MixedLM(response, design, groups, design).fit(free=free))
    assert ours.converged and ours.cov_re[0, 1] == 0
    assert_allclose(ours.cov_re, theirs.cov_re, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The MLE may be on the boundary")
@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_models_small_variance_is_reached_from_above(seed):
    """Its square root starts at 1, and below 0 statsmodels' gradient has the wrong sign."""
    mixed = pytest.importorskip("statsmodels.regression.mixed_linear_model")
    rng = np.random.default_rng(seed)
    groups, design = np.arange(90) % 6, np.c_[np.ones(90), rng.normal(size=90)]
    response = rng.normal(size=90) + np.linspace(-0.5, 0.5, 6)[groups]
    theirs, ours = both(lambda: mixed.MixedLM(response, design, groups).fit())
    assert ours.converged and ours.llf >= theirs.llf - 1e-6


def test_a_state_space_model(data):
    sarimax = pytest.importorskip("statsmodels.tsa.statespace.sarimax")
    series = np.convolve(data[1]["real"], 0.6 ** np.arange(20))[:200]
    theirs, ours = both(lambda: sarimax.SARIMAX(series, order=(1, 0, 1)).fit(disp=0))
    assert ours.mle_retvals["converged"] and ours.llf >= theirs.llf - 1e-6
