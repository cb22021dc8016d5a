"""Ill-conditioned matrices of each sparse structure, and objectives that have them as Hessians."""

import numpy as np
from scipy import sparse


def laplacian(*sides, periodic=False):
    """On a grid, whose first side varies slowest."""
    total = sparse.csr_array((1, 1))
    for side in sides:
        links = sparse.eye(side, k=1) + periodic * sparse.eye(side, k=side - 1)
        total = sparse.kronsum(2 * sparse.eye(side) - links - links.T, total)
    total = sparse.csr_array(total)
    total.eliminate_zeros()
    return total


def squared(matrix):
    return matrix @ matrix


def with_dense_rows(matrix, coupling, places):
    """Add a variable for each column of `coupling`, before each of `places`."""
    n, k = coupling.shape
    design = sparse.hstack([sparse.eye(n), coupling])
    whole = (sparse.block_diag([matrix, sparse.eye(k)]) + 1e-4 * design.T @ design).tocsr()
    order = np.insert(np.arange(n), places, n + np.arange(k))
    return whole[order][:, order]


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return matrix[order][:, order]


def _mass(side):
    return sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(side, side))


FIELDS = np.array([[2.0, 1.0, 0.0], [1.0, 2.0, 0.5], [0.0, 0.5, 1.0]])
EXCHANGE = 1e-2 * np.array([[1.0, -1.0], [-1.0, 1.0]])
COVARIATES = np.random.default_rng(0).standard_normal((600, 3))
STRUCTURES = {
    "band": lambda: laplacian(600),
    "wide band": lambda: squared(laplacian(200)),
    "ring": lambda: laplacian(601, periodic=True),
    "5 points": lambda: laplacian(45, 70),
    "9 points": lambda: (
        sparse.kron(laplacian(60), _mass(75)) + sparse.kron(_mass(60), laplacian(75))
    ),
    "13 points": lambda: squared(laplacian(20, 27)),
    "torus": lambda: laplacian(60, 60, periodic=True),
    "13 points on a torus": lambda: squared(laplacian(40, 40, periodic=True)),
    "interleaved fields": lambda: sparse.kron(laplacian(300), FIELDS, "csr"),
    "stacked fields": lambda: sparse.kron(FIELDS, laplacian(300), "csr"),
    "stacked grids": lambda: (
        sparse.kron(np.diag([1.0, 5.0]), laplacian(40, 40), "csr")
        + sparse.kron(EXCHANGE, sparse.eye(1600), "csr")
    ),
    "unlike parts": lambda: sparse.block_diag([laplacian(500), squared(laplacian(25))]),
    "dense rows": lambda: with_dense_rows(laplacian(600), COVARIATES, [0, 250, 600]),
    "levels of groups": lambda: with_dense_rows(laplacian(600), np.eye(6).repeat(100, 0), [0] * 6),
}


class Energy:
    """x.Ax / 2 + c sum(x^4 / 4 - b x), in variables that are `units` times x."""

    def __init__(self, matrix, units=1.0, c=1e-5):
        self.matrix, self.units, self.c = sparse.csr_array(matrix), units, c
        self.n = n = matrix.shape[0]
        self.x0 = np.zeros(n)
        self.load = 3 + 3 * np.sin(7 * np.arange(n) / n) + np.random.default_rng(1).normal(size=n)

    def __call__(self, y):
        x = y / self.units
        force, cube = self.matrix @ x, x * x * x
        f = x @ (force / 2 + self.c * (cube / 4 - self.load))
        return f, (force + self.c * (cube - self.load)) / self.units

    def hess(self, y):
        scaling = sparse.diags(np.ones(self.n) / self.units)
        return scaling @ (self.matrix + sparse.diags(3 * self.c * (y / self.units) ** 2)) @ scaling

    def hessp(self, y, p):
        return self.hess(y) @ p
