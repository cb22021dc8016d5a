"""Having the check's Hessian tested, for `hess_inv`."""

import math

import numpy as np

from .._check.workspace import Workspace
from .._differences import work as layout
from .._differences.calls import Probes
from .._differences.point import Point
from .._inverse_hessian.verification import Surroundings, verify
from .._state import SINGLE_EPS, State
from .accuracy import TOLERATED_ERROR

# The share of the run's calls that may go on measuring again, for a result that may not be read
AFFORDABLE_SHARE = 0.5
# The noise in f that is assumed, over the rise of f across one rounding of x. Steps are then
# hundreds of such roundings long.
NOISE_PER_ROUNDING = 300.0


def _least_second(s: State, work: Workspace) -> float:
    """The least of the second differences that the Hessian was measured by."""
    if not s.exam.has_axes:
        return s.exam.aim.target
    axes = work.axes()
    seconds = abs(axes["reading"]["second"])
    return float(
        np.min(seconds, where=axes["is_free"] & ~axes["is_flat"], initial=s.exam.aim.target)
    )


def verify_hessian(s: State, point: Point, probes: Probes, work: Workspace) -> None:
    """Leave the Hessian's relative error in `exam.answer`."""
    exam, x, reach = s.exam, point.x, point.reach()
    eps = SINGLE_EPS if s.progress.precision.single and probes.have_gradient else point.eps
    rounding = float(np.sum((eps * np.sqrt(work[layout.CURVATURES]) * x) ** 2))
    # A sum of squares feels the rounding of x in proportion to its residuals.
    from_x = NOISE_PER_ROUNDING * rounding + math.sqrt(rounding) * math.sqrt(abs(point.f))
    noise = max(exam.aim.noise, eps * abs(point.f), from_x)
    if not noise > 0:
        return
    near = Surroundings(
        evaluate=lambda at: probes.at(point, at),
        x=x,
        f=point.f,
        g=point.g if probes.have_gradient else None,
        lower=point.inside(x - reach),
        upper=point.inside(x + reach),
        noise=noise,
    )
    basis, duals = (work.matrix(which, exam.rank) for which in (layout.BASIS, layout.DUALS))
    is_requested = exam.ending != 0  # by `measure_hessian`
    calls = math.inf if is_requested else AFFORDABLE_SHARE * s.progress.nfev
    exam.answer = verify(near, basis, duals, _least_second(s, work), TOLERATED_ERROR, calls)
