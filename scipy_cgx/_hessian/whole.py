"""The Hessian of all the variables, as a sparse matrix that can be factored."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._differences import balancing
from .._differences.axes import FIRST_STEP
from .._differences.calls import Probes, Snapshot, Vector
from .._differences.point import Point, trust_radius
from . import products
from .given import Hessians
from .sparse.factor import restricted
from .sparse.measuring import Measurer, PatternError, misfits
from .sparse.pattern import Matrix, Product, diagonal_matrix
from .sparse.room import is_too_large
from .sparse.stencil import Search, Stencil, spread
from .stretch import Stretch

# Shares of the step that changes f by its span over n: the longest difference step, and the
# shortest that is used to see which entries are not zero
LONGEST_SHARE, PROBING_SHARE = 0.05, 5e-3
SAME = 1e-3  # of a row: the change within which an earlier Hessian still holds
SPARSE = 0.25  # the share of its entries up to which a matrix is called sparse
FORMED_UP_TO = 2000  # variables, for a dense matrix from the user's products


class NoHessianError(Exception):
    """None is to be had, or to be used, `until` the run has made so many calls."""

    def __init__(self, why: str, until: float = math.inf) -> None:
        self.why, self.until = why, until


def _steps(point: Snapshot, lengths: Vector) -> Vector:
    """Exact steps of about these lengths, which lead away from zero where the box allows."""
    x, finest = point.x, balancing.finest_step(point.eps)
    lengths = np.fmin(np.fmax(lengths, finest * abs(x)), trust_radius(point.extent))  # even if NaN
    steps = np.where(x < 0, -lengths, lengths)
    ahead, behind = point.inside(x + steps) - x, point.inside(x - steps) - x
    return np.where(2 * abs(ahead) >= abs(behind), ahead, behind)


def _balanced_steps(point: Snapshot, p: Point, curvatures: Vector) -> tuple[Vector, Vector]:
    """Steps to measure with, and longer ones to see which entries change at all."""
    # Where f is on its way to 0, its fall so far would make them too long.
    span = min(balancing.nearby_span(p), abs(point.f) + p.sensitivity or math.inf)
    scales = np.sqrt(span / point.x.size / curvatures)
    # x's rounding must not hide the weakest curvatures, but a large x may be a mere offset.
    share = min(math.sqrt(point.eps) * np.median(abs(point.x) / scales), LONGEST_SHARE)
    share = max(share, FIRST_STEP, math.sqrt(point.eps))
    return _steps(point, share * scales), _steps(point, max(share, PROBING_SHARE) * scales)


def still_holds(hessian: Matrix, point: Snapshot, probes: Probes, free: Any) -> bool:
    """Whether an earlier Hessian is that of the free variables here too, in two random products."""
    steps = free * _balanced_steps(point, probes.point, hessian.diagonal())[0]
    product = functools.partial(products.change, point, probes)
    return all((misfits(hessian, product, steps, seed) <= SAME).all() for seed in (1, 2))


class WholeHessian:
    """`sparsity` is the user's pattern, or whether to look for one."""

    def __init__(self, sparsity: Any, warn: Callable[[str], None]) -> None:
        self.sparsity, self.warn = sparsity, warn
        self.measurer: Measurer | None = None

    def at(
        self, point: Snapshot, probes: Probes, stretch: Stretch, hessians: Hessians | None
    ) -> tuple[Matrix, str]:
        """The matrix, symmetric with a positive diagonal and no zeros, and its origin. What is
        learnt of its pattern goes into `stretch`."""
        first = max(FIRST_STEP, math.sqrt(point.eps))
        rough = _steps(point, first * np.where(point.extent, point.extent, 1.0))
        given = hessians.at(point, probes, rough) if hessians else None
        stretch.products = 0
        if given and given.matrix is not None:
            if is_too_large((given.matrix != 0).sum()):
                raise NoHessianError("it is too large")
            hessian = sparse.csr_array(given.matrix)
        else:
            product = given.product if given else functools.partial(products.change, point, probes)
            try:
                hessian = self._measure(point, probes, stretch, product, rough)
            except NoHessianError:
                if not (given and point.x.size <= FORMED_UP_TO):
                    raise
                if (n := point.x.size) > probes.run.nfev:
                    raise NoHessianError("it would take more products than calls", n) from None
                hessian, stretch.products = sparse.csr_array(given.formed(rough)), n
        if not np.isfinite(hessian.data).all():
            raise NoHessianError("it is not finite", 2 * probes.run.nfev)
        ignored = given.ignored if given else (point.g == 0) & (hessian.diagonal() == 0)
        hessian = restricted((hessian + hessian.T) / 2, ~ignored)
        # No variable alone may predict more than f's span, however flat or concave f is along it.
        span = balancing.nearby_span(probes.point)
        diagonal = np.maximum(abs(hessian.diagonal()), point.g / span * point.g)
        diagonal = np.where(diagonal > 0, diagonal, span / trust_radius(point.extent) ** 2)
        hessian = hessian - diagonal_matrix(hessian.diagonal()) + diagonal_matrix(diagonal)
        own = "found" if hessian.nnz <= SPARSE * point.x.size**2 else "measured"
        own = "declared" if sparse.issparse(self.sparsity) else own
        return hessian.sorted_indices(), "given" if given else own

    def _measure(
        self, point: Snapshot, probes: Probes, stretch: Stretch, product: Product, rough: Vector
    ) -> Matrix:
        n, is_declared = point.x.size, sparse.issparse(self.sparsity)
        if self.sparsity is False:
            raise NoHessianError("it is not looked for")
        if is_declared and is_too_large(self.sparsity.nnz):
            raise NoHessianError("it is too large")
        search = Search(n, Stencil(*stretch.stencil), product)
        if not (is_declared or stretch.stencil):
            search.probe(rough, [j for j in spread(n) if rough[j]][:2])
            if search.is_hopeless() or search.is_solid():
                raise NoHessianError("it is dense, or that of a grid in three dimensions")
        curvatures = self._curvatures(point, probes, stretch)
        steps, long_steps = _balanced_steps(point, probes.point, curvatures)
        self.measurer = measurer = self.measurer or Measurer(self.sparsity if is_declared else None)
        if is_declared:
            if (colours := measurer.colours.max()) > probes.run.nfev:
                raise NoHessianError("it would take more products than calls", colours)
            try:
                hessian = measurer.on_declared(product, steps, long_steps)
            except PatternError as error:
                self.warn(
                    "'hess_sparsity' is dropped, and the run goes on without it: the Hessian has "
                    f"an entry at {error.args}, which the pattern lacks."
                )
                raise NoHessianError("the pattern is wrong") from None
        else:
            search.extend(long_steps, [] if stretch.stencil else spread(n))
            if (hessian := measurer.on_stencil(search, steps, long_steps)) is None:
                raise NoHessianError("it has no regular pattern of few diagonals")
            stretch.stencil = tuple(search.stencil())
        stretch.products = int(measurer.colours.max()) + 2
        return hessian

    def _curvatures(self, point: Snapshot, probes: Probes, stretch: Stretch) -> Vector:
        """The rough curvature along each variable: from the last Hessian, or else measured."""
        if stretch.hessian:
            return stretch.matrix().diagonal()
        target = balancing.measure_intervals(probes)[0]
        intervals = probes.rows[probes.rows.intervals]
        known = intervals[intervals > 0]  # there is none for a variable that is not free
        usual = np.median(known) if known.size else 1.0
        return target / np.where(intervals > 0, intervals, usual) ** 2
