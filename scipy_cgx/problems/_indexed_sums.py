"""Test functions whose terms depend on the index i, or join each variable to others.

Most are from Andrei, "An unconstrained optimization test functions collection" (2008).
"""

import numpy as np
from numpy.typing import ArrayLike

from ._formula import Formula
from ._problem import Vector


class Sphere(Formula):
    name, pattern = "sphere", (1,)

    def value(self, x: Vector) -> Vector:
        return (x**2).sum()

    def gradient(self, x: Vector) -> Vector:
        return 2 * x


class SumSquares(Formula):
    name, pattern = "sum_squares", (1,)

    def value(self, x: Vector) -> Vector:
        return (self.i * x**2).sum()

    def gradient(self, x: Vector) -> Vector:
        return 2 * self.i * x


class OrenSpedicato(Formula):
    name, pattern = "oren_spedicato", (1,)

    def value(self, x: Vector) -> Vector:
        return (self.i * x**2).sum() ** 2

    def gradient(self, x: Vector) -> Vector:
        return 4 * (self.i * x**2).sum() * self.i * x


class SumQuartics(Formula):
    name, pattern = "sum_quartics", (1,)

    def minimisers(self) -> ArrayLike:
        return [self.i]

    def value(self, x: Vector) -> Vector:
        return (((x - self.i) ** 2) ** 2).sum()

    def gradient(self, x: Vector) -> Vector:
        return 4 * (x - self.i) ** 2 * (x - self.i)


class PerturbedQuadratic(Formula):
    name, pattern = "perturbed_quadratic", (0.5,)

    def value(self, x: Vector) -> Vector:
        return (self.i * x**2).sum() + x.sum() ** 2 / 100

    def gradient(self, x: Vector) -> Vector:
        return 2 * self.i * x + x.sum() / 50


class AlmostPerturbedQuadratic(Formula):
    name, pattern, least_n = "almost_perturbed_quadratic", (0.5,), 2

    def value(self, x: Vector) -> Vector:
        return (self.i * x**2).sum() + (x[0] + x[-1]) ** 2 / 100

    def gradient(self, x: Vector) -> Vector:
        g = 2 * self.i * x
        g[[0, -1]] += (x[0] + x[-1]) / 50
        return g


class PartialPerturbedQuadratic(Formula):
    name, pattern = "partial_perturbed_quadratic", (0.5,)

    def value(self, x: Vector) -> Vector:
        return x[0] ** 2 + (self.i * x**2 + x.cumsum() ** 2 / 100).sum()

    def gradient(self, x: Vector) -> Vector:
        g = 2 * self.i * x + x.cumsum()[::-1].cumsum()[::-1] / 50
        g[0] += 2 * x[0]
        return g


class TridiagonalPerturbedQuadratic(Formula):
    name, pattern, least_n = "tridiagonal_perturbed_quadratic", (0.5,), 3

    def value(self, x: Vector) -> Vector:
        return x[0] ** 2 + (self.i[1:-1] * x[1:-1] ** 2 + (x[:-2] + x[1:-1] + x[2:]) ** 2).sum()

    def gradient(self, x: Vector) -> Vector:
        r = 2 * (x[:-2] + x[1:-1] + x[2:])
        g = 2 * self.i * x
        g[-1] = 0
        g[:-2] += r
        g[1:-1] += r
        g[2:] += r
        return g


class Hager(Formula):
    name, pattern, f_min = "hager", (1,), None

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.weights = np.sqrt(self.i)

    def minimisers(self) -> ArrayLike:
        return [np.log(self.weights)]

    def value(self, x: Vector) -> Vector:
        return (np.exp(x) - self.weights * x).sum()

    def gradient(self, x: Vector) -> Vector:
        return np.exp(x) - self.weights


class Diagonal2(Hager):
    name = "diagonal_2"

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.weights = 1 / self.i

    def start(self) -> ArrayLike:
        return self.weights


class Trigonometric(Formula):
    name, pattern, minima = "trigonometric", (0.2,), ()  # too many zeros to list

    def _residuals(self, x: Vector) -> Vector:
        versine = 2 * np.sin(x / 2) ** 2  # 1 - cos(x), which would cancel near the minimum
        return versine.sum() + self.i * versine - np.sin(x)

    def value(self, x: Vector) -> Vector:
        return (self._residuals(x) ** 2).sum()

    def gradient(self, x: Vector) -> Vector:
        r, sine = self._residuals(x), np.sin(x)
        return 2 * (r.sum() * sine + r * (self.i * sine - np.cos(x)))


class GeneralizedQuartic(Formula):
    name, pattern, least_n = "generalized_quartic", (1,), 2

    def value(self, x: Vector) -> Vector:
        squares = x[:-1] ** 2
        return (squares + (x[1:] + squares) ** 2).sum()

    def gradient(self, x: Vector) -> Vector:
        r = 2 * (x[1:] + x[:-1] ** 2)
        g = np.zeros_like(x)
        g[:-1] = 2 * x[:-1] * (1 + r)
        g[1:] += r
        return g


class GeneralizedTridiagonal2(Formula):
    name, pattern, least_n = "generalized_tridiagonal_2", (-1,), 2
    minima = ()  # too many zeros to list

    def _residuals(self, x: Vector) -> Vector:
        r = (5 - 3 * x - x**2) * x + 1
        r[1:] -= x[:-1]
        r[:-1] -= 3 * x[1:]
        return r

    def value(self, x: Vector) -> Vector:
        return (self._residuals(x) ** 2).sum()

    def gradient(self, x: Vector) -> Vector:
        r = 2 * self._residuals(x)
        g = r * (5 - 6 * x - 3 * x**2)
        g[:-1] -= r[1:]
        g[1:] -= 3 * r[:-1]
        return g


class QP2(Formula):
    name, pattern, least_n, minima = "qp2", (1,), 2, ()  # too many zeros to list

    def value(self, x: Vector) -> Vector:
        return ((x[:-1] ** 2 - np.sin(x[:-1])) ** 2).sum() + ((x**2).sum() - 100) ** 2

    def gradient(self, x: Vector) -> Vector:
        head = x[:-1]
        g = 4 * ((x**2).sum() - 100) * x
        g[:-1] += 2 * (head**2 - np.sin(head)) * (2 * head - np.cos(head))
        return g


class Engval1(Formula):
    name, pattern, least_n, f_min, minima = "engval1", (2,), 2, None, ()

    def value(self, x: Vector) -> Vector:
        return ((x[:-1] ** 2 + x[1:] ** 2) ** 2 - 4 * x[:-1] + 3).sum()

    def gradient(self, x: Vector) -> Vector:
        r = 4 * (x[:-1] ** 2 + x[1:] ** 2)
        g = np.zeros_like(x)
        g[:-1] = r * x[:-1] - 4
        g[1:] += r * x[1:]
        return g


class DixonPrice(Formula):
    name, pattern, least_n = "dixon_price", (1,), 2

    def minimisers(self) -> ArrayLike:
        with np.errstate(under="ignore"):
            x = 2 ** (2 ** (1 - self.i) - 1)
        return [x, np.append(x[:-1], -x[-1])]

    def value(self, x: Vector) -> Vector:
        return (x[0] - 1) ** 2 + (self.i[1:] * (2 * x[1:] ** 2 - x[:-1]) ** 2).sum()

    def gradient(self, x: Vector) -> Vector:
        r = 2 * self.i[1:] * (2 * x[1:] ** 2 - x[:-1])
        g = np.empty_like(x)
        g[0] = 2 * (x[0] - 1)
        g[1:] = 4 * x[1:] * r
        g[:-1] -= r
        return g
