"""The derivatives that the user did not give, by differences that stay within the bounds.

f and each constraint are differenced apart. In their penalised sum the penalty's curvature would
multiply the error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._front.arguments.bounds import Box
from .._front.arguments.values import Vector
from .._state import EPS

# `sample(x, changes)` has a row of values for each copy of x with `x[index] = value`.
Sample = Callable[[Vector, list[tuple[Any, Any]]], Any]

FORWARD_STEP, CENTRAL_STEP = EPS ** (1 / 2), EPS ** (1 / 3)  # of a variable's size
OUT_OF_PROPORTION = 1e-3  # of a function's largest change over any variable's step
RESIZING, MOST_RESIZINGS = 30.0, 6  # a factor on a step, and how often one estimate may apply it
LEAST_SIZE = 1e-5  # of |x|: a shorter step would be lost in the rounding of x
STAYS = 0.3  # of a second difference: a shorter step leaves more of noise, but less even of a root
NOISY_SIZE = 300.0  # the factor on the steps for a noisy function
TINY = np.finfo(float).tiny
UNCHANGED = 1e-9  # the relative error within which an old Jacobian counts as the present one


class Differences:
    """The Jacobian of one function. Central differences also fit the steps to the function, so
    that the units and origins of the variables do not matter."""

    def __init__(self, sample: Sample, x0: Vector, box: Box) -> None:
        self.sample, self.box = sample, box
        self.usual = np.where(x0 == 0, min(abs(x0).max() or 1.0, 1.0), abs(x0))
        self.least, self.most = self.usual.copy(), np.full(x0.size, np.inf)
        self.is_noisy = False
        self.known: Any = None

    def sizes(self, x: Vector) -> Vector:
        return np.maximum(abs(x), self.least).clip(max=np.maximum(self.most, LEAST_SIZE * abs(x)))

    def _nodes(self, x: Vector, steps: Vector) -> tuple[Vector, Vector]:
        """On both sides of each variable, or else both on the side that has more room."""
        ahead, behind = self.box[1] - x, x - self.box[0]
        fits = steps <= np.minimum(ahead, behind)
        one_way = np.minimum(steps, np.maximum(ahead, behind) / 2)
        near = np.where(fits, steps, np.where(ahead >= behind, one_way, -one_way))
        return np.clip(x + near, *self.box), np.clip(x + np.where(fits, -1, 2) * near, *self.box)

    def _chords(self, x: Vector, values: Vector, nodes: Vector, which: Any) -> Any:
        """Their slopes, with a column for each of the variables `which`."""
        sampled = self.sample(x, list(zip(which.tolist(), nodes[which].tolist(), strict=True)))
        with np.errstate(all="ignore"):
            return (sampled.reshape(which.size, values.size) - values).T / (nodes - x)[which]

    def forward(self, x: Vector, values: Vector, steps: Vector | None = None) -> Any:
        near, _ = self._nodes(x, FORWARD_STEP * self.sizes(x) if steps is None else steps)
        jacobian, which = np.zeros((values.size, x.size)), np.flatnonzero(near != x)
        jacobian[:, which] = self._chords(x, values, near, which)
        return jacobian

    def central(self, x: Vector, values: Vector, steps: Vector | None = None) -> Any:
        slopes, curvatures = np.zeros((2, values.size, x.size))
        is_due, bent = np.ones(x.size, bool), np.zeros_like(slopes)
        for resizings in range(MOST_RESIZINGS + 1):
            near, far = self._nodes(x, CENTRAL_STEP * self.sizes(x) if steps is None else steps)
            which = np.flatnonzero(is_due & (near != x) & (near != far))
            a, b = (self._chords(x, values, nodes, which) for nodes in (near, far))
            with np.errstate(all="ignore"):
                curvatures[:, which] = halves = (b - a) / (far - near)[which]
                one_sided = np.where(np.isfinite(a), a, b)  # at the edge of the domain
                is_whole = np.isfinite(halves)
                slopes[:, which] = np.where(is_whole, a - halves * (near - x)[which], one_sided)
                if steps is not None or self.is_noisy or resizings == MOST_RESIZINGS:
                    break
                sizes, h = self.sizes(x), near - x
                bent = self._resize(x, values, abs(slopes * h), abs(curvatures * h**2), bent)
            if not (is_due := self.sizes(x) != sizes).any():
                break
        return slopes

    def _resize(self, x: Vector, values: Vector, first: Any, second: Any, before: Any) -> Any:
        """Shorten the steps over which the function bends, and lengthen those that it hardly
        notices, given its first and second differences. Returns the second differences that the
        shorter steps should reduce, which are `before` in the next round."""
        sizes, was_bent = self.sizes(x), before > 0
        has_stayed = np.sum(second, axis=1, where=was_bent) > STAYS * before.sum(axis=1)
        if has_stayed.any() or (was_bent & (first + second == 0)).any():
            # That is noise, or coarse rounding, and either calls for longer steps.
            self.is_noisy, self.most[:] = True, np.inf
            self.least = NOISY_SIZE * np.maximum(abs(x), self.usual)
            return before
        largest = np.fmax(np.fmax.reduce(first, axis=1), CENTRAL_STEP * abs(values))[:, None]
        effect, bend = np.max([first, second] / np.maximum(largest, TINY), axis=1, initial=0.0)
        is_long = ~(bend <= OUT_OF_PROPORTION)
        is_short = (effect + bend / CENTRAL_STEP <= OUT_OF_PROPORTION) & (self.most == np.inf)
        # A variable that the function seems to ignore gets no more than the usual size of 1.
        is_short &= (effect > 0) | (sizes < 1) | ~first.any()
        is_short &= CENTRAL_STEP * sizes < self.box[1] - self.box[0]
        self.most[is_long] = sizes[is_long] / RESIZING
        self.least[is_short] = sizes[is_short] * RESIZING
        is_bent = (second > OUT_OF_PROPORTION * largest) & np.isfinite(second)
        return np.where(is_bent & (self.sizes(x) < STAYS * sizes), second, 0.0)

    def central_unless_linear(self, x: Vector, values: Vector) -> Any:
        """Constraints are often linear. One call shows whether the last Jacobian still holds."""
        if self.known is not None:
            shares = np.random.default_rng(0).uniform(0.5, 1, x.size)
            node, _ = self._nodes(x, shares * CENTRAL_STEP * self.sizes(x))
            change, sizes = self.sample(x, [(slice(None), node)])[0] - values, abs(self.known)
            allowed = UNCHANGED * sizes @ abs(node - x) + 2 * EPS * (sizes @ abs(x) + abs(values))
            if (abs(change - self.known @ (node - x)) < allowed).all():
                return self.known
        self.known = self.central(x, values)
        return self.known
