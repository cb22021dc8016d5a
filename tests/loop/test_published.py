"""The papers' methods as published, against their tables and against identities."""

import numpy as np
import pytest
from numpy.linalg import norm
from support import PAPERS, Recorded, over, random_quadratic, rosen_pair, solve

import scipy_cgx as cgx
from scipy_cgx import problems


def published(method, problem, **options):
    options = {"as_published": True, **options}
    return method(problem.fun, problem.x0, jac=problem.jac, **options)


@pytest.mark.parametrize(
    ("name", "start", "iterations"),
    [  # RAS, RMIL, FR, PRP, WYL
        ("himmelblau", [2, 2], [7, 7, 9, 6, 10]),  # as in the paper's Table 2
        ("six_hump", [2, 2], [4, 4, 4, 4, 4]),  # the same
        ("zettl", [0, 0], [1, 1, 1, 1, 1]),  # the same
        ("sum_squares", [5, 5, 5, 5], [15, 15, 4, 4, 4]),  # the paper's PRP takes 5
        ("dixon_price", [8, 8], [11, 20, 20, 10, 9]),  # its FR takes 25, its WYL 11
        ("booth", [3, 3], [2, 2, 2, 2, 2]),  # it prints 3 each
    ],
)
def test_rows_of_the_ras_table(name, start, iterations):
    problem = problems.get(name, len(start), start)
    runs = [published(m, problem) for m in (cgx.ras, cgx.rmil, cgx.fr, cgx.prp, cgx.wyl)]
    assert all(run.success for run in runs)
    assert [run.nit for run in runs] == iterations
    if name == "six_hump":
        np.testing.assert_allclose([run.x for run in runs], [[1.7036, -0.7961]] * 5, atol=1e-4)


def test_smr_solves_all_180_runs_of_its_table():
    suite = problems.suite("smr")
    assert len(suite) == 180
    ends = [published(cgx.smr, problem, maxiter=3000) for problem in suite]
    assert all(r.success and norm(p.jac(r.x)) <= 1e-6 for p, r in zip(suite, ends, strict=True))


@pytest.mark.parametrize("group", [("fr", "cgbb", "dy", "cd"), ("prp", "hs", "ls")])
def test_rules_that_coincide_under_exact_steps(group):
    options = {"as_published": True, "line_search": "exact", "maxiter": 12, "return_all": True}
    first, *others = (
        solve(cgx.methods[name], rosen_pair, [-1.2, 1, 0.5, 2], **options).allvecs for name in group
    )
    for points in others:
        np.testing.assert_allclose(points, first, atol=1e-6)


@over(cgx.methods[name] for name in sorted({*cgx.methods} - {"smr", "ras", "rmil", "steepest"}))
def test_n_exact_steps_end_a_quadratic(method):
    fg, _, centre = random_quadratic(6)
    options = {"memory": 0} if method is cgx.auto else {"as_published": True}
    if method is cgx.hybrid:  # cosh(f) is then 1, which switches rho off
        fg = lambda x, fg=fg: tuple(1e-6 * part for part in fg(x))  # noqa: E731
    result = solve(method, fg, np.zeros(6), line_search="exact", gtol=0, maxiter=6, **options)
    assert norm(result.x - centre) < 1e-8


@over([cgx.smr, cgx.ras, cgx.rmil, cgx.steepest])
def test_these_rules_are_not_conjugate(method):
    fg, _, centre = random_quadratic(6)
    assert norm(solve(method, fg, np.zeros(6), as_published=True, maxiter=6).x - centre) > 1e-3


@pytest.mark.parametrize("c2", [0.1, 0.45])
def test_cgbb_slopes_stay_within_the_papers_bounds(c2):
    options = {"as_published": True, "c2": c2, "maxiter": 25, "return_all": True}
    points = solve(cgx.cgbb, rosen_pair, [-1.2, 1, -1.2, 1], **options).allvecs
    d = np.zeros(4)
    for k, x in enumerate(points, 1):
        g = rosen_pair(x)[1]
        d = d - g / (g @ g)
        bound = sum(c2**j for j in range(k))
        assert -bound - 1e-9 <= g @ d <= -2 + bound + 1e-9
    assert k == 26


WEIGHTS = np.arange(1.0, 9.0)
SCALINGS = {
    "q + q^2": (lambda q: q + q * q, lambda q: 1 + 2 * q),
    "asinh q": (np.arcsinh, lambda q: 1 / np.hypot(1, q)),
}


def scaled_quadratic(scaling):
    outer, derivative = SCALINGS[scaling]

    def fg(x):
        q = WEIGHTS @ x**2 / 2
        return outer(q), derivative(q) * WEIGHTS * x

    return fg


EIGHT_STEPS = {
    "as_published": True,
    "line_search": "exact",
    "restart": "never",
    "gtol": 0,
    "maxiter": 8,
}


@pytest.mark.parametrize("scaling", SCALINGS)
def test_sloboda_ends_a_scaled_quadratic_in_n_steps_where_fr_does_not(scaling):
    fg = Recorded(scaled_quadratic(scaling))
    result = solve(cgx.sloboda, fg, np.ones(8), **EIGHT_STEPS)
    assert norm(result.x) < 1e-11
    assert result.njev == fg.calls
    assert norm(solve(cgx.fr, fg, np.ones(8), **EIGHT_STEPS).x) > 1e-3


def test_the_hybrid_does_not_end_a_scaled_quadratic_in_n_steps():
    assert norm(solve(cgx.hybrid, scaled_quadratic("asinh q"), np.ones(8), **EIGHT_STEPS).x) > 1e-3


def test_spdys_gamma_is_negative_at_some_iterates():
    p = problems.get("white_holst", 2)
    points = cgx.spdy(p.fun, p.x0, jac=p.jac, as_published=True, return_all=True).allvecs
    g = np.array([p.jac(x) for x in points[:-1]])
    assert (g[1:] * np.diff(g, axis=0)).sum(axis=1).min() < 0


def test_slobodas_midpoint_costs_a_gradient_and_no_value():
    fg = scaled_quadratic("asinh q")
    fun, jac = Recorded(lambda x: fg(x)[0]), Recorded(lambda x: fg(x)[1])
    result = cgx.sloboda(fun, np.ones(8), jac=jac, **EIGHT_STEPS)
    assert (result.nfev, result.njev) == (fun.calls, jac.calls) == (fun.calls, fun.calls + 8)


def test_rho_makes_fr_exact_on_the_asinh_model():
    fg = scaled_quadratic("asinh q")
    values = {}

    def noting(x):
        f, g = fg(x)
        values[g.tobytes()] = f
        return f, g

    def beta(g, p, d):
        return g @ g / (p @ p) * np.cosh(values[g.tobytes()]) / np.cosh(values[p.tobytes()])

    assert norm(solve(cgx.from_beta(beta), noting, np.ones(8), **EIGHT_STEPS).x) < 1e-10


@over([cgx.hybrid, cgx.sloboda])
def test_inexact_steps_follow_the_sloboda_recurrence(method):
    options = {"as_published": True, "restart": "never"}
    options |= {"line_search": "interpolating-wolfe", "c2": 0.9}

    def fg(x):
        return 100 * WEIGHTS @ np.cosh(x), 100 * WEIGHTS * np.sinh(x)

    points = solve(method, fg, np.linspace(1, 2, 8), maxiter=6, return_all=True, **options).allvecs
    f_prev, p = fg(points[0])
    bar, d, sloboda_steps = p, -p, 0
    for old, new, following in zip(points, points[1:], points[2:], strict=False):
        f, g = fg(new)
        if method is cgx.sloboda or d @ g / norm(g) >= 0.2:
            middle = fg((old + new) / 2)[1]
            new_bar = (d @ bar) / (d @ middle) * middle - bar
            beta, sloboda_steps = new_bar @ new_bar / (bar @ bar), sloboda_steps + 1
        else:
            new_bar, beta = g, g @ g / (p @ p)
        if method is cgx.hybrid and not 0 < beta < 1:
            beta *= np.exp(f - f_prev)
        bar, d, f_prev, p = new_bar, beta * d - new_bar, f, g
        if d @ g >= 0:
            bar, d = g, -g
        step = following - new
        np.testing.assert_allclose(step / norm(step), d / norm(d), atol=1e-7)
    assert sloboda_steps > 0


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize(("scale", "shift"), [(1, 5000), (1, -5000), (300, -3000), (1e4, -1e6)])
def test_hybrid_with_f_in_the_thousands(as_published, scale, shift):
    def fg(x):
        f, g = rosen_pair(x)
        return scale * f + shift, scale * g

    result = solve(cgx.hybrid, fg, [-1.2, 1, -1.2, 1], as_published=as_published, gtol=1e-3 * scale)
    assert result.success
    assert norm(rosen_pair(result.x)[1]) < 3e-3


def test_spdy_starts_with_a_unit_step_and_matches_its_papers_count():
    problem = problems.get("rosenbrock", 100)
    fun = Recorded(problem.fun)
    result = cgx.spdy(fun, problem.x0, jac=problem.jac, as_published=True)
    assert norm(fun.points[1] - fun.points[0]) == pytest.approx(1)
    assert result.success and abs(result.jac).max() <= 1e-6
    assert 24 <= result.nit <= 44  # the paper has 34
    assert result.nrestart > 0


@over(PAPERS)
def test_published_stopping_rule_and_explicit_options(method):
    gtol = 1e-5 if method is cgx.hybrid else 1e-6
    order = np.inf if method is cgx.spdy else 2

    def sphere(x):
        return x @ x / 2, x

    edge = np.full(4, gtol / norm(np.ones(4), order))
    assert solve(method, sphere, 0.99 * edge, as_published=True).nit == 0
    assert solve(method, sphere, 1.01 * edge, as_published=True).nit > 0
    assert solve(method, sphere, 1.01 * edge, as_published=True, gtol=1e-3).nit == 0


def test_restart_option():
    fg, _, _ = random_quadratic(30, 1e3)
    unpreconditioned = {"maxiter": 20, "rescale": False}
    runs = {
        r: solve(cgx.fr, fg, np.zeros(30), restart=r, **unpreconditioned) for r in ("never", 5, 1)
    }
    assert [run.nrestart for run in runs.values()] == [0, 4, 20]
    steepest = solve(cgx.steepest, fg, np.zeros(30), c2=0.1, **unpreconditioned)
    np.testing.assert_array_equal(runs[1].x, steepest.x)

    options = {"as_published": True, "restart": "powell", "maxiter": 15, "return_all": True}
    result = solve(cgx.fr, rosen_pair, [-1.2, 1, -1.2, 1], **options)
    g = np.array([rosen_pair(x)[1] for x in result.allvecs])
    assert (
        result.nrestart == np.sum(abs(np.sum(g[1:] * g[:-1], 1)) >= 0.2 * np.sum(g[1:] ** 2, 1)) > 0
    )
