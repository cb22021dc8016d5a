"""Problems of 600 to 30,000 variables, from several fields, each with its gradient.

All have noisy data or a load, so the least value is above zero and errors can be relative. Those
that are not convex start near enough to one minimum that every method heads for the same one.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree
from scipy.special import kl_div

from .solvers import Objective, Vector


class Large(NamedTuple):
    value_and_gradient: Objective
    x0: Vector
    bounds: Bounds | None = None


def sensor_network(random: Generator, sensors: int = 300) -> Large:
    """Positions from the distances to near neighbours. Any rigid motion of them fits as well."""
    truth = np.sqrt(sensors) * random.random((sensors, 2))
    near = KDTree(truth).query(truth, 13)[1]
    first, second = np.repeat(near[:, 0], 12), near[:, 1:].ravel()
    measured = np.hypot(*(truth[first] - truth[second]).T) * random.normal(1, 0.01, first.size)

    def misfit(x: Vector) -> tuple[float, Vector]:
        places = x[::2] + 1j * x[1::2]
        apart = places[first] - places[second]
        length = abs(apart)
        error = length - measured
        force, gradient = 2 * error / length * apart, np.zeros(sensors, complex)
        np.add.at(gradient, first, force)
        np.subtract.at(gradient, second, force)
        return error @ error, gradient.view(float)

    return Large(misfit, (truth + random.normal(0, 0.02, truth.shape)).ravel())


def softmax_classifier(random: Generator, features: int = 100, classes: int = 10) -> Large:
    """Multinomial regression with a ridge penalty, on dense features that are correlated."""
    samples = 10 * features
    mixing = random.normal(size=(features, features)) / np.arange(1, features + 1)[:, None]
    design = random.normal(size=(samples, features)) @ mixing
    scores = design @ random.normal(0, 0.3, (features, classes))
    labels = (scores + random.gumbel(size=scores.shape)).argmax(axis=1)
    observed = np.eye(classes)[labels].T @ design

    def loss(x: Vector) -> tuple[float, Vector]:
        weights = x.reshape(classes, features)
        scores = weights @ design.T
        top = scores.max(axis=0)
        odds = np.exp(scores - top)
        total = odds.sum(axis=0)
        value = np.sum(top + np.log(total)) - observed.ravel() @ x + 5 * x @ x
        return value, ((odds / total) @ design - observed).ravel() + 10 * x

    return Large(loss, np.zeros(features * classes))


def data_assimilation(random: Generator, sites: int = 40, times: int = 100) -> Large:
    """The path of Lorenz's (1996) model of the weather that best fits readings of 40% of it."""
    dt, trust = 0.01, 100.0  # the time step, and the weight of the model against the readings

    def advanced(x: Vector) -> Vector:
        shear = np.roll(x, -1, -1) - np.roll(x, 2, -1)
        return x + dt * (shear * np.roll(x, 1, -1) - x + 8)

    path = [random.normal(2, 3, sites)]
    while len(path) < times:
        path.append(advanced(path[-1]))
    readings = path + random.normal(0, 0.5, (times, sites))
    is_read = random.random(readings.shape) < 0.4

    def cost(flat: Vector) -> tuple[float, Vector]:
        x = flat.reshape(times, sites)
        before, misfit = x[:-1], is_read * (x - readings)
        drift = x[1:] - advanced(before)
        pull = trust * drift
        carried = pull * np.roll(before, 1, 1)
        sheared = pull * (np.roll(before, -1, 1) - np.roll(before, 2, 1))
        coupling = np.roll(carried, 1, 1) - np.roll(carried, -2, 1) + np.roll(sheared, -1, 1)
        gradient = misfit.copy()
        gradient[1:] += pull
        gradient[:-1] -= (1 - dt) * pull + dt * coupling
        return (np.vdot(misfit, misfit) + np.vdot(pull, drift)) / 2, gradient.ravel()

    return Large(cost, np.where(is_read, readings, 2.0).ravel())


def soap_film(random: Generator, side: int = 80) -> Large:
    """The surface of least area that spans a bent square of wire."""
    across, along = np.meshgrid(*2 * [np.linspace(0, 1, side + 2)])
    phase = random.uniform(0, 2 * np.pi, 2)
    wire = side / 5 * (np.sin(7 * across + phase[0]) + np.sin(4 * along + phase[1]))

    def area(x: Vector) -> tuple[float, Vector]:
        height = wire.copy()
        height[1:-1, 1:-1] = x.reshape(side, side)
        corner = height[:-1, :-1]
        south, east = height[1:, :-1] - corner, height[:-1, 1:] - corner
        patch = np.sqrt(1 + south * south + east * east)
        south, east = south / patch, east / patch
        gradient = south[:-1, 1:] - south[1:, 1:] + east[1:, :-1] - east[1:, 1:]
        return patch.sum(), gradient.ravel()

    return Large(area, np.zeros(side * side))


def phase_retrieval(random: Generator, length: int = 4096, masks: int = 6) -> Large:
    """A complex signal from the intensities of its masked spectra. Its phase is arbitrary."""
    signal = random.normal(size=2 * length)
    codes = np.exp(2j * np.pi * random.random((masks, length)))

    def spectra(x: Vector) -> Vector:
        return fft.fft(codes * (x[::2] + 1j * x[1::2]), norm="ortho")

    intensities = abs(spectra(signal)) ** 2 + random.normal(0, 0.1, codes.shape)

    def misfit(x: Vector) -> tuple[float, Vector]:
        field = spectra(x)
        error = field.real**2 + field.imag**2 - intensities
        back = codes.conj() * fft.ifft(error * field, norm="ortho")
        return np.vdot(error, error) / 4, back.sum(axis=0).view(float)

    return Large(misfit, signal + random.normal(0, 0.5, signal.size))


def purchase_counts(random: Generator, customers: int = 28_000, products: int = 2_000) -> Large:
    """Poisson regression, with an effect for each customer and product. A few products are hot."""
    n, records = customers + products, 2 * customers
    popularity = 1 / (20 + np.arange(products))
    who = random.integers(customers, size=records)
    what = customers + random.choice(products, records, p=popularity / popularity.sum())
    truth = random.normal(0, 0.5, n)
    counts = random.poisson(np.exp(truth[who] + truth[what]))

    def totals(values: Vector) -> Vector:
        return np.bincount(who, values, n) + np.bincount(what, values, n)

    observed, offset = totals(counts), kl_div(counts, 1).sum() - records

    def deviance(x: Vector) -> tuple[float, Vector]:
        factors = np.exp(x)
        means = factors[who] * factors[what]
        return means.sum() - observed @ x + offset + 2 * x @ x, totals(means) - observed + 4 * x

    return Large(deviance, np.zeros(n))


def star_field(random: Generator, side: int = 48) -> Large:
    """Removing the blur from a picture of stars. No pixel may be negative, and most end at zero."""
    pixels = np.arange(side)
    blur = np.exp(-((pixels[:, None] - pixels) ** 2) / 4) / np.sqrt(4 * np.pi)
    stars = (random.random((side, side)) < 0.03) * random.exponential(50, (side, side))
    picture = blur @ stars @ blur + random.normal(0, 0.1, stars.shape)

    def misfit(x: Vector) -> tuple[float, Vector]:
        error = blur @ x.reshape(side, side) @ blur - picture
        return np.vdot(error, error) / 2, (blur @ error @ blur).ravel()

    return Large(misfit, np.ones(side * side), Bounds(0, np.inf))


_MAKERS = (
    sensor_network,
    softmax_classifier,
    data_assimilation,
    soap_film,
    phase_retrieval,
    purchase_counts,
    star_field,
)
MAKERS: dict[str, Callable[[Generator], Large]] = {make.__name__: make for make in _MAKERS}
WITHOUT_BOUNDS = tuple(name for name in MAKERS if name != "star_field")  # SciPy's CG takes none


def problem(name: str, seed: int = 0) -> Large:
    return MAKERS[name](np.random.default_rng(seed))


@functools.cache
def least_value(name: str, seed: int = 0) -> float:
    """By L-BFGS-B, which goes on until rounding stops it."""
    fun, x0, bounds = problem(name, seed)
    options = {"ftol": 0, "gtol": 0}
    return minimize(fun, x0, method="L-BFGS-B", jac=True, bounds=bounds, options=options).fun
