"""Ordinary convex fits of 30 to 2,000 variables, whose least values are known."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse
from scipy.interpolate import BSpline
from scipy.optimize import Bounds, lsq_linear
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.special import expit

from .solvers import Objective, Vector

# From the predictions and the data to each datum's loss, and its first and second derivatives.
Loss = Callable[[Vector, Vector], tuple[Vector, Vector, Vector]]
NEWTON_STEPS, NEWTON_DECREMENT = 100, 1e-12  # the second is relative to f


def _squared(z: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
    return (z - y) ** 2 / 2, z - y, np.ones_like(z)


def _pseudo_huber(z: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
    length = np.hypot(1, z - y)
    return length - 1, (z - y) / length, length**-3


def _logistic(z: Vector, signs: Vector) -> tuple[Vector, Vector, Vector]:
    doubt = expit(-signs * z)
    return np.logaddexp(0, -signs * z), -signs * doubt, doubt * (1 - doubt)


def _squared_hinge(z: Vector, signs: Vector) -> tuple[Vector, Vector, Vector]:
    shortfall = np.maximum(1 - signs * z, 0)
    return shortfall**2 / 2, -signs * shortfall, 1.0 * (shortfall > 0)


def _gamma_deviance(z: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
    ratio = y * np.exp(-z)
    return ratio - 1 - np.log(y) + z, 1 - ratio, ratio


@dataclass(frozen=True)
class Model:
    """f(w) = sum(loss(design @ w, data)) + ridge w.w / 2. Only squares may have limits."""

    loss: Loss
    design: Any  # dense or sparse
    data: Vector
    ridge: float = 0.0
    limits: tuple[float, float] | None = None

    def value_and_gradient(self, w: Vector) -> tuple[float, Vector]:
        losses, slopes, _ = self.loss(self.design @ w, self.data)
        return losses.sum() + self.ridge * (w @ w) / 2, self.design.T @ slopes + self.ridge * w

    def minimiser(self) -> Vector:
        """By methods that see the Hessian, and so owe nothing to those that are compared."""
        n = self.design.shape[1]
        if self.limits:
            rows = np.vstack([self.design, np.sqrt(self.ridge) * np.eye(n)])
            data = np.pad(self.data, (0, n))
            return lsq_linear(rows, data, self.limits, "bvls", tol=1e-13, max_iter=100 * n).x
        w = np.zeros(n)
        for _ in range(NEWTON_STEPS):
            f, g = self.value_and_gradient(w)
            weights = self.loss(self.design @ w, self.data)[2]
            hessian = self.design.T @ (self.design * weights[:, None]) + self.ridge * np.eye(n)
            step = linalg.cho_solve(linalg.cho_factor(hessian), g)
            if g @ step <= NEWTON_DECREMENT * f:
                return w - step
            while not self.value_and_gradient(w - step)[0] < f - g @ step / 10:
                step /= 2
            w -= step
        raise RuntimeError("Newton's method found no reference")


def _coin_flips(random: Generator, log_odds: Vector) -> Vector:
    return np.sign(log_odds + random.logistic(size=log_odds.size))


def distributed_lags(random: Generator, n: int) -> Model:
    """A robust regression on the last n readings of a slow signal."""
    signal = lfilter([1], [1, -1.6, 0.64], random.normal(size=6 * n))
    design = np.lib.stride_tricks.sliding_window_view(signal, n).copy()
    response = np.exp(-5 * np.arange(n) / n) / n
    return Model(_pseudo_huber, design, design @ response + random.standard_t(2, len(design)))


def insurance_claims(random: Generator, n: int) -> Model:
    """A gamma regression on features that share three causes, each in its own unit."""
    m = 8 * n
    features = random.normal(size=(m, 3)) @ random.normal(size=(3, n)) + random.normal(size=(m, n))
    claims = random.gamma(2, np.exp(features @ random.normal(size=n) / n) / 2)
    return Model(_gamma_deviance, (features + 2) * 10 ** random.uniform(-1, 1.5, n), claims)


def penalised_spline(random: Generator, n: int) -> Model:
    """Cubic B-splines through unevenly spread data, with a penalty on second differences."""
    t = random.beta(2, 4, 4 * n)
    basis = BSpline.design_matrix(t, np.arange(-3, n + 1) / (n - 3), 3).toarray()
    roughness = 10 * np.diff(np.eye(n), 2, axis=0)
    readings = np.sin(12 * t) + 0.2 * random.normal(size=t.size)
    return Model(_squared, np.vstack([basis, roughness]), np.pad(readings, (0, n - 2)))


def radial_classifier(random: Generator, n: int) -> Model:
    """A logistic regression on Gaussian bumps that overlap."""
    points = random.normal(size=(4 * n, 3))
    design = np.exp(-cdist(points, points[:n], "sqeuclidean") / 3)
    return Model(_logistic, design, _coin_flips(random, 3 * points[:, 0] * points[:, 1]), 0.01)


def calibration(random: Generator, n: int) -> Model:
    """A ridge regression on smooth spectra, with ten times as many channels as samples."""
    spectra = 5 + random.normal(size=(n // 10, n)).cumsum(axis=1) / np.sqrt(n)
    contents = spectra[:, n // 3] - spectra[:, n // 2] + 0.05 * random.normal(size=n // 10)
    return Model(_squared, spectra, contents, 0.01)


def player_ratings(random: Generator, n: int) -> Model:
    """Bradley and Terry's model, where a few players play most of the games."""
    keenness = random.pareto(1.2, n) + 0.1
    players = random.choice(n, (10 * n, 2), p=keenness / keenness.sum())
    everyone = sparse.csr_array(np.eye(n))
    design = everyone[players[:, 0]] - everyone[players[:, 1]]
    return Model(_logistic, design, _coin_flips(random, design @ random.normal(size=n)), 0.05)


def text_classifier(random: Generator, n: int) -> Model:
    """A support vector machine on raw counts of words, which follow Zipf's law."""
    counts = sparse.csr_array(1.0 * random.poisson(8 / np.arange(1, n + 1), (n // 2, n)))
    tone = counts @ random.normal(size=n)
    return Model(_squared_hinge, counts, _coin_flips(random, tone - np.median(tone)), 1.0)


def unmixing(random: Generator, n: int) -> Model:
    """Non-negative amounts of substances whose spectral lines overlap."""
    offsets = np.linspace(0, 1, 3 * n)[:, None] - random.random(n)
    lines = 1 / (1 + (offsets / random.uniform(0.02, 0.1, n)) ** 2)
    amounts = random.exponential(size=n) * (random.random(n) < 0.3)
    spectrum = lines @ amounts + 0.01 * random.normal(size=3 * n)
    return Model(_squared, lines, spectrum, 1e-4, (0, np.inf))


def dose_response(random: Generator, n: int) -> Model:
    """A curve that only rises, as a sum of n steps of limited height."""
    doses = random.random(5 * n)
    design = 1.0 * (doses[:, None] > np.arange(n) / n)
    responses = expit(12 * doses - 6) + 0.05 * random.normal(size=doses.size)
    return Model(_squared, design, responses, 1e-3, (0, 5 / n))


def tomography(random: Generator, n: int) -> Model:
    """Densities between 0 and 1, from their sums along too few strips."""
    cells, angles = random.uniform(-1, 1, (2, n)), random.uniform(0, np.pi, (3 * n // 4, 1))
    across = np.cos(angles) * cells[0] + np.sin(angles) * cells[1]
    strips = np.maximum(1 - abs(across - random.uniform(-1, 1, angles.shape)) / 0.15, 0)
    densities = np.clip(2 - 3 * np.hypot(*cells), 0, 1)
    sums = strips @ densities + 0.02 * random.normal(size=len(strips))
    return Model(_squared, strips, sums, 1e-3, (0, 1))


SIZES = {
    distributed_lags: (30, 120),
    insurance_claims: (30, 100),
    penalised_spline: (40, 150),
    radial_classifier: (60, 250),
    calibration: (200, 1000),
    player_ratings: (100, 2000),
    text_classifier: (400, 1500),
    unmixing: (40, 120),
    dose_response: (50, 200),
    tomography: (80, 300),
}
FAMILIES = {family.__name__: family for family in SIZES}


@dataclass(frozen=True)
class Fit:
    """It starts from zeros."""

    family: str
    n: int
    value_and_gradient: Objective
    bounds: Bounds | None
    least: float  # positive


def fits_of(name: str, seed: int = 0) -> Iterator[Fit]:
    """The family at each of its sizes, smallest first."""
    for n in SIZES[FAMILIES[name]]:
        model = FAMILIES[name](np.random.default_rng([seed, n]), n)
        bounds = Bounds(*np.outer(model.limits, np.ones(n))) if model.limits else None
        with np.errstate(over="ignore"):  # a full Newton step may be far too long
            least = model.value_and_gradient(model.minimiser())[0]
        yield Fit(name, n, model.value_and_gradient, bounds, least)
