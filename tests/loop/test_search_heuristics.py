"""Each heuristic of the line searches, on a line where the search does worse without it."""

import math

import numpy as np
import pytest
from lines import parabola, quintic, run_search, search_line, wiggly
from support import START, rosen_pair, solve

import scipy_cgx as cgx
from scipy_cgx._state import ACCEPT, BELOW_RESOLUTION, ENDLESS, NO_ROOM, TOO_MANY_TRIALS

WOLFE, EXACT = "approximate-wolfe", "exact"


def quartic(a):
    return (a - 1) ** 4, 4 * (a - 1) ** 3


def octic(a):
    return a**8 - 8 * a, 8 * a**7 - 8


def exponential(a):
    return (math.exp(a) - 2 * a, math.exp(a) - 2) if a < 709 else (np.inf, np.inf)


def hyperbola(a):
    return math.hypot(a - 1, 0.01), (a - 1) / math.hypot(a - 1, 0.01)


def concave_at_first(a):
    return a**4 / 4 - a * a / 2 - 1e-30 * a, a**3 - a - 1e-30


def barrier(a):
    return (-100 * a - math.log(1 - a), 1 / (1 - a) - 100) if a < 1 else (np.inf, np.nan)


def wall(a):
    return -a + 1e6 * max(a - 1, 0) ** 2, -1 + 2e6 * max(a - 1, 0)


def cliff(a):
    t = 20 * (a - 2)
    steepness = 2e7 / math.cosh(t) ** 2 if abs(t) < 300 else 0
    return -a + 1e6 * (1 + math.tanh(t)) + a * a / 10, -1 + steepness + a / 5


def huber(a):
    """Straight for long, and too high for its values to give a model."""
    bend = max(a - 1e5, 0)
    return 1e20 - a + bend**2 / 2e6, bend / 1e6 - 1


def noise_dominated(a):
    return 1e20 + 2e4 * math.sin(1e7 * a) ** 2 + (a - 1) ** 2, 2 * (a - 1)


def noisy(a):
    return 1e9 + 10 * math.sin(1e9 * a) + (a - 1) ** 2, 2 * (a - 1)


def never_level(a):
    return (a - 1) ** 2 + (a - 1) ** 4, 2 * (a - 1) + 4 * (a - 1) ** 3 + math.copysign(5e-12, a - 1)


def waves(height, frequency):
    def phi(a):
        f = (a - 3) ** 2 / 2 - height / frequency * math.sin(frequency * a)
        return f, a - 3 - height * math.cos(frequency * a)

    return phi


def few_slopes(phi):
    """As with differences, which skip the slope wherever the value has risen."""
    return lambda a: phi(a) if phi(a)[0] <= phi(0.0)[0] else (phi(a)[0], None)


# For each heuristic: a line, a search, its first trial, and a count of trials that needs it
SAVINGS = {
    "long strides on a straight line": (huber, WOLFE, 1.0, 7),
    "longer strides after many": (quintic, WOLFE, 1e-30, 29),
    "a limit to each stride": (wall, WOLFE, 0.01, 10),
    "a least stride, after a few": (quartic, EXACT, 0.01, 30),
    "the exact search speeds up at last": (parabola, EXACT, 1e-20, 58),
    "the secant where there is no cubic": (hyperbola, WOLFE, 1e-6, 7),
    "slopes alone beyond noise-dominated values": (noisy, WOLFE, 0.3, 2),
    "slopes alone between noise-dominated values": (noise_dominated, EXACT, 3.0, 5),
    "a bound on the slope for sufficient decrease": (noisy, WOLFE, 0.01, 5),
    "noise is noticed": (noisy, EXACT, 3.0, 8),
    "the allowance for noise grows with |f|": (concave_at_first, EXACT, 0.7, 20),
    "a slope that has stopped shrinking will do": (never_level, EXACT, 0.7, 12),
    "a power law for a steep rise": (octic, WOLFE, 1e30, 20),
    "the geometric middle of a wide bracket": (cliff, EXACT, 50.0, 20),
    "bisection when the bracket stalls": (cliff, WOLFE, 0.3, 20),
    "no bisection while the slope shrinks": (hyperbola, EXACT, 0.7, 13),
    "no margin while the slope shrinks": (cliff, EXACT, 0.01, 54),
    "no margin where the models agree": (parabola, WOLFE, 1e4, 2),
    "a margin for the cubic": (barrier, WOLFE, 1e-6, 11),
    "a margin for the parabola": (few_slopes(exponential), WOLFE, 50.0, 10),
    "a margin for the first parabola": (few_slopes(wiggly), WOLFE, 1e4, 8),
    "which is narrow": (few_slopes(parabola), WOLFE, 1e30, 22),
    "bisection after a model's step was far too short": (wall, WOLFE, 50.0, 40),
    "backing well off from infinity": (barrier, WOLFE, 50.0, 13),
    "and then faster": (exponential, WOLFE, 1e30, 22),
    "a dip at the very end of a stride hides nothing": (waves(1.5, 2), EXACT, 0.1, 30),
}


@pytest.mark.parametrize(("phi", "kind", "first", "most"), SAVINGS.values(), ids=SAVINGS)
def test_it_saves_trials(phi, kind, first, most):
    step, tried = search_line(phi, kind, first, **({"max_noise": 1e3} if phi is noisy else {}))
    assert step is not None and len(tried) <= most


def test_a_shallow_dip_is_passed_over_for_a_deeper_point_that_was_seen():
    phi = waves(6, 2)
    step, tried = search_line(phi, WOLFE, 4.0)
    assert phi(step)[0] <= phi(tried[0])[0] < phi(0.0)[0]


def test_a_level_point_is_not_taken_above_one_that_was_passed():
    phi = waves(12, 2)
    step, tried = search_line(phi, WOLFE, 3.0)
    assert phi(step)[0] <= phi(tried[0])[0] < phi(0.0)[0]


def test_a_trial_that_leaps_onto_a_plateau_is_rejected():
    def phi(a):
        well = math.exp(-((a - 1) ** 2))
        return -well - 0.5 * math.tanh(a), 2 * (a - 1) * well - 0.5 / math.cosh(a) ** 2

    assert search_line(phi, WOLFE, 20.0)[0] == 20
    assert search_line(phi, WOLFE, 20.0, shuns_plateaus=True)[0] == pytest.approx(1.1, abs=0.2)


def test_a_trial_too_short_to_show_its_decrease_is_lengthened():
    def phi(a):
        return 1e6 + parabola(a)[0] + 1e-8 * (a > 0), parabola(a)[1]

    assert search_line(phi, "strong-wolfe", 1e-12)[0] == pytest.approx(1, abs=0.1)


def test_a_rise_that_the_slopes_explain_is_not_called_noise():
    assert not run_search(parabola, WOLFE, 3.0, max_noise=10.0)[0].found_noise


def test_a_trial_that_was_turned_down_for_noise_alone_no_longer_bounds_the_search():
    step, _ = search_line(noisy, EXACT, 0.7, max_noise=1e3)
    assert step == pytest.approx(1)


@pytest.mark.parametrize(
    ("height", "frequency", "first"), [(12, 7, 0.01), (6, 5, 0.1), (6, 11, 0.5), (12, 3, 2)]
)
def test_the_exact_search_does_not_stride_over_the_first_minimiser(height, frequency, first):
    phi = waves(height, frequency)
    nearest = next(a for a in np.arange(0, 9, 1e-3) if phi(a)[1] > 0)
    assert search_line(phi, EXACT, first)[0] == pytest.approx(nearest, abs=1e-3)


def test_the_exact_search_finds_a_dip_that_its_model_would_leap():
    def phi(a):
        dip = 20 * math.exp(-((a - 3) ** 2))
        return (a - 50) ** 2 / 100 - dip * (a > 1.5), (a - 50) / 50 + 2 * (a - 3) * dip * (a > 1.5)

    assert search_line(phi, EXACT, 1.0)[0] == pytest.approx(3, abs=0.1)


def test_the_exact_search_settles_on_a_kink():
    def phi(a):
        return max(1 - a, 3 * (a - 1)), 3.0 if a > 1 else -1.0

    assert search_line(phi, EXACT, 0.7)[0] == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(("edge", "verdict"), [(0.95, ACCEPT), (0.5, BELOW_RESOLUTION)])
def test_the_exact_search_settles_at_the_domains_edge_only_if_the_line_is_flat_there(edge, verdict):
    search, _ = run_search(lambda a: parabola(a) if a < edge else (np.nan, np.nan), EXACT, 0.3)
    assert search.verdict == verdict and search.low.step == pytest.approx(edge)


def test_a_first_trial_has_a_curvature_condition_of_its_own():
    assert search_line(parabola, WOLFE, 0.3, c2=0.1, first_c2=0.9) == (0.3, [0.3])
    assert search_line(parabola, "interpolating-wolfe", 0.3, c2=0.9)[0] == pytest.approx(1)


def test_a_trial_that_no_model_chose_must_meet_the_first_trials_condition():
    assert search_line(parabola, "interpolating-wolfe", 0.003, c2=0.9)[0] == pytest.approx(1)


@pytest.mark.parametrize("kind", [WOLFE, EXACT])
def test_the_end_of_the_path_is_accepted_however_steep(kind):
    assert search_line(parabola, kind, 0.1, max_step=0.15)[0] == 0.15


def bent(slope):
    """A path whose slope jumps at a breakpoint, 1."""
    return lambda a: (-a, -1.0) if a < 1 else (-1 + slope * (a - 1), slope)


@pytest.mark.parametrize("kind", [WOLFE, EXACT])
def test_past_a_breakpoint_no_level_point_is_sought(kind):
    step, tried = search_line(bent(0.5), kind, 0.6, breakpoint=1.0)
    assert 1 <= step < 3 and len(tried) <= 5


def test_the_breakpoint_itself_is_tried():
    step, tried = search_line(bent(1e6), WOLFE, 0.6, breakpoint=1.0)
    assert step == 1 and len(tried) <= 6


def test_past_a_breakpoint_no_more_decrease_is_demanded():
    assert search_line(bent(0.0), "armijo", 1e6, breakpoint=1.0) == (1e6, [1e6])


@pytest.mark.parametrize(
    ("phi", "kind", "fields", "verdict"),
    [
        (lambda a: (-a, -1.0), WOLFE, {}, ENDLESS),
        (lambda a: (0.0, -1.0), EXACT, {}, TOO_MANY_TRIALS),
        (lambda a: (a, -1.0), "armijo", {}, TOO_MANY_TRIALS),
        (lambda a: (1 + 1e-13 * a, -1.0), "wolfe", {"max_step": 2.0}, NO_ROOM),
    ],
)
def test_a_failed_search_says_why(phi, kind, fields, verdict):
    assert run_search(phi, kind, 1.0, **fields)[0].verdict == verdict


@pytest.mark.parametrize(
    ("fg", "x0", "search", "why"),
    [
        (lambda x: (x @ x, -x), START, "wolfe", "too close together"),
        (lambda x: (abs(x).sum(), -np.ones(2)), [0, 0], "armijo", "none of its trial steps met"),
    ],
)
def test_the_message_passes_the_reason_on(fg, x0, search, why):
    result = solve(cgx.prp, fg, x0, line_search=search, gtol=1e-5, initial_step=1.0)
    assert result.status == 2 and why in result.message.partition("last line search failed:")[2]


def test_the_message_names_a_gradient_that_is_lost_at_the_accepted_step():
    def jac(x):
        return 2 * x if (x == START).all() else x * np.nan

    options = {"line_search": "armijo", "gtol": 1e-5, "as_published": True}
    result = cgx.prp(lambda x: x @ x, START, jac=jac, **options)
    assert not result.success and "gradient was not finite at the step" in result.message


def test_a_run_that_ends_for_another_reason_blames_no_search():
    assert "line search" not in solve(cgx.prp, rosen_pair, START, gtol=1e-5, maxiter=3).message
