"""Random regressions whose Hessian is known, in the settings that make it hard to measure."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds
from scipy.special import expit


def _gamma(rng, mean):
    y = np.exp(mean) * rng.gamma(2, 0.5, mean.size)
    return y, lambda z, y: (y * np.exp(-z) + z, 1 - y * np.exp(-z), y * np.exp(-z))


def _poisson(rng, mean):
    y = rng.poisson(5 * np.exp(mean)) / 5
    return y, lambda z, y: (np.exp(z) - y * z, np.exp(z) - y, np.exp(z))


def _logistic(rng, mean):
    y = rng.binomial(10, expit(mean)) / 10
    return y, lambda z, y: (np.logaddexp(0, z) - y * z, expit(z) - y, expit(z) * expit(-z))


def _squares(rng, mean):
    y = mean + 0.1 * rng.normal(size=mean.size)
    return y, lambda z, y: ((z - y) ** 2 / 2, z - y, np.ones_like(z))


def _quartic(rng, mean):
    y = mean + 10 ** rng.uniform(-3.5, -1) * rng.normal(size=mean.size)
    return y, lambda z, y: (1 + (z - y) ** 4, 4 * (z - y) ** 3, 12 * (z - y) ** 2)


def _sharp(rng, mean):
    """A smoothed absolute value, whose curvature changes within a short distance."""
    y, width = mean + 0.01 * rng.normal(size=mean.size), 10 ** rng.uniform(-4, -2)

    def terms(z, y):
        size = np.sqrt((z - y) ** 2 + width**2)
        return 1 + size, (z - y) / size, width**2 / size**3

    return y, terms


# Each draws observations, and returns them with their losses and those losses' two derivatives.
LOSSES = [_gamma, _poisson, _logistic, _squares]
SETTINGS = ["plain", "ill", "far", "box", "far-box", "float32", "noise", "flat", "sharp", "hess"]
SETTINGS += ["warm", "tol", "one-flat", "rough-hess"]


class Fit(NamedTuple):
    fun: Callable
    x0: np.ndarray
    keywords: dict
    hessian: Callable

    def solve(self, method, **options):
        with np.errstate(all="ignore"):
            return method(self.fun, self.x0, **self.keywords | options)

    def misfit(self, inverse, x):
        """The largest relative error among the standard errors that `inverse` gives at x."""
        hessian = self.hessian(x)
        scale = 1 / np.sqrt(np.diag(hessian))
        exact = scale**2 * np.diag(np.linalg.inv(scale[:, None] * hessian * scale))
        return abs(np.log(np.diag(inverse) / exact)).max() / 2


def draw(setting, has_gradient, seed, sizes=(1, 2, 3, 5, 10, 20)):
    rng = np.random.default_rng([SETTINGS.index(setting), seed])
    n = rng.choice(sizes)
    decades = {"plain": 0.7, "ill": 5}.get(setting, rng.uniform(0, 2.5))
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    design = rng.normal(size=(8 * n + 20, n)) * 10 ** rng.uniform(-decades, 0, n) @ turn
    truth = rng.normal(size=n) / np.sqrt(n)
    loss = {"flat": _quartic, "sharp": _sharp}.get(setting, LOSSES[rng.integers(len(LOSSES))])
    y, terms = loss(rng, design @ truth)
    units = 10 ** rng.uniform(-3, 3, n) if seed % 2 else np.ones(n)
    origin = units * 10 ** rng.uniform(2, 6) if "far" in setting else np.zeros(n)
    dtype = np.float32 if setting == "float32" else float
    noise = 10 ** rng.uniform(-11, -4) if setting == "noise" else 0.0

    quartic = np.zeros(n)
    if setting == "one-flat":  # the first variable is in no observation, but in a fourth power
        design[:, 0], quartic[0] = 0, 10 ** rng.uniform(-2, 2)

    def both(x):
        offset = (x - origin) / units - truth
        z = design.astype(dtype) @ ((x - origin) / units).astype(dtype)
        values, slopes, _ = terms(z, y.astype(dtype))
        f, g = values.sum(), slopes @ design.astype(dtype)
        if quartic.any():
            f, g = f + quartic @ offset**4, g + 4 * quartic * offset**3
        if noise:
            f, g = f + noise * rng.normal(), g + noise * rng.normal(size=n)
        return f, g / units

    def hessian(x):
        b = (x - origin) / units
        unscaled = design.T * terms(design @ b, y)[2] @ design
        return (unscaled + np.diag(12 * quartic * (b - truth) ** 2)) / np.outer(units, units)

    keywords = {"jac": True} if has_gradient else {}
    if "box" in setting:
        keywords["bounds"] = Bounds(np.where(rng.random(n) < 0.4, origin, -np.inf), np.inf)
    if setting == "hess":
        keywords["hess"] = hessian
    if setting == "rough-hess":  # with a ridge, as is added to keep a Hessian positive definite
        keywords["hess"] = lambda x: hessian(x) * (1 + 3e-4 * np.eye(n))
    if setting == "tol":
        keywords |= {"gtol": 1e-3, "measure_hessian": True}
    x0 = origin + units * (truth * (1 + 0.01 * rng.normal(size=n)) if setting == "warm" else 0.0)
    return Fit(both if has_gradient else lambda x: both(x)[0], x0, keywords, hessian)
