"""Newton's step within a box.

The loop lets go of a bound only when the gradient points away from it, so on a grid the edge of a
contact region creeps by one cell an iteration. The quadratic model can say at once where it ends.
"""

import numpy as np

from .factor import Factor, Ordering
from .pattern import Matrix, Vector, diagonal_matrix

MOST_ITERATIONS = 40  # each costs a factorisation
CENTRING = 0.1  # sigma: the factor by which an iteration aims to reduce the duality gap
TO_BOUNDARY = 0.99  # tau: the share of the way to zero that a slack or multiplier may go
DUALITY_GAP = 1e-9  # of the predicted reduction: the duality gap at which to stop


def minimise_model(
    hessian: Matrix, ordering: Ordering, x: Vector, g: Vector, lower: Vector, upper: Vector
) -> Vector:
    """By a primal-dual interior-point method: Nocedal and Wright (2006), section 16.6."""
    n, diagonal = x.size, hessian.diagonal()
    bounds = np.concatenate([lower, upper])
    (finite,) = np.isfinite(bounds).nonzero()
    bounds, variable, sign = bounds[finite], finite % n, np.where(finite < n, 1.0, -1.0)
    room = sign * (x[variable] - bounds)
    gap = float(g @ (g / diagonal))
    slack = np.maximum(room, np.sqrt(gap / diagonal[variable]))
    multiplier, step = gap / slack, np.zeros(n)
    for _ in range(MOST_ITERATIONS):
        stiffness, slope = multiplier / slack, g + hessian @ step
        shortfall = slack - room - sign * step[variable]
        force = CENTRING * np.mean(slack * multiplier) / slack
        factor = Factor(hessian + diagonal_matrix(np.bincount(variable, stiffness, n)), ordering)
        change = factor(np.bincount(variable, sign * (force + stiffness * shortfall), n) - slope)
        slack_change = sign * change[variable] - shortfall
        multiplier_change = force - multiplier - stiffness * slack_change
        fastest = -min((slack_change / slack).min(), (multiplier_change / multiplier).min())
        length = TO_BOUNDARY / max(fastest, TO_BOUNDARY)
        step += length * change
        slack += length * slack_change
        multiplier += length * multiplier_change
        if not slack @ multiplier > DUALITY_GAP * abs(g @ step):
            break
    point, active = x + step, multiplier > diagonal[variable] * slack
    point[variable[active]] = bounds[active]
    return point.clip(lower, upper)
