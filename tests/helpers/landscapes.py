"""Objectives whose minimisers are known, for the tests of the default stop."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pytest
from scipy.special import xlogy

MANY = 104  # more variables than a check always measures the Hessian for

either_way = pytest.mark.parametrize("has_jac", [True, False], ids=["jac", "no jac"])


@dataclasses.dataclass(frozen=True)
class Landscape:
    fun: Callable
    jac: Callable
    x0: np.ndarray | list
    best: np.ndarray | list | float | None = None  # the minimiser, if there is only one
    bounds: list | None = None

    def solve(self, method, has_jac=True, **options):
        def quiet(function):
            return np.errstate(all="ignore")(function)

        jac = quiet(self.jac) if has_jac else None
        return method(quiet(self.fun), self.x0, jac=jac, bounds=self.bounds, **options)

    def but(self, **changes):
        return dataclasses.replace(self, **changes)

    def restated(self, factor=1.0, level=0.0, units=1.0, origin=0.0):
        """With `origin + units * x` for x, and `level + factor * f` for f."""

        def new(x):
            return origin + units * np.asarray(x, float)

        return Landscape(
            lambda x: level + factor * self.fun((x - origin) / units),
            lambda x: factor * np.asarray(self.jac((x - origin) / units)) / units,
            new(self.x0),
            None if self.best is None else new(self.best),
            self.bounds and list(zip(*new(np.transpose(self.bounds)), strict=True)),
        )


def analytic(fun, x0, best=None, bounds=None):
    """With the gradient by complex steps."""

    def jac(x):
        return np.array([fun(node).imag for node in x + 1e-100j * np.eye(x.size)]) * 1e100

    return Landscape(fun, jac, x0, best, bounds)


def chain(n, start=0.0):
    """Convex and coupled, but no quadratic. Its minimum is n."""
    best = 1.5 + np.sin(np.arange(n))

    def fun(x):
        return np.sum(np.cosh(x - best)) + np.sum(np.diff(x - best) ** 2)

    def jac(x):
        return np.sinh(x - best) - 2 * np.diff(np.diff(x - best), prepend=0, append=0)

    return Landscape(fun, jac, np.full(n, start), best)


def fitted(model, truth, x0, scatter):
    """Least squares, with residuals made orthogonal to the model so that `truth` is the answer."""
    truth = np.array(truth, float)
    tangents = np.transpose([model(p).imag * 1e100 for p in truth + 1e-100j * np.eye(truth.size)])
    basis, _ = np.linalg.qr(tangents)
    errors = np.random.default_rng(0).normal(0, scatter, len(basis))
    data = model(truth) + errors - basis @ (errors @ basis)
    return analytic(lambda p: np.sum((model(p) - data) ** 2), x0, truth)


def cooling(scatter=0.05):
    t = np.linspace(0, 5, 25)
    return fitted(lambda p: p[0] + p[1] * np.exp(-p[2] * t), [1, 3, 0.8], [0.5, 2, 1.5], scatter)


def valley(level=0.0):
    return Landscape(
        lambda x: level + 100 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 1) ** 2,
        lambda x: np.array([400 * x[0], -200]) * (x[0] ** 2 - x[1]) + [2 * (x[0] - 1), 0],
        [-1.2, 1.0],
        [1.0, 1.0],
    )


def saddle(n):
    """The gradient never leaves the plane x[0] = x[1], where f is at least 1. The minimum is 0, and
    the way to it lies along no axis."""
    weights = np.linspace(1, 4, n - 2)

    def fun(x):
        across, along = x[0] - x[1], x[0] + x[1] - 1
        return (across**2 - 1) ** 2 + 4 * along**2 + weights @ (x[2:] - 2) ** 2

    def jac(x):
        across, along = x[0] - x[1], x[0] + x[1] - 1
        pair = 4 * across * (across**2 - 1) * np.array([1, -1]) + 8 * along
        return np.append(pair, 2 * weights * (x[2:] - 2))

    return Landscape(fun, jac, np.zeros(n))


def entropy(n, dearest=12.0):
    """Its slope is -inf on the bounds, and some of the minimiser lies within 1e-5 of them."""
    costs = np.linspace(0, dearest, n)
    return Landscape(
        lambda x: np.sum(xlogy(x, x)) + costs @ x,
        lambda x: np.log(x) + 1 + costs,
        np.full(n, 0.8),
        np.exp(-1 - costs),
        [(0, np.inf)] * n,
    )


def jitter(x):
    """Looks like noise of unit deviation, but is the same whenever x is."""
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).standard_normal()


def noisy(landscape, deviation):
    return landscape.but(fun=lambda x: landscape.fun(x) + deviation * jitter(x))


def error(result, landscape, units=1.0):
    return np.max(abs(result.x - landscape.best) / units)
