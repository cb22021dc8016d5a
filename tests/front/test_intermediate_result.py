"""A callback's `intermediate_result` has enough for a stopping test of the user's own."""

import numpy as np
import pytest
from scipy.optimize import Bounds
from scipy.special import xlogy
from support import Recorded, assert_same_run, main_methods, random_quadratic, solve

import scipy_cgx as cgx
from scipy_cgx._front.running.workspace import KEEPS_BEST_GRADIENT_UP_TO


def keeping(seen):
    return lambda intermediate_result: seen.append(intermediate_result)


@main_methods
@pytest.mark.parametrize("bounds", [None, Bounds(-0.5, 1)], ids=["free", "box"])
def test_it_has_the_evaluated_gradient_and_the_counts(method, bounds):
    fg, seen = Recorded(random_quadratic(30)[0]), []

    def callback(intermediate_result):
        so_far = intermediate_result
        seen.append(so_far.nit)
        assert so_far.nfev == fg.calls and (so_far.jac == fg.function(so_far.x)[1]).all()
        so_far.jac[:] = np.nan

    result = solve(method, fg, np.zeros(30), bounds, callback)
    assert seen == list(range(1, result.nit + 1))
    assert_same_run(result, solve(method, fg, np.zeros(30), bounds))


@main_methods
def test_a_stop_of_the_users_own_without_a_gradient(method):
    fg = random_quadratic(5)[0]

    def callback(intermediate_result):
        if abs(intermediate_result.jac).max() < 1e-2:
            raise StopIteration

    result = method(lambda x: fg(x)[0], np.zeros(5), callback=callback)
    assert result.reason == "callback" and abs(fg(result.x)[1]).max() < 1.1e-2


@pytest.mark.parametrize("n", [KEEPS_BEST_GRADIENT_UP_TO, KEEPS_BEST_GRADIENT_UP_TO + 1])
def test_a_large_run_with_interpolated_steps_shows_it_too(n):
    weights, seen = np.linspace(1, 30, n), []

    def fg(x):
        return x @ (weights * x) / 2, weights * x

    part = solve(cgx.auto, fg, np.ones(n), callback=keeping(seen), memory=0, maxiter=6)
    assert len(seen) > 3 and all((each.jac == fg(each.x)[1]).all() for each in seen)
    rest = solve(cgx.auto, fg, part.x, memory=0, maxiter=6, resume=part)
    np.testing.assert_array_equal(rest.jac, fg(rest.x)[1])


def test_it_has_the_form_of_x0():
    centre, seen = np.array([[1 + 2j, 3], [-1j, 2]]), []

    def fg(z):
        return np.sum(abs(z - centre) ** 4), 4 * abs(z - centre) ** 2 * (z - centre)

    cgx.smr(fg, np.zeros((2, 2), complex), jac=True, callback=keeping(seen), maxiter=1)
    np.testing.assert_array_equal(seen[0].jac, fg(seen[0].x)[1])


def test_no_stand_in_is_shown_for_an_infinite_slope():
    def fg(x):
        with np.errstate(divide="ignore"):
            return np.sqrt(x[0]) + xlogy(x[1], x[1]), np.array(
                [0.5 / np.sqrt(x[0]), np.log(x[1]) + 1]
            )

    seen = []
    solve(cgx.auto, fg, [1.0, 2.0], Bounds(0, 5), keeping(seen))
    assert seen[-1].x[0] == 0 and np.isnan(seen[-1].jac[0])
    assert seen[-1].jac[1] == fg(seen[-1].x)[1][1]
