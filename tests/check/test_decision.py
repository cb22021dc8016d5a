"""The rule of `docs/verdicts.md`, row by row, on numbers alone."""

import math

import pytest

from scipy_cgx import _state
from scipy_cgx._check.decision import begin, decide
from scipy_cgx._check.records import (
    FAILED,
    LEVELS_OFF,
    LOWER_VALUE,
    PASSED,
    SLOPE_JUMPS,
    Figures,
    Pause,
)

IN_NOISE = {"predicted": 9e-12}
SMALL = {"predicted": 1e-3, "step": 9e-6}
LARGE = {"predicted": 1e-3, "step": 1e-2}


@pytest.mark.parametrize(
    ("measured", "outcome"),
    [
        (IN_NOISE | {"gradient_disagrees": True, "finding": LOWER_VALUE}, "WRONG_GRADIENT"),
        (LARGE | {"gradient_disagrees": True, "stalls": 1}, "WRONG_GRADIENT"),
        (LARGE | {"gradient_disagrees": True}, "GO_ON"),
        (IN_NOISE | {"finding": LOWER_VALUE, "stalls": 5}, "LEAVE"),
        (IN_NOISE | {"finding": SLOPE_JUMPS, "stalls": 1}, "GO_ON"),
        (IN_NOISE | {"finding": SLOPE_JUMPS, "stalls": 2}, "KINK"),
        (LARGE | {"finding": LEVELS_OFF, "gnorm": 2e-5}, "ASYMPTOTE"),
        (IN_NOISE | {"trial": FAILED}, "MINIMUM"),
        ({"predicted": 11e-12}, "GO_ON"),
        (SMALL, "MINIMUM"),
        (SMALL | {"step": 11e-6}, "GO_ON"),
        (SMALL | {"trial": FAILED}, "GO_ON"),
        ({"predicted": 99e-12, "trial": FAILED}, "MINIMUM"),
        ({"predicted": 9e-8, "trial": FAILED}, "GO_ON"),
        ({"predicted": 9e-8, "trial": FAILED, "stalls": 1}, "MINIMUM"),
        ({"predicted": 11e-8, "trial": FAILED, "stalls": 2}, "SHORT_OF_IT"),
        ({"predicted": 9e-10, "trial": PASSED, "stalls": 1}, "MINIMUM"),
        ({"predicted": 11e-10, "trial": PASSED, "stalls": 1}, "GO_ON"),
        (LARGE | {"step": 9e-5, "stalls": 1}, "MINIMUM"),
        (SMALL | {"gnorm": 2e-5}, "POLISH"),
        (IN_NOISE | {"gnorm": 2e-5, "trial": FAILED, "stalls": 1}, "MINIMUM"),
        (IN_NOISE | {"is_unresolved": True}, "POLISH"),
        (IN_NOISE | {"is_unresolved": True, "stalls": 2}, "SHORT_OF_IT"),
        (IN_NOISE | {"is_noise_dominated": True, "stalls": 1}, "GO_ON"),
        (IN_NOISE | {"is_noise_dominated": True, "stalls": 2}, "NOISY"),
        (IN_NOISE | {"is_unresolved": True, "is_over": True}, "MINIMUM"),
        ({"predicted": 9e-11, "is_over": True}, "MINIMUM"),
        ({"predicted": 11e-11, "is_over": True}, "GO_ON"),
        ({"predicted": 9e-11, "is_over": True, "gnorm": 2e-5}, "GO_ON"),
        (SMALL | {"gnorm": 2e-5, "gradient_error": 2e-5}, "MINIMUM"),
        (LARGE | {"stalls": 2}, "SHORT_OF_IT"),
        ({"predicted": float("nan"), "step": float("nan"), "stalls": 2}, "SHORT_OF_IT"),
    ],
)
def test_the_table(measured, outcome):
    measured = {"noise": 1e-12, "span": 1.0, "tail": 1e-9, "tolerance": 1e-10, "step": 1} | measured
    pause = Pause(stalls=measured.pop("stalls", 0), is_over=measured.pop("is_over", False))
    pause.gtol, pause.previous.polish_gnorm = math.nan, math.inf
    assert decide(pause, Figures(**measured)) == getattr(_state, outcome)


def test_a_far_start_is_no_measure_of_what_may_be_left_while_the_gradient_is_large():
    def tail(gnorm):
        begin(figures := Figures(), f=1.0, fall=1e20, gnorm=gnorm, noise=1e-16)
        return figures.tail

    assert (tail(1.0), tail(1e-6)) == pytest.approx((1e-9, 1e11))
