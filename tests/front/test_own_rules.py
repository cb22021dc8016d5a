"""`from_direction`, and the extra arguments that a user's rule can ask for."""

import functools
import pickle

import numpy as np
import pytest
from formulas import DIRECTIONS, EXPONENTIALS_START, dai_liao, exponentials
from numpy.linalg import norm
from scipy.optimize import OptimizeWarning
from support import START, assert_same_run, random_quadratic, rosen_pair, solve

import scipy_cgx as cgx
from scipy_cgx import bench, problems

INEXACT = {"line_search": "strong-wolfe", "c2": 0.3, "initial_step": 0.7, "gtol": 0, "maxiter": 5}
both_makers = pytest.mark.parametrize("make", [cgx.from_beta, cgx.from_direction])


def path(method, bounds=None, **options):
    options = INEXACT | {"restart": "never", "return_all": True} | options
    return solve(method, exponentials, EXPONENTIALS_START, bounds, **options)


def answer(make, g, g_prev, d_prev):
    """Polak and Ribière's rule, in the form that `make` takes."""
    beta = g @ (g - g_prev) / (g_prev @ g_prev)
    return beta if make is cgx.from_beta else beta * d_prev - g


def spectral(g, g_prev, d_prev, s, y):
    """Birgin and Martínez (2001)."""
    theta = (s @ s) / (s @ y)
    return -theta * g + (theta * y - s) @ g / (s @ y) * s


@pytest.mark.parametrize("name", ["zzl", "hz", "spdy"])
def test_a_whole_direction_follows_the_built_in_rule(name):
    mine, theirs = path(cgx.from_direction(DIRECTIONS[name])), path(cgx.methods[name])
    np.testing.assert_allclose(mine.allvecs, theirs.allvecs, atol=1e-10)
    assert (mine.nit, mine.nfev, mine.nrestart) == (5, theirs.nfev, 0)


@pytest.mark.parametrize(
    ("method", "direction"),
    [
        (cgx.from_beta(dai_liao), lambda g, p, d, s, y: dai_liao(g, p, d, s, y) * d - g),
        (cgx.from_direction(spectral), spectral),
    ],
)
def test_rules_in_s_and_y_step_along_their_formulas(method, direction):
    points = path(method).allvecs
    gradients = [exponentials(x)[1] for x in points]
    d = -gradients[0]
    assert len(points) == 6
    for s, p, g in zip(np.diff(points, axis=0), gradients, gradients[1:], strict=False):
        np.testing.assert_allclose(s / norm(s), d / norm(d), atol=1e-9)
        d = direction(g, p, d, s, g - p)


@both_makers
@pytest.mark.parametrize("search", ["strong-wolfe", "armijo"])
def test_every_extra_argument_describes_the_last_step(make, search):
    seen = []

    def rule(g, g_prev, d_prev, nit, f_prev, f, step, y, s):
        seen.append((g, g_prev, d_prev, nit, f_prev, f, step, y, s))
        return answer(make, g, g_prev, d_prev)

    points = path(make(rule), line_search=search).allvecs
    assert [each[3] for each in seen] == [1, 2, 3, 4, 5]
    for g, g_prev, d_prev, nit, f_prev, f, step, y, s in seen:
        old, new = points[nit - 1], points[nit]
        np.testing.assert_equal([(f_prev, g_prev), (f, g)], [exponentials(old), exponentials(new)])
        np.testing.assert_equal([s, y], [new - old, g - g_prev])
        np.testing.assert_allclose(step * d_prev, s, atol=1e-15)


@both_makers
def test_with_bounds_a_rule_sees_only_the_free_variables(make):
    fg, seen = random_quadratic(12)[0], {}

    def rule(g, g_prev, d_prev, s, y, nit):
        seen[nit] = g, g_prev, s, y, d_prev
        return answer(make, g, g_prev, d_prev)

    options = {"gtol": 1e-6, "rescale": False, "return_all": True}
    result = solve(make(rule), fg, np.zeros(12), [(-0.5, 0.5)] * 12, **options)
    assert result.success and abs(np.array(result.allvecs)).max() == 0.5
    for nit, (*vectors, d_prev) in seen.items():
        old, new = result.allvecs[nit - 1 : nit + 1]
        p, g = fg(old)[1], fg(new)[1]
        free = (abs(new) < 0.5) | (g * new > 0)
        np.testing.assert_array_equal(vectors, np.array([g, p, new - old, g - p]) * free)
        assert not d_prev[~free].any()
    assert 0 < free.sum() < 12


class DaiLiao:
    def __call__(self, g, p, d, y, s):
        return dai_liao(g, p, d, s, y)


@pytest.mark.parametrize(
    "rule",
    [
        lambda g, p, d, *, y, s: dai_liao(g, p, d, s, y),
        lambda g, p, d, y, s, /: dai_liao(g, p, d, s, y),
        lambda g, p, d, y, /, s, **more: dai_liao(g, p, d, s, y, **more),
        lambda y, f, step, s: dai_liao(y, f, step, s, y - f),  # the first three go by position
        lambda g, p, d, s, y, f=0.1: dai_liao(g, p, d, s, y, f),  # a default is left alone
        functools.partial(lambda g, p, d, s, y, step: dai_liao(g, p, d, s, y, step), step=0.1),
        DaiLiao(),
    ],
)
def test_ways_to_ask_for_extras(rule):
    assert_same_run(path(cgx.from_beta(rule)), path(cgx.from_beta(dai_liao)))


@both_makers
def test_an_argument_that_cannot_be_given_is_refused_with_those_that_can(make):
    with pytest.raises(TypeError, match=r"s, y, step, f, f_prev, nit. Its .*hessian"):
        make(lambda g, p, d, hessian: 0)


def test_a_rule_may_overwrite_its_arguments_and_reuse_its_result():
    buffer = np.empty(40)

    def vandal(g, g_prev, d_prev, s, y):
        buffer[:] = spectral(g, g_prev, d_prev, s, y)
        g[:] = g_prev[:] = d_prev[:] = s[:] = y[:] = np.nan
        return buffer

    assert_same_run(path(cgx.from_direction(vandal)), path(cgx.from_direction(spectral)))


@pytest.mark.parametrize("method", [cgx.from_beta(dai_liao), cgx.from_direction(spectral, "mine")])
def test_pickling(method):
    copy = pickle.loads(pickle.dumps(method))
    assert copy == method != cgx.from_beta(spectral, "mine")
    assert_same_run(path(copy), path(method))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_whole_direction_may_come_in_any_scale(scale):
    result = path(cgx.from_direction(lambda g, p, d: -scale * g))
    assert (result.nit, result.nrestart) == (5, 0)


@pytest.mark.parametrize(
    "rule",
    [
        lambda g, p, d: g,
        lambda g, p, d: 0 * g,
        lambda g, p, d: g * np.nan,
        lambda g, p, d: -g / 0,
        lambda g, p, d: 1 / 0,
    ],
)
@pytest.mark.filterwarnings("ignore:Your rule's result was NaN")
def test_a_useless_direction_restarts_by_default_and_ends_a_published_run(rule):
    repaired = path(cgx.from_direction(rule))
    np.testing.assert_allclose(repaired.allvecs, path(cgx.steepest).allvecs, atol=1e-10)
    assert repaired.nrestart == repaired.nit == 5
    bare = path(cgx.from_direction(rule), as_published=True)
    assert (bare.reason, bare.nit) == ("uphill", 1)


@both_makers
@pytest.mark.parametrize("rescale", [False, True])
def test_a_rule_that_keeps_returning_nan_gets_one_warning_at_the_users_line(make, rescale):
    def broken(g, p, d, nit):
        return answer(make, g, p, d) * (np.nan if nit > 12 else 1)

    with pytest.warns(OptimizeWarning, match="NaN or infinite.*steepest descent") as caught:
        make(broken)(rosen_pair, [-1.2, 1] * 5, jac=True, maxiter=40, rescale=rescale)
    assert [each.filename for each in caught] == [__file__]


def test_a_rule_may_return_nan_now_and_then_to_ask_for_a_restart():
    result = path(cgx.from_beta(lambda g, p, d, nit: np.nan if nit % 3 else 0.0))
    assert result.nrestart == 4


@pytest.mark.parametrize("returned", [None, 1.0, np.ones(3), "ab", [1j, 1]])
def test_what_is_no_direction_is_refused(returned):
    with pytest.raises((TypeError, ValueError), match="from_direction"):
        solve(cgx.from_direction(lambda g, p, d: returned), rosen_pair, START, gtol=1e-5)


@both_makers
def test_an_exception_in_a_rule_reaches_the_caller(make):
    with pytest.raises(KeyError, match="mine"):
        path(make(lambda g, p, d, s: {}["mine"]))


def test_in_a_comparison():
    pytest.importorskip("pandas")
    methods = [cgx.from_beta(dai_liao), cgx.from_direction(spectral)]
    problem = problems.get("rosenbrock", 4)
    table = bench.compare(methods, problem, gtol=1e-6, progress=False)
    assert list(table.method) == ["dai_liao", "spectral"] and table.success.all()
    options = {"gtol": 1e-6, "norm": 2, "rescale": False}
    alone = [m(problem.fun, problem.x0, jac=problem.jac, **options) for m in methods]
    assert list(table.nit) == [result.nit for result in alone]
