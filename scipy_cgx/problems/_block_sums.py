"""Test functions that sum one term over blocks (a, b, ...) of consecutive variables.

Andrei, "An unconstrained optimization test functions collection" (2008), calls these "extended".
Powers above two are written as products, since NumPy's general power is slow.
"""

import numpy as np

from ._formula import BlockSum
from ._problem import Vector

Partials = tuple[Vector, ...]


def _cube(v: Vector) -> Vector:
    return v * v * v


def _fourth(v: Vector) -> Vector:
    return (v * v) ** 2


class ThreeHump(BlockSum):
    name, pattern, is_scalable = "three_hump", (1, -1), False

    def term(self, a: Vector, b: Vector) -> Vector:
        return 2 * a**2 - 1.05 * a**4 + a**6 / 6 + a * b + b**2

    def partials(self, a: Vector, b: Vector) -> Partials:
        return 4 * a - 4.2 * a**3 + a**5 + b, a + 2 * b


class SixHump(BlockSum):
    name, pattern, is_scalable, f_min = "six_hump", (2, 2), False, None
    minima = (0.08984201310031807, -0.7126564030207396), (-0.08984201310031807, 0.7126564030207396)

    def term(self, a: Vector, b: Vector) -> Vector:
        return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4

    def partials(self, a: Vector, b: Vector) -> Partials:
        return 8 * a - 8.4 * a**3 + 2 * a**5 + b, a - 8 * b + 16 * b**3


class GoldsteinPrice(BlockSum):
    """The usual polynomial, in the two combinations of a and b on which its factors depend."""

    name, pattern, is_scalable = "goldstein_price", (2, -2), False
    f_min, minima = 3.0, ((0, -1),)

    def _factors(self, u: Vector, v: Vector) -> Partials:
        return 1 + (u + 1) ** 2 * (19 - 14 * u + 3 * u**2), 30 + v**2 * (18 - 16 * v + 3 * v**2)

    def term(self, a: Vector, b: Vector) -> Vector:
        first, second = self._factors(a + b, 2 * a - 3 * b)
        return first * second

    def partials(self, a: Vector, b: Vector) -> Partials:
        u, v = a + b, 2 * a - 3 * b
        first, second = self._factors(u, v)
        by_u = 12 * (u + 1) * (u - 1) * (u - 2) * second
        by_v = 12 * v * (v - 1) * (v - 3) * first
        return by_u + 2 * by_v, by_u - 3 * by_v


class Zettl(BlockSum):
    name, pattern, is_scalable = "zettl", (0,), False
    f_min, minima = None, ((-0.029895985050660382, 0),)

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a**2 + b**2 - 2 * a) ** 2 + a / 4

    def partials(self, a: Vector, b: Vector) -> Partials:
        r = a**2 + b**2 - 2 * a
        return 4 * r * (a - 1) + 0.25, 4 * r * b


class Trecanni(BlockSum):
    name, pattern, is_scalable, minima = "trecanni", (1,), False, ((0, 0), (-2, 0))

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a * (a + 2)) ** 2 + b**2

    def partials(self, a: Vector, b: Vector) -> Partials:
        return 4 * a * (a + 1) * (a + 2), 2 * b


class Booth(BlockSum):
    name, pattern, is_scalable, minima = "booth", (3,), False, ((1, 3),)

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        r, s = a + 2 * b - 7, 2 * a + b - 5
        return 2 * r + 4 * s, 4 * r + 2 * s


class Colville(BlockSum):
    """Also known as Wood's function."""

    name, pattern, block, is_scalable, minima = "colville", (-3, -1), 4, False, ((1,),)

    def term(self, a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
        valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + 90 * (c**2 - d) ** 2 + (c - 1) ** 2
        return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)

    def partials(self, a: Vector, b: Vector, c: Vector, d: Vector) -> Partials:
        r, s = a**2 - b, c**2 - d
        return (
            400 * a * r + 2 * (a - 1),
            -200 * r + 20.2 * (b - 1) + 19.8 * (d - 1),
            360 * c * s + 2 * (c - 1),
            -180 * s + 20.2 * (d - 1) + 19.8 * (b - 1),
        )


class Rosenbrock(BlockSum):
    """Independent pairs. SciPy's `rosen` chains them, and is the same only for n = 2."""

    name, pattern, minima = "rosenbrock", (-1.2, 1), ((1,),)
    valley, pull = 100, 1

    def term(self, a: Vector, b: Vector) -> Vector:
        return self.valley * (b - a**2) ** 2 + self.pull * (1 - a) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        by_b = 2 * self.valley * (b - a**2)
        return -2 * a * by_b - 2 * self.pull * (1 - a), by_b


class Shallow(Rosenbrock):
    name, pattern = "shallow", (-2, -2)
    valley, pull = 1, 1


class Strait(Rosenbrock):
    name, pattern = "strait", (2, -2)
    valley, pull = 1, 100


class WhiteHolst(BlockSum):
    name, pattern, minima = "white_holst", (-1.2, 1), ((1,),)

    def term(self, a: Vector, b: Vector) -> Vector:
        return 100 * (b - _cube(a)) ** 2 + (1 - a) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        by_b = 200 * (b - _cube(a))
        return -3 * a**2 * by_b - 2 * (1 - a), by_b


class Cubic(WhiteHolst):
    """The hybrid paper's name for it."""

    name = "cubic"


class Leon(WhiteHolst):
    """The RAS paper's name for one pair of it."""

    name, is_scalable = "leon", False


class Himmelblau(BlockSum):
    name, pattern = "himmelblau", (1,)
    minima = (
        (3, 2),
        (-2.805118086952745, 3.131312518250573),
        (-3.779310253377747, -3.283185991286169),
        (3.584428340330492, -1.848126526964404),
    )

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        r, s = a**2 + b - 11, a + b**2 - 7
        return 4 * a * r + 2 * s, 2 * r + 4 * b * s


class Denschnb(BlockSum):
    name, pattern, minima = "denschnb", (1,), ((2, -1),)

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a - 2) ** 2 * (1 + b**2) + (b + 1) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        return 2 * (a - 2) * (1 + b**2), 2 * (a - 2) ** 2 * b + 2 * (b + 1)


class Beale(BlockSum):
    name, pattern, minima = "beale", (1, 0.8), ((3, 0.5),)

    def term(self, a: Vector, b: Vector) -> Vector:
        u, v, w = 1 - b, 1 - b**2, 1 - _cube(b)
        return (1.5 - a * u) ** 2 + (2.25 - a * v) ** 2 + (2.625 - a * w) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        u, v, w = 1 - b, 1 - b**2, 1 - _cube(b)
        r, s, t = 1.5 - a * u, 2.25 - a * v, 2.625 - a * w
        return -2 * (r * u + s * v + t * w), 2 * a * (r + 2 * s * b + 3 * t * b**2)


class Tridiagonal1(BlockSum):
    name, pattern, minima = "tridiagonal_1", (2,), ((1, 2),)

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a + b - 3) ** 2 + _fourth(a - b + 1)

    def partials(self, a: Vector, b: Vector) -> Partials:
        r, s = 2 * (a + b - 3), 4 * _cube(a - b + 1)
        return r + s, r - s


class Diagonal4(BlockSum):
    name, pattern = "diagonal_4", (1,)

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a**2 + 100 * b**2) / 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        return a, 100 * b


class FreudensteinRoth(BlockSum):
    name, pattern, minima = "freudenstein_roth", (0.5, -2), ((5, 4),)

    def _residuals(self, a: Vector, b: Vector) -> Partials:
        return a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b

    def term(self, a: Vector, b: Vector) -> Vector:
        r, s = self._residuals(a, b)
        return r**2 + s**2

    def partials(self, a: Vector, b: Vector) -> Partials:
        r, s = self._residuals(a, b)
        return 2 * (r + s), 2 * r * ((10 - 3 * b) * b - 2) + 2 * s * ((3 * b + 2) * b - 14)


class BD1(BlockSum):
    name, pattern, minima = "bd1", (0.1,), ((1, 1), (-1.4113664401308859, 0.08969265116089922))

    def term(self, a: Vector, b: Vector) -> Vector:
        return (a**2 + b**2 - 2) ** 2 + (np.exp(a - 1) - b) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        r, e = a**2 + b**2 - 2, np.exp(a - 1)
        return 4 * a * r + 2 * (e - b) * e, 4 * b * r - 2 * (e - b)


class Maratos(BlockSum):
    name, pattern = "maratos", (1.1, 0.1)
    f_min, minima = None, ((-1.0012476640306023, 0),)

    def term(self, a: Vector, b: Vector) -> Vector:
        return a + 100 * (a**2 + b**2 - 1) ** 2

    def partials(self, a: Vector, b: Vector) -> Partials:
        r = 400 * (a**2 + b**2 - 1)
        return 1 + a * r, b * r


class Recip(BlockSum):
    name, pattern, block, minima = "recip", (2, 5, 1), 3, ((5, 0, 0),)

    def term(self, a: Vector, b: Vector, c: Vector) -> Vector:
        return (a - 5) ** 2 + b**2 + (c / (b - a)) ** 2

    def partials(self, a: Vector, b: Vector, c: Vector) -> Partials:
        ratio = c / (b - a)
        by_c = 2 * ratio / (b - a)
        return 2 * (a - 5) + ratio * by_c, 2 * b - ratio * by_c, by_c


class Powell(BlockSum):
    name, pattern, block = "powell", (3, -1, 0, 1), 4

    def term(self, a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
        return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + _fourth(b - 2 * c) + 10 * _fourth(a - d)

    def partials(self, a: Vector, b: Vector, c: Vector, d: Vector) -> Partials:
        r, s, t, u = 2 * (a + 10 * b), 10 * (c - d), 4 * _cube(b - 2 * c), 40 * _cube(a - d)
        return r + u, 10 * r + t, s - 2 * t, -s - u


class Cantrell(BlockSum):
    """With arctan. Miele and Cantrell's function is more often given with tan, which has poles."""

    name, pattern, block, minima = "cantrell", (1, 2, 2, 2), 4, ((0, 1, 1, 1),)

    def term(self, a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
        angle = np.arctan(c - d)
        return _fourth(np.exp(a) - b) + 100 * _cube(b - c) ** 2 + _fourth(angle) + _fourth(a) ** 2

    def partials(self, a: Vector, b: Vector, c: Vector, d: Vector) -> Partials:
        e = np.exp(a)
        r, s = 4 * _cube(e - b), 600 * _fourth(b - c) * (b - c)
        t = 4 * _cube(np.arctan(c - d)) / (1 + (c - d) ** 2)
        return r * e + 8 * _fourth(a) * _cube(a), s - r, t - s, -t
