"""Each operation on each array library, against the numba kernels, on random data."""

import ctypes
import math

import numpy as np
import pytest
from array_libraries import NAMES, place_named

from scipy_cgx._front.array_api.inputs import library_of
from scipy_cgx._front.policy import Policy
from scipy_cgx._front.running import workspace
from scipy_cgx._numba.intrinsics import call_on_range
from scipy_cgx._state import State
from scipy_cgx._vectors import layout as op
from scipy_cgx._vectors.array_api.runner import run_queue
from scipy_cgx._vectors.array_api.store import ArrayStore
from scipy_cgx._vectors.kernels.passes import BOX_KERNEL, KERNEL
from scipy_cgx._vectors.layout import Operation, Sums

SHAPE = 7, 9
N = math.prod(SHAPE)
X, G, D, A, B, C = range(6)
# The fields of `Operation`: kind, four rows, three numbers
FREE = {
    "copy": (op.COPY, A, G),
    "fill": (op.FILL, A, 0, 0, 0, 2.5),
    "combine": (op.COMBINE, D, G, 0, 0, -0.7, 0.3),
    "add-multiple": (op.COMBINE, D, G, 0, 0, -0.7, 1.0),
    "set-multiple": (op.COMBINE, D, G, 0, 0, -0.7, 0.0),
    "add-difference": (op.ADD_DIFFERENCE, D, G, A, 0, 0.4),
    "multiply": (op.MULTIPLY, D, A),
    "interpolate": (op.INTERPOLATE, A, G, B, 0, 0.3),
    "approach": (op.INTERPOLATE, G, G, B, 0, 1.3),
    "form-pair": (op.FORM_PAIR, A, B, G, C),
    "fit-diagonal": (op.FIT_DIAGONAL, A, B, 0, 0, 0.2, 1.7, 0.4),
    "dot": (op.MEASURE_DOT, A, B),
    "point": (op.MEASURE_POINT, G),
    "largest": (op.MEASURE_LARGEST, A),
    "relative-speed": (op.MEASURE_RELATIVE_SPEED, 0, 0, 0, 0, 0.2),
    "direction": (op.MEASURE_DIRECTION, G),
    "products": (op.MEASURE_PRODUCTS, G, A, G, A),
    "preconditioned-products": (op.MEASURE_PRODUCTS, G, A, B, C),
}
ON_PATH = {
    "place": (op.PLACE, A, 0, 0, 0, 0.6),
    "move": (op.MOVE, 0, 0, 0, 0, 0.6),
    "slope": (op.MEASURE_SLOPE, G, 0, 0, 0, 0.6),
    "first-slope": (op.MEASURE_SLOPE, G),
    "gradient": (op.MEASURE_GRADIENT, G, 0, 0, 0, 0.6),
    "first-gradient": (op.MEASURE_GRADIENT, G),
    "norm-2": (op.MEASURE_NORM, G, 0, 0, 0, 0.6, 2.0, 3.0),
    "norm-3": (op.MEASURE_NORM, G, 0, 0, 0, 0.0, 3.0, 3.0),
    "separate": (op.MEASURE_SEPARATION, 0, 0, 0, 0, 0.6, 0.7),
    "not-separate": (op.MEASURE_SEPARATION, 0, 0, 0, 0, 1e-30, 2e-30),
}
IN_BOX = {
    "find-free": (op.FIND_FREE, G),
    "keep-inside": (op.KEEP_INSIDE,),
    "free-dot": (op.MEASURE_FREE_DOT, A, B),
    "both-clipped": (op.MEASURE_SEPARATION, 0, 0, 0, 0, 1e8, 2e8),
}
CASES = [
    *(pytest.param(todo, False, id=name) for name, todo in (FREE | ON_PATH).items()),
    *(pytest.param(todo, True, id=f"{name}-box") for name, todo in (ON_PATH | IN_BOX).items()),
]


class Both:
    """The same random rows, for the kernels and for a library."""

    def __init__(self, place, bounded=False, dtype=np.float64):
        self.place, self.dtype, self.alive = place, dtype, []
        self.s = s = State.from_buffer_copy(Policy().initial_state)
        s.vectors.n, s.settings.memory = N, 1
        s.progress.pairs.room = 1
        count = workspace.assign_rows(s, bounded, False, False)
        self.rows = rows = workspace.allocate_vectors(s, count, 0.0, None, self.alive)
        workspace.allocate_queue(s, self.alive)
        random, named = np.random.default_rng(5), s.vectors.rows
        rows[...] = random.standard_normal(rows.shape)
        for row in named.diagonal, named.s_squares, named.y_squares:
            rows[row] = np.exp(rows[row])
        if bounded:
            rows[named.lower], rows[named.upper] = -random.random(N), random.random(N)
            rows[X] = rows[X].clip(rows[named.lower], rows[named.upper])
            rows[named.free], rows[D, ::5] = rows[named.free] > 0, 0.0
        self.kernel = BOX_KERNEL if bounded else KERNEL

    def _enqueue(self, queue):
        v = self.s.vectors
        (Operation * len(queue)).from_address(v.queue)[:] = [Operation(*todo) for todo in queue]
        v.queued = len(queue)

    def check(self, *queue, for_kernels=None):
        v, rows = self.s.vectors, self.rows
        rows[...] = rows.astype(self.dtype)
        arrays = [self.place.there(row.reshape(SHAPE).astype(self.dtype)) for row in rows]
        store = ArrayStore(library_of(arrays[0]))
        store.arrays.update(enumerate(arrays))
        before = rows.copy()
        self._enqueue(for_kernels or queue)
        call_on_range(self.kernel.address, v, 0, v.chunks)
        expected = np.frombuffer(v.sums).copy()
        ctypes.memset(ctypes.addressof(v.sums), 1, ctypes.sizeof(Sums))

        self._enqueue(queue)
        run_queue(v, store)

        tolerance = 100 * np.finfo(self.dtype).eps
        np.testing.assert_allclose(np.frombuffer(v.sums), expected, rtol=10 * tolerance)
        for index, row in enumerate(rows):
            found = self.place.back(store[index])
            assert (found.shape, found.dtype) == (SHAPE, self.dtype)
            size = np.abs(row[np.isfinite(row)]).max(initial=0)
            np.testing.assert_allclose(found.ravel(), row, atol=tolerance * size, rtol=0)
            np.testing.assert_array_equal(self.place.back(arrays[index]).ravel(), before[index])


@pytest.fixture(params=NAMES[1:])
def place(request):
    with place_named(request.param) as found:
        yield found


def test_every_kind_of_operation_has_a_case():
    apart = {op.REPLACE_INFINITE, op.REMOVE_PART, op.RESTORE_PART}  # they have tests of their own
    kinds = {value for name, value in vars(op).items() if name.startswith("MEASURE_")}
    assert {case.values[0][0] for case in CASES} | apart == set(range(max(kinds) + 1))


@pytest.mark.parametrize(("todo", "bounded"), CASES)
def test_an_operation_matches_its_kernel(place, todo, bounded):
    Both(place, bounded).check(todo)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_operation_of_a_pass_sees_those_before_it(place, dtype):
    names = "copy move approach combine point gradient fill multiply place preconditioned-products"
    Both(place, True, dtype).check(*[(FREE | ON_PATH)[name] for name in names.split()])


@pytest.mark.parametrize("name", ["largest", "set-multiple", "first-gradient", "direction"])
def test_a_nan_shows_or_is_cleared_as_in_the_kernels(place, name):
    both = Both(place, bounded=True)
    both.rows[[A, D], 11] = math.nan
    both.check((FREE | ON_PATH)[name])


@pytest.mark.parametrize("size", [1e-25, 1e25])
@pytest.mark.parametrize("name", ["products", "direction", "dot"])
def test_squares_beyond_the_range_of_float32_are_measured(place, name, size):
    both = Both(place, dtype=np.float32)
    both.rows[:6] = abs(both.rows[:6]) * size * np.arange(1, 7)[:, None]
    both.check(FREE[name])


@pytest.mark.parametrize("step", [0.0, 0.6])
def test_infinite_slopes_are_replaced_as_in_the_kernel(place, step):
    both = Both(place, bounded=True)
    both.rows[A, :50] *= math.inf
    both.rows[G, ::4] = 0.0
    both.check((op.REPLACE_INFINITE, A, G, 0, 0, step, 7.0))


@pytest.mark.parametrize("name", ["strict-device1", "jax", "torch"])
def test_chained_steps_match_a_dot_and_a_combination(name):
    with place_named(name) as place:
        both = Both(place)
        q, s, y = both.rows[[D, A, B]]
        alpha = s @ q / 9
        beta = y @ (q - alpha * y) / 9
        both.check(
            (op.REMOVE_PART, D, A, B, -A, 9.0),
            (op.RESTORE_PART, D, A, B, -A, 9.0, 1.5),
            for_kernels=[
                (op.COMBINE, D, B, 0, 0, -alpha, 1.0),
                (op.COMBINE, D, A, 0, 0, alpha / 1.5 - beta, 1.0),
            ],
        )


def scattered(place, seed, dtype=np.float64):
    store = ArrayStore(library_of(place.there(np.zeros((40, 50), dtype))))
    store.scatter(3, seed)
    return place.back(store[3])


def test_scatter_is_repeatable_and_looks_random(place):
    first, second = scattered(place, 0), scattered(place, 1, np.float32)
    with place_named("numpy") as host:
        np.testing.assert_array_equal(first, scattered(host, 0))
    assert second.dtype == np.float32
    assert 0.5 <= abs(first).min() < 0.51 and 0.99 < abs(first).max() <= 1
    others = np.ones_like(first), second, np.roll(first, 1, 0), np.roll(first, 1, 1)
    assert max(abs(np.mean(first * other)) for other in others) < 0.06


def test_apply_sets_a_row_from_others(place):
    store = ArrayStore(library_of(place.there(np.zeros(SHAPE))))
    values = np.arange(N, dtype=float).reshape(SHAPE)
    store[1], store[2] = place.there(values), place.there(values + 1)
    store.apply(1, lambda xp, a, b: xp.sqrt(a) / b, 1, 2)
    np.testing.assert_allclose(place.back(store[1]), np.sqrt(values) / (values + 1))
