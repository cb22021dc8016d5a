"""The rule of `docs/verdicts.md`, row by row, on numbers alone."""

import pytest

from scipy_cgx import _state
from scipy_cgx._check.decision import begin, decide
from scipy_cgx._check.records import Figures
from scipy_cgx._state import FAILED, PASSED

UNSEEN = {"predicted": 9e-12}
SMALL = {"predicted": 1e-3, "step": 9e-6}
LARGE = {"predicted": 1e-3, "step": 1e-2}


@pytest.mark.parametrize(
    ("measured", "outcome"),
    [
        (UNSEEN | {"gradient_disagrees": True, "found_lower": True}, "WRONG_GRADIENT"),
        (LARGE | {"gradient_disagrees": True, "stalls": 1}, "WRONG_GRADIENT"),
        (LARGE | {"gradient_disagrees": True}, "GO_ON"),
        (UNSEEN | {"found_lower": True, "has_kink": True, "stalls": 5}, "LEAVE"),
        (UNSEEN | {"has_kink": True, "stalls": 1}, "GO_ON"),
        (UNSEEN | {"has_kink": True, "stalls": 2}, "KINK"),
        (LARGE | {"levels_off": True, "is_gtol_unmet": True}, "ASYMPTOTE"),
        (UNSEEN | {"trial": FAILED}, "MINIMUM"),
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
        (SMALL | {"is_gtol_unmet": True}, "POLISH"),
        (UNSEEN | {"is_gtol_unmet": True, "trial": FAILED, "stalls": 1}, "MINIMUM"),
        (UNSEEN | {"is_unproved": True}, "POLISH"),
        (UNSEEN | {"is_unproved": True, "stalls": 2}, "SHORT_OF_IT"),
        (UNSEEN | {"is_noise_dominated": True, "stalls": 1}, "GO_ON"),
        (UNSEEN | {"is_noise_dominated": True, "stalls": 2}, "NOISY"),
        (LARGE | {"stalls": 2}, "SHORT_OF_IT"),
        ({"predicted": float("nan"), "step": float("nan"), "stalls": 2}, "SHORT_OF_IT"),
    ],
)
def test_the_table(measured, outcome):
    figures = Figures(**{"noise": 1e-12, "span": 1.0, "tail": 1e-9, "step": 1.0} | measured)
    assert decide(figures) == getattr(_state, outcome)


def test_a_far_start_is_no_measure_of_what_may_be_left_while_the_gradient_is_large():
    def tail(gnorm):
        begin(figures := Figures(), f=1.0, reduction=1e20, gnorm=gnorm, noise=1e-16)
        return figures.tail

    assert (tail(1.0), tail(1e-6)) == pytest.approx((1e-9, 1e11))
