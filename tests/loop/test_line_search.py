"""The compiled line searches alone, on scalar functions."""

import functools
import itertools
import math

import numba
import numpy as np
import pytest
from lines import MORE_THUENTE, parabola, search_line
from scipy.optimize import brentq, rosen, rosen_der
from support import over, rosen_pair, solve

import scipy_cgx as cgx
from scipy_cgx._loop import interpolation
from scipy_cgx._searches import MAX_EXACT_TRIALS, SEARCHES
from scipy_cgx._state import Point

each_search = pytest.mark.parametrize("kind", [k for k, v in SEARCHES.items() if v.uses_slopes])
WEAK = "wolfe", "interpolating-wolfe", "nonmonotone-wolfe"


def decaying_mean(values):
    """Zhang and Hager's C, written out."""
    return np.average(values[::-1], weights=0.85 ** np.arange(len(values)))


def assert_claim_holds(phi, kind, step, c1=1e-4, c2=0.1):
    assert step is not None
    (f0, slope0), (f, slope) = phi(0.0), phi(step)
    armijo = f <= f0 + c1 * step * slope0
    if kind == "exact":
        changes_sign = phi(step * (1 - 1e-13))[1] <= 0 <= phi(step * (1 + 1e-13))[1]
        assert f <= f0 + 1e-12 * abs(f0) and (abs(slope) <= 1e-11 * -slope0 or changes_sign)
    elif kind in WEAK:
        assert armijo and slope >= c2 * slope0
    else:
        approximate = f <= f0 + 1e-12 * abs(f0) and slope <= (2 * c1 - 1) * slope0
        assert armijo or (kind == "approximate-wolfe" and approximate)
        assert abs(slope) <= -c2 * slope0


@each_search
@pytest.mark.parametrize(("phi", "c1", "c2"), MORE_THUENTE)
def test_more_and_thuente(kind, phi, c1, c2):
    for first in 1e-3, 1e-1, 1e1, 1e3:
        step, tried = search_line(phi, kind, first, c1, c2)
        assert_claim_holds(phi, kind, step, c1, c2)
        assert len(tried) <= (90 if kind == "exact" else 30)


@each_search
@pytest.mark.parametrize("bad", [(np.nan, np.nan), (np.inf, 1.0), (-np.inf, -1.0), (0.0, np.nan)])
@pytest.mark.parametrize("hole", [(1.3, np.inf), (1.05, 2.9), (1.001, 1.9)])
def test_non_finite_values_inside_the_bracket(kind, bad, hole):
    def phi(a):
        return (
            bad
            if hole[0] < a < hole[1]
            else (math.hypot(a - 1, 0.3), (a - 1) / math.hypot(a - 1, 0.3))
        )

    for first in 0.4, 1.5, 3.0, 1e6:
        assert_claim_holds(phi, kind, search_line(phi, kind, first)[0])


@pytest.mark.parametrize("kind", ["approximate-wolfe", "exact"])
def test_values_that_are_dominated_by_rounding(kind):
    def phi(a):
        return 1e20 + 2e4 * math.sin(1e7 * a) ** 2 + (a - 3) ** 2, 2 * (a - 3)

    step, tried = search_line(phi, kind, 1.0)
    assert step == pytest.approx(3) and len(tried) <= 4


@each_search
@pytest.mark.parametrize("phi", [lambda a: (0.0, -1.0), lambda a: (-a, -1.0), lambda a: (a, -1.0)])
def test_a_line_with_no_acceptable_step_ends_without_one(kind, phi):
    step, tried = search_line(phi, kind, 1.0)
    assert step is None and len(tried) <= MAX_EXACT_TRIALS


@each_search
def test_a_line_that_turns_flat(kind):
    def phi(a):
        return (max(1 - a, 0) ** 2, -2 * max(1 - a, 0))

    for first in 0.01, 1.0, 100.0:
        assert_claim_holds(phi, kind, search_line(phi, kind, first)[0])


@each_search
def test_a_minimiser_on_the_brackets_end(kind):
    def phi(a):
        return ((a - 1) ** 2, 2 * (a - 1)) if a <= 1 else (np.nan, np.nan)

    assert search_line(phi, kind, 1.0) == (1.0, [1.0])
    for first in 0.5, 2.0, 10.0:
        assert_claim_holds(phi, kind, search_line(phi, kind, first)[0])


@pytest.mark.parametrize("x0", [0.3, 1.0, 2.0, 2.9, -40.3])
def test_exact_search_stops_at_the_first_minimiser_not_the_deepest(x0):
    def slope(x):
        return -np.sin(x) - 0.3

    result = solve(cgx.fr, lambda x: (np.cos(x[0]) - 0.3 * x[0], slope(x)), [x0], as_published=True)
    grid = x0 - np.sign(slope(x0)) * np.arange(0, 7, 0.01)
    beyond = grid[np.argmax(slope(grid) * slope(x0) < 0)]
    assert result.nit == 1 and result.x[0] == pytest.approx(brentq(slope, x0, beyond), abs=1e-10)


@each_search
def test_every_step_of_a_run_meets_the_conditions(kind):
    options = {"line_search": kind, "c1": 0.01, "c2": 0.3, "return_all": True, "maxiter": 15}
    points = solve(
        cgx.prp, rosen_pair, [-1.2, 1, -1.2, 1], gtol=1e-5, rescale=False, **options
    ).allvecs
    for k, (old, new) in enumerate(itertools.pairwise(points), 1):
        (f0, g0), (f, g), step = rosen_pair(old), rosen_pair(new), new - old
        if kind == "nonmonotone-wolfe":
            f0 = decaying_mean([rosen(x) for x in points[:k]])
        if kind == "exact":
            assert f < f0 and abs(g @ step) <= -1e-9 * (g0 @ step)
        else:
            assert f <= f0 + 0.01 * (g0 @ step) and g @ step >= 0.3 * (g0 @ step)
            assert kind in WEAK or g @ step <= -0.3 * (g0 @ step)


@over([cgx.dy, cgx.spdy, cgx.cgbb])
@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize(
    ("kind", "first", "is_taken"),
    [
        *((kind, 0.3, True) for kind in ("wolfe", "strong-wolfe", "approximate-wolfe")),
        ("wolfe", 1.95, True),
        ("strong-wolfe", 1.95, False),
        ("wolfe", 0.05, False),
        ("interpolating-wolfe", 0.3, False),
    ],
)
def test_a_named_search_judges_its_first_trial_as_its_name_says(
    method, as_published, kind, first, is_taken
):
    options = {"line_search": kind, "c2": 0.9, "initial_step": first, "as_published": as_published}
    result = solve(method, lambda x: ((x - 1) @ (x - 1), 2 * (x - 1)), [0.0], maxiter=1, **options)
    assert (result.x[0] == pytest.approx(first)) == is_taken


def test_the_nonmonotone_search_takes_a_rise_that_the_average_covers():
    earlier = {"average": 10.0, "weight": 1.0}  # with the start's 1, the average is 5.135
    assert search_line(parabola, "nonmonotone-wolfe", 3.26, **earlier) == (3.26, [3.26])
    assert search_line(parabola, "nonmonotone-wolfe", 3.27, **earlier)[0] == pytest.approx(1)
    assert search_line(parabola, "nonmonotone-wolfe", 2.1)[0] == pytest.approx(1)


@pytest.mark.parametrize("scale", [1.0, 1e-3])
def test_steepest_descent_with_the_nonmonotone_search_is_barzilai_and_borweins_method(scale):
    weights, method = np.arange(1.0, 7.0), cgx.from_direction(lambda g, p, d: -scale * g)
    options = {"line_search": "nonmonotone-wolfe", "c2": 0.99, "gtol": 1e-6, "return_all": True}
    options["rescale"] = False
    result = solve(method, lambda x: (weights @ x**2 / 2, weights * x), np.ones(6), **options)
    x = np.array(result.allvecs)
    s = np.diff(x, axis=0)[:-1]
    lengths = (s * s).sum(axis=1) / (s * s * weights).sum(axis=1)
    assert result.success
    np.testing.assert_allclose(x[2:], x[1:-1] * (1 - np.outer(lengths, weights)), atol=1e-12)


@over([cgx.auto, cgx.spdy, cgx.hz])
@pytest.mark.parametrize("jac", [rosen_der, None])
@pytest.mark.parametrize("bounds", [None, [(-2, 2)] * 2])
def test_a_nonmonotone_run_rises_on_its_way_to_the_minimum_and_resumes(method, jac, bounds):
    run = functools.partial(
        method, rosen, jac=jac, bounds=bounds, line_search="nonmonotone-wolfe", c2=0.9
    )
    whole = run([-1.2, 1], return_all=True)
    assert whole.success and whole.x == pytest.approx([1, 1], abs=1e-3)
    assert np.diff([rosen(x) for x in whole.allvecs]).max() > 1e-3
    part = run([-1.2, 1], maxiter=7)
    np.testing.assert_array_equal(run(part.x, resume=part).x, whole.x)


@pytest.mark.parametrize(
    ("model", "phi", "minimiser"),
    [
        (interpolation.secant, lambda a: ((a - 0.7) ** 2, 2 * (a - 0.7)), 0.7),
        (interpolation.quadratic, lambda a: ((a - 0.7) ** 2, 2 * (a - 0.7)), 0.7),
        (interpolation.cubic, lambda a: (1e200 * (a**3 - 3 * a), 1e200 * (3 * a * a - 3)), 1.0),
        (interpolation.power_law, lambda a: (a**8 - 8 * a, 8 * a**7 - 8), 1.0),
        (interpolation.secant, lambda a: (-a * a - a, -2 * a - 1), np.nan),
        (interpolation.quadratic, lambda a: (-a * a - a, -2 * a - 1), np.nan),
        (interpolation.cubic, lambda a: (-(a**3) - a, -3 * a * a - 1), np.nan),
    ],
)
def test_interpolation_is_exact_for_its_own_model(model, phi, minimiser):
    a, b = np.rec.array([(t, *phi(t)) for t in (0.0, 2.5)], np.dtype(Point))
    assert numba.njit(lambda a, b: model(a, b))(a, b) == pytest.approx(minimiser, nan_ok=True)
