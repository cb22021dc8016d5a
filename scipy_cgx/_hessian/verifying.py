"""Having the check's Hessian tested, for `hess_inv`."""

import math

import numpy as np

from .._differences import work
from .._differences.calls import Probes
from .._differences.point import trust_radius
from .._differences.workspace import Workspace
from .._inverse_hessian.verification import Surroundings, verify
from .._state import SINGLE_EPS
from .accuracy import TOLERATED_ERROR
from .model import Model

# The noise in f that is assumed, over the rise of f across one rounding of x. Steps are then
# hundreds of such roundings long.
NOISE_PER_ROUNDING = 300.0


def _least_second(model: Model, memory: Workspace) -> float:
    """The least of the second differences that the Hessian was measured by."""
    if not model.has_axes:
        return model.aim.target
    lines = memory.axes()
    is_sloped = lines["is_free"] & ~lines["is_flat"]
    return np.min(abs(lines["reading"]["second"]), where=is_sloped, initial=model.aim.target)


def verify_hessian(probes: Probes, model: Model, memory: Workspace, calls: float) -> None:
    """Test it, perhaps measure it again in so many calls, and set its error."""
    here, has_gradient = probes.snapshot(), probes.point.has_gradient
    eps = SINGLE_EPS if probes.run.precision.single and has_gradient else here.eps
    rounding = float(np.sum((eps * np.sqrt(memory[work.CURVATURES]) * here.x) ** 2))
    # A sum of squares feels the rounding of x in proportion to its residuals.
    from_x = NOISE_PER_ROUNDING * rounding + math.sqrt(rounding) * math.sqrt(abs(here.f))
    if not (noise := max(model.aim.noise, eps * abs(here.f), from_x)) > 0:
        return
    near = Surroundings(
        evaluate=probes.at,
        x=here.x,
        f=here.f,
        g=here.g if has_gradient else None,
        lower=here.inside(here.x - trust_radius(here.extent)),
        upper=here.inside(here.x + trust_radius(here.extent)),
        noise=noise,
    )
    basis, duals = (memory.matrix(which, model.rank) for which in (work.BASIS, work.DUALS))
    model.error = verify(near, basis, duals, _least_second(model, memory), TOLERATED_ERROR, calls)
