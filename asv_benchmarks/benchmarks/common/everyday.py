"""Sixteen everyday problems of 2 to 300 variables, in their own units, with known answers.

The noise in each set of data is made orthogonal to the model's Jacobian at the true parameters,
which are therefore the minimiser. No true parameter is near 0, so errors can be relative.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.optimize import rosen, rosen_der
from scipy.special import expit

from scipy_cgx.problems import Problem

from .fits import COMPLEX_STEP
from .solvers import Vector

Function = Callable[[Any], Any]


def _noise(random: Generator, jacobian: Vector, scatter: float) -> Vector:
    noise, basis = random.normal(0, scatter, len(jacobian)), np.linalg.qr(jacobian)[0]
    return noise - basis @ (noise @ basis)


def _curves(random: Generator) -> Iterator[Problem]:
    def curve(name: str, model: Function, truth: ArrayLike, x0: ArrayLike, sd: float) -> Problem:
        def jacobian(p: Vector) -> Vector:
            nodes = p + 1j * COMPLEX_STEP * np.eye(p.size)
            return np.transpose([model(node).imag for node in nodes]) / COMPLEX_STEP

        truth = np.array(truth, float)
        data = model(truth) + _noise(random, jacobian(truth), sd)
        return Problem(
            name,
            lambda p: np.sum((model(p) - data) ** 2),
            x0,
            lambda p: 2 * (model(p) - data) @ jacobian(p),
            x_min=truth,
        )

    seconds, hours = np.linspace(0, 1800, 40), np.linspace(0.25, 24, 30)
    kelvin, nanometres = np.linspace(290, 350, 25), np.linspace(650, 662, 80)
    kilograms = np.geomspace(0.02, 500, 30)

    def cooling(p: Any) -> Any:
        return p[0] + p[1] * np.exp(-p[2] * seconds)

    def drug_level(p: Any) -> Any:
        return p[0] * (np.exp(-p[1] * hours) - np.exp(-p[2] * hours))

    def spectral_line(p: Any) -> Any:
        return p[0] / (1 + ((nanometres - p[1]) / p[2]) ** 2) + p[3]

    def tide(p: Any) -> Any:
        return p[0] * np.sin(p[1] * hours + p[2]) + p[3] + p[4] * hours

    yield curve("allometry", lambda p: p[0] * kilograms ** p[1], [3.4, 0.75], [1, 1], 2)
    yield curve("arrhenius", lambda p: p[0] - p[1] / kelvin, [18, 6200], [10, 3000], 0.05)
    yield curve("cooling", cooling, [21, 68, 2.5e-3], [15, 50, 1e-3], 0.3)
    yield curve("drug level", drug_level, [12, 0.15, 1.1], [8, 0.1, 2], 0.1)
    yield curve("spectral line", spectral_line, [900, 656.3, 0.7, 120], [700, 656, 1, 100], 10)
    yield curve("tide", tide, [1.8, 0.506, 0.9, 3.1, 0.02], [1, 0.5, 0.5, 2, 0], 0.05)


def _regressions(random: Generator) -> Iterator[Problem]:
    def features(m: int, n: int, correlation: float) -> Vector:
        factor = linalg.cholesky(linalg.toeplitz(correlation ** np.arange(n)))
        return random.normal(size=(m, n)) @ factor

    def effects(design: Vector) -> Vector:
        """Each moves the prediction about as much, whatever its feature's unit."""
        n = design.shape[1]
        sizes = np.sqrt(n * np.mean(design**2, axis=0))
        return random.choice([-1, 1], n) * random.uniform(0.5, 1.5, n) / sizes

    def regression(name: str, design: Vector, cumulant: Function, mean: Function) -> Problem:
        truth = effects(design)
        data = mean(design @ truth) + _noise(random, design, 0.05)
        statistics = data @ design
        return Problem(
            name,
            lambda w: cumulant(design @ w).sum() - statistics @ w,
            np.zeros(truth.size),
            lambda w: mean(design @ w) @ design - statistics,
            x_min=truth,
        )

    squares = (lambda z: z * z / 2), (lambda z: z)
    logistic = (lambda z: np.logaddexp(0, z)), expit
    # Floor area, rooms, age and distance, beside a constant
    houses = (features(200, 4, 0.6) * [40, 1.2, 20, 2500]) + np.array([120, 4, 45, 8000])
    yield regression("house prices", np.c_[np.ones(200), houses], *squares)
    yield regression("quintic trend", np.vander(np.linspace(0, 2, 50), 6), *squares)
    units = 10 ** random.uniform(-1, 2, 12)
    yield regression("credit scores", (features(300, 12, 0.5) + 1) * units, *logistic)
    yield regression("accident counts", features(300, 25, 0.8), np.exp, np.exp)
    units = 10 ** random.uniform(-1, 1, 40)
    yield regression("sensor array", features(160, 40, 0.7) * units, *squares)
    yield regression("gene panel", features(400, 100, 0.6), *logistic)


def _portfolio(random: Generator, n: int) -> Problem:
    """Risk less return, for assets that follow one market."""
    exposures, truth = random.uniform(0.1, 0.3, n), random.uniform(0.5, 1.5, n)
    covariance = np.outer(exposures, exposures) + np.diag(random.uniform(0.1, 0.5, n) ** 2)
    returns = covariance @ truth
    return Problem(
        "portfolio",
        lambda w: w @ covariance @ w / 2 - returns @ w,
        np.zeros(n),
        lambda w: covariance @ w - returns,
        x_min=truth,
    )


def _survey(random: Generator, stations: int) -> Problem:
    """Positions in metres, from the distances between the stations and to four landmarks."""
    landmarks = np.array([0, 1000, 1000j, 1000 + 1000j])
    truth = random.uniform(100, 900, 2 * stations)

    def offsets(x: Vector) -> Vector:
        places = x[::2] + 1j * x[1::2]
        return places[:, None] - np.concatenate([places, landmarks])

    squared_distances = abs(offsets(truth)) ** 2

    def jac(x: Vector) -> Vector:
        apart = offsets(x)
        pulls = 4e-6 * (abs(apart) ** 2 - squared_distances) * apart
        return (pulls.sum(axis=1) - pulls.sum(axis=0)[:stations]).view(float)

    return Problem(
        "survey",
        lambda x: 1e-6 * np.sum((abs(offsets(x)) ** 2 - squared_distances) ** 2),
        truth + random.normal(0, 30, truth.size),
        jac,
        x_min=truth,
    )


def _smoothing(random: Generator, n: int) -> Problem:
    """A signal with a robust penalty on its jumps."""
    truth = 3 + np.sin(np.arange(n) / 20) + np.cumsum(random.random(n) < 0.02) % 2

    def tension(x: Vector) -> Vector:
        jumps = np.diff(x)
        return -np.diff(jumps / np.hypot(0.1, jumps), prepend=0, append=0)

    data = truth + tension(truth)
    return Problem(
        "smoothing",
        lambda x: np.sum((x - data) ** 2) / 2 + np.hypot(0.1, np.diff(x)).sum(),
        data,
        lambda x: x - data + tension(x),
        x_min=truth,
    )


def every_problem(seed: int = 0) -> list[Problem]:
    random = np.random.default_rng(seed)
    return [
        *_curves(random),
        *_regressions(random),
        Problem("rosenbrock", rosen, np.zeros(8), rosen_der, x_min=np.ones(8)),
        _survey(random, 10),
        _portfolio(random, 60),
        _smoothing(random, 300),
    ]
