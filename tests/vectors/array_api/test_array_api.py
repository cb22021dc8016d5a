"""Whole runs with `array_api=True`, beside the NumPy path."""

import gc
import itertools
import math
import os
import weakref

import numpy as np
import pytest
import scipy.sparse
from array_libraries import NAMES, compat, place_named, through_host
from scipy.optimize import Bounds, minimize
from support import PAPERS, Recorded, all_methods, over, random_quadratic, run_python

import scipy_cgx as cgx
from scipy_cgx._vectors.array_api.library import Library

N = 12
QUADRATIC, HESSIAN, CENTRE = random_quadratic(N, condition=8.0)
X0 = np.linspace(-1, 1, N)
LOWER, UPPER = np.linspace(-1.5, -0.1, N), np.linspace(0.2, 1.5, N)


def bowl(x):
    """Not a quadratic, but mild enough that rounding does not send two runs apart."""
    f, g = QUADRATIC(x.ravel())
    return f + (x**4).sum() / 20, (g.reshape(x.shape) + x**3 / 5).astype(x.dtype)


@pytest.fixture(params=NAMES)
def place(request):
    with place_named(request.param) as found:
        yield found


@pytest.fixture(params=NAMES[1:])
def single_place(request):
    with place_named(request.param, double=False) as found:
        yield found


@pytest.fixture
def strict():
    with place_named("strict-device1") as found:
        yield found


def solve(place, method=cgx.auto, fg=bowl, x0=X0, **options):
    options = {"gtol": 1e-5, **options}
    return method(through_host(place, fg), place.there(x0), jac=True, array_api=True, **options)


def compare(place, method=cgx.auto, there=None, **options):
    ours = solve(place, method, **options | (there or {}))
    reference = method(bowl, X0, jac=True, **{"gtol": 1e-5, **options})
    assert ours.reason == reference.reason
    # Only NumPy's path has the matrices for a step in a box.
    is_same = options.get("bounds") is None or not reference.state["layout"]["memory"]
    assert abs(ours.nfev - reference.nfev) <= (0.03 if is_same else 0.3) * reference.nfev
    np.testing.assert_allclose(place.back(ours.x), reference.x, atol=1e-6 if is_same else 1e-5)
    return ours, reference


@all_methods
def test_every_method_runs_as_it_does_on_numpy(strict, method):
    assert compare(strict, method)[0].success


@pytest.mark.parametrize("bounds", [None, Bounds(LOWER, UPPER)], ids=["free", "box"])
@pytest.mark.parametrize("memory", [0, 7])
def test_every_library_runs_as_numpy_does(place, memory, bounds):
    assert compare(place, memory=memory, bounds=bounds)[0].success


@over(PAPERS)
def test_the_papers_methods_in_a_box_and_as_published(strict, method):
    compare(strict, method, bounds=Bounds(LOWER, UPPER))
    ours, reference = (
        solve(strict, method, as_published=True),
        method(bowl, X0, jac=True, as_published=True, gtol=1e-5),
    )
    assert (ours.reason, ours.nit) == (reference.reason, reference.nit)


@pytest.mark.parametrize(
    "options",
    [
        {"line_search": "armijo"},
        {"line_search": "strong-wolfe"},
        {"norm": 1},
        {"norm": -math.inf},
        {"ftol": 1e-4},
        {"xrtol": 1e-3},
        {"maxiter": 3},
        {"maxfun": 4},
        {"maxtime": 0},
        {"max_step": 0.3},
        {"restart": 3},
    ],
    ids=str,
)
def test_options_mean_the_same(strict, options):
    compare(strict, **options)


@pytest.mark.parametrize("shape", [(), (3, 4), (2, 1, 6)])
def test_arrays_keep_the_library_device_dtype_and_shape_of_x0(single_place, shape):
    x0, seen = single_place.there(np.full(shape, 3, np.float32)), []
    xp = compat.array_namespace(x0)

    def fg(x):
        seen.append(x)
        return xp.sum(xp.cosh(x - 1)), xp.sinh(x - 1)

    options = {"gtol": 1e-4, "return_all": True, "callback": seen.append, "memory": 1}
    result = cgx.auto(fg, x0, jac=True, array_api=True, **options)
    assert result.success and isinstance(result.fun, float)
    np.testing.assert_allclose(single_place.back(result.x), np.ones(shape), atol=1e-4)
    for array in result.x, result.jac, *result.allvecs, *seen:
        assert (type(array), array.dtype, array.shape) == (type(x0), x0.dtype, x0.shape)
        assert compat.device(array) == compat.device(x0)


@pytest.mark.parametrize("name", ["numpy", "strict", "torch", "dask"])
def test_users_may_overwrite_what_they_get_and_reuse_what_they_return(name):
    with place_named(name) as place:
        x0, buffer = place.there(X0), place.there(X0)

        def spoil(x):
            x[...] = math.nan

        def fg(x):
            f, buffer[...] = through_host(place, bowl)(x)
            spoil(x)
            return f, buffer

        options = {"gtol": 1e-5, "memory": 0}
        result = cgx.auto(fg, x0, jac=True, array_api=True, callback=spoil, **options)
        np.testing.assert_array_equal(place.back(result.x), place.back(solve(place, **options).x))
        np.testing.assert_array_equal(place.back(x0), X0)


def test_jax_functions_may_donate_their_argument():
    jax = pytest.importorskip("jax")
    fg = jax.jit(jax.value_and_grad(lambda x: jax.numpy.cosh(x - 1).sum()), donate_argnums=0)
    x0 = jax.numpy.arange(4.0)
    assert cgx.auto(fg, x0, jac=True, array_api=True, gtol=1e-4, memory=0).success
    assert x0.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("name", ["jax", "strict"])
@pytest.mark.parametrize(("memory", "maxfun"), [(0, 5), (0, 8), (0, 1000), (1, 1000)])
def test_the_points_shown_are_points_evaluated_to_the_last_bit(name, memory, maxfun):
    """A compiler may fuse a product and a sum in one pass and not in another."""

    def fg(x):
        f, g = bowl(x[:N])
        return f + np.cosh(x[N:]).sum(), np.concatenate([g, np.sinh(x[N:])])

    with place_named(name) as place:
        fg, x0 = Recorded(fg), np.linspace(-1, 1, 301)
        result = solve(place, fg=fg, x0=x0, memory=memory, maxfun=maxfun, return_all=True)
        values = {x.tobytes(): f for x, f in zip(fg.points, fg.values, strict=True)}
        assert all(place.back(x).tobytes() in values for x in result.allvecs)
        assert values[place.back(result.x).tobytes()] == result.fun


def test_a_separate_jac_and_args(place):
    fun, jac = (through_host(place, lambda x, k=k: bowl(x)[k]) for k in (0, 1))
    options = {"gtol": 1e-3, "line_search": "armijo", "memory": 0, "args": (2.0,)}
    ours = cgx.auto(
        lambda x, c: c * fun(x),
        place.there(X0),
        jac=lambda x, c: c * jac(x),
        array_api=True,
        **options,
    )
    reference = cgx.auto(
        lambda x, c: c * bowl(x)[0], X0, jac=lambda x, c: c * bowl(x)[1], **options
    )
    assert (ours.success, ours.nfev, ours.njev) == (True, reference.nfev, reference.njev)


def test_the_forms_of_bounds(place):
    lower = np.where(np.arange(N) % 3, LOWER, math.nan)
    pairs = [(None if math.isnan(low) else low, 0.4) for low in lower]
    x0, expected = np.full((3, 4), 5.0), np.full((3, 4), 0.4)
    target = np.where(np.isnan(lower), -7.0, lower).reshape(3, 4)
    for bounds in [
        pairs,
        Bounds(lower, 0.4),
        (place.there(lower.reshape(3, 4)), 0.4),
        (place.there(lower), place.there(np.full(4, 0.4))),
        place.there(np.stack([lower, np.full(N, 0.4)], 1)),
    ]:
        fg = Recorded(lambda x: (((x + 7) ** 2).sum(), 2 * (x + 7)))
        result = solve(place, fg=fg, x0=x0, bounds=bounds, memory=0)
        np.testing.assert_array_equal(fg.points[0], expected)
        np.testing.assert_allclose(place.back(result.x), target, atol=1e-5)


@pytest.mark.parametrize("memory", [0, 2])
@pytest.mark.parametrize("form", ["function", "diagonal"])
def test_preconditioners(place, form, memory):
    diagonal, inverse = np.geomspace(0.3, 0.6, N), np.linalg.inv(HESSIAN + np.eye(N))
    here = diagonal if form == "diagonal" else inverse.dot
    there = place.there(diagonal) if form == "diagonal" else through_host(place, inverse.dot)
    compare(place, memory=memory, preconditioner=here, there={"preconditioner": there})


def test_an_indefinite_preconditioner_is_reported(strict):
    assert solve(strict, preconditioner=lambda v: -v).reason == "preconditioner"


def test_users_rules(place):
    def dot(a, b):
        return compat.array_namespace(a).sum(a * b)

    def dai_liao(g, g_prev, d, s, y):
        return dot(g, y - 0.1 * s) / dot(d, y)

    compare(place, cgx.from_beta(dai_liao), maxiter=6)
    compare(place, cgx.from_direction(lambda g, p, d: d * (dot(g, g) / dot(p, p)) - g), maxiter=6)


def test_history_and_callbacks(place):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) % 5 == 0:
            raise StopIteration

    ours, reference = compare(place, history=True, callback=callback, memory=0)
    assert ours.reason == "callback"
    for key, column in reference.history.items():
        np.testing.assert_allclose(ours.history[key], column, rtol=1e-8, err_msg=key)
    np.testing.assert_allclose([place.back(r.x) for r in seen[:5]], [r.x for r in seen[5:]])
    np.testing.assert_allclose([place.back(r.jac) for r in seen[:5]], [r.jac for r in seen[5:]])


def test_an_exception_comes_out_whoever_raises_it(strict, monkeypatch):
    with pytest.raises(ZeroDivisionError):
        solve(strict, fg=lambda x: 1 / 0)

    def full(*args, **keywords):
        raise MemoryError("the device is full")

    monkeypatch.setattr(compat.array_namespace(strict.there(X0)), "sqrt", full)
    with pytest.raises(MemoryError, match="the device is full"):
        solve(strict)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("bounds", [None, (-2, 2)])
@pytest.mark.parametrize(
    ("fg", "reason"),
    [
        (lambda x: (bowl(x)[0], -bowl(x)[1]), "gradient"),
        (lambda x: (math.nan, x), "non-finite"),
    ],
    ids=["wrong-sign", "nan"],
)
def test_failures_are_named(strict, fg, reason, bounds, dtype):
    assert solve(strict, fg=fg, x0=X0.astype(dtype), bounds=bounds).reason == reason


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_unbounded_objective_is_named(strict, dtype):
    with np.errstate(all="ignore"):
        result = solve(strict, fg=lambda x: (x.sum(), x * 0 + 1), x0=X0.astype(dtype))
    assert result.reason == "unbounded"


# What crosses to the host


@pytest.fixture
def transfers(strict, monkeypatch):
    """The size of each array that leaves the device. NumPy cannot read it in any other way."""
    sizes, kind = [], type(strict.there(X0))
    for name in "__dlpack__", "__float__", "__bool__", "__int__", "to_device":

        def counted(self, *args, original=getattr(kind, name), **keywords):  # noqa: B008
            sizes.append(self.size)
            return original(self, *args, **keywords)

        monkeypatch.setattr(kind, name, counted)
    return sizes


def chain(x):
    xp = compat.array_namespace(x)
    stretch = xp.roll(x, 1) - x
    force = stretch + stretch**3
    f = xp.sum(stretch**2 / 2 + stretch**4 / 4 + 1e-3 * x * x / 2)
    return f, xp.roll(force, -1) - force + 1e-3 * x


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.1.0", reason="has the older DLPack")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("options", "each_iteration"),
    [
        ({}, 3),
        ({"memory": 30}, 3),
        ({"memory": 0}, 1),
        ({"memory": 0, "bounds": (-9, 9)}, 2),
        ({"memory": 4, "bounds": (0.1, 9)}, 3 + 2 * 4),
        ({"memory": 0, "history": True}, 2),
    ],
    ids=str,
)
def test_the_count_of_transfers(strict, transfers, options, each_iteration, dtype):
    x0 = strict.there((np.sin(np.arange(300) ** 1.5 / 200) + 1).astype(dtype))
    shift = strict.there(np.linspace(-1e-3, 1e-3, 300).astype(dtype))

    def fg(x):
        f, g = chain(x)
        return f + x @ shift, g + shift

    result = cgx.auto(fg, x0, jac=True, array_api=True, gtol=0, maxiter=40, **options)
    assert result.nit == 40 and max(transfers) < 40
    assert len(transfers) <= 2 * result.nfev + each_iteration * result.nit + 20


def test_scalars_still_arrive_without_dlpack(strict, monkeypatch):
    def refuse(*args, **keywords):
        raise BufferError

    x0 = strict.there(X0)
    expected = cgx.auto(chain, x0, jac=True, array_api=True, gtol=1e-3)
    monkeypatch.setattr(type(x0), "__dlpack__", refuse)
    assert cgx.auto(chain, x0, jac=True, array_api=True, gtol=1e-3).fun == expected.fun


def test_the_vectors_are_freed_as_the_run_returns(monkeypatch):
    from scipy_cgx._vectors.array_api.store import ArrayStore

    stored, original = [], ArrayStore.__setitem__

    def watch(self, row, array):
        if np.ndim(array):
            stored.append(weakref.ref(array))
        original(self, row, array)

    cgx.auto(bowl, X0, jac=True, array_api=True)  # compiling leaves cycles of its own
    monkeypatch.setattr(ArrayStore, "__setitem__", watch)
    gc.disable()
    try:
        result = cgx.auto(bowl, X0, jac=True, array_api=True, history=True)
        assert result.success and stored and not any(each() is not None for each in stored)
    finally:
        gc.enable()


def test_torch_keeps_no_graph():
    torch = pytest.importorskip("torch")
    x0, weight = torch.arange(5.0, requires_grad=True), torch.ones(5, requires_grad=True)
    losses = []

    def fg(x):
        assert x.grad_fn is None and not x.requires_grad
        assert all(loss() is None for loss in losses)
        loss = torch.cosh(x.requires_grad_() - weight).sum()
        losses.append(weakref.ref(loss))
        return loss, torch.autograd.grad(loss, x, create_graph=True)[0]

    extras = {"bounds": (-weight, 9), "preconditioner": lambda v: weight * v}
    result = cgx.auto(fg, x0, jac=True, array_api=True, gtol=1e-4, **extras)
    assert result.success and not (result.x.requires_grad or result.jac.requires_grad)
    assert x0.tolist() == [0, 1, 2, 3, 4] and x0.grad is None


def test_jax_keeps_the_device_or_the_sharding():
    pytest.importorskip("jax")
    code = """
        import jax, jax.numpy as jnp, numpy as np, scipy_cgx as cgx
        from jax.sharding import Mesh, NamedSharding, PartitionSpec
        spread = NamedSharding(Mesh(np.array(jax.devices()), "i"), PartitionSpec("i"))
        fg = jax.jit(jax.value_and_grad(lambda x: jnp.cosh(x - 1).sum()))
        for where in jax.devices()[1], spread:
            x0, seen = jax.device_put(jnp.linspace(0, 3, 8).reshape(4, 2), where), []
            options = {"bounds": (0, 2), "callback": seen.append, "memory": 1}
            r = cgx.auto(fg, x0, jac=True, array_api=True, **options)
            seen += r.x, r.jac
            print(r.success, all(a.sharding.is_equivalent_to(x0.sharding, 2) for a in seen))
    """
    two = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    assert run_python(code, env=os.environ | two).split() == ["True"] * 4


# float32


def in_single(fg, x0, **options):
    return cgx.auto(fg, np.asarray(x0, np.float32), jac=True, array_api=True, **options)


@pytest.mark.parametrize("memory", [0, 10])
@pytest.mark.parametrize("start", ["far", "near"])
def test_the_noise_of_a_long_sum_in_float32_is_allowed_for(start, memory):
    calls = {np.float32: 0, np.float64: 0}
    for seed in range(3):
        for dtype in calls:
            hessian, centre = (a.astype(dtype) for a in random_quadratic(60, 300.0, seed)[1:])

            def fg(x, a=hessian, b=hessian @ centre):
                return np.cumsum(x[:, None] * a * x)[-1] / 2 - b @ x, a @ x - b

            x0 = centre + dtype(1e-3) if start == "near" else 0 * centre
            result = cgx.auto(fg, x0, jac=True, array_api=True, gtol=1e-3, memory=memory)
            assert result.success
            calls[dtype] += result.nfev
    assert calls[np.float32] < 1.3 * calls[np.float64]


@pytest.mark.parametrize("memory", [0, 5])
@pytest.mark.parametrize("unit", [2.0**-80, 2.0**80])
def test_float32_solves_where_squares_of_the_gradient_leave_its_range(unit, memory):
    def fg(x):
        return unit * bowl(x)[0], unit * bowl(x)[1]

    result = in_single(fg, X0, gtol=1e-3 * unit, memory=memory)
    assert result.success
    assert result.nfev <= 1.5 * in_single(bowl, X0, gtol=1e-3, memory=memory).nfev


def test_a_float32_step_to_the_last_breakpoint_reaches_the_bound():
    for upper in np.linspace(0.5, 3, 40, dtype=np.float32):
        result = in_single(
            lambda x: (-0.3 * x[0], 0 * x - 0.3), [-0.7], bounds=(None, upper), gtol=0, maxiter=1
        )
        assert result.x[0] == upper


def test_a_tolerance_beyond_float32_is_not_blamed_on_the_gradient():
    result = in_single(bowl, X0, gtol=1e-12, memory=0)
    assert result.reason == "precision" and result.nit < 100
    assert abs(result.jac).max() < 1e-5


@pytest.mark.parametrize("options", [{"memory": 0}, {"memory": 1, "bounds": (-0.5, 0.5)}])
def test_wherever_a_cluster_blocks_the_result_is_an_evaluated_point(options, monkeypatch):
    """From then on each pass gives its vectors, but no numbers."""
    run = Library.run

    def blocks(library, *work):
        vectors, numbers = run(library, *work)
        library.is_blocked = next(left, None) is None
        return vectors, [] if library.is_blocked else numbers

    monkeypatch.setattr(Library, "run", blocks)
    for answers in itertools.count():
        left = iter(range(answers))
        result = cgx.auto(bowl, X0, jac=True, array_api=True, **options)
        if result.success:
            break
        assert result.reason == "maxtime"
        assert result.fun == bowl(result.x)[0] or (answers < 2 and np.isnan(result.fun))
    assert answers > 20


# Refusals


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"jac": None}, ValueError, "needs jac"),
        ({"finite_diff": "3-point"}, ValueError, "'finite_diff' does not work"),
        ({"eps": 1e-6}, ValueError, "differences are not available"),
        ({"workers": 2}, ValueError, "'workers' does not work"),
        ({"threads": 2}, ValueError, "'threads' does not work"),
        ({"check_gradient": True}, ValueError, "without array_api"),
        ({"hess_inv0": np.eye(N)}, ValueError, "a function or a diagonal"),
        ({"resume": {}}, ValueError, "Start again from its x"),
        ({"preconditioner": np.eye(N)}, ValueError, "lambda v: M @ v"),
        ({"preconditioner": scipy.sparse.eye(N)}, ValueError, "a function or a diagonal"),
        ({"preconditioner": X0}, ValueError, "not positive definite"),
        ({"bounds": (1, 0)}, ValueError, "upper bound is less"),
        ({"bounds": (math.inf, None)}, ValueError, "no finite value"),
        ({"bounds": Bounds(np.zeros(5), 1)}, ValueError, "does not fit x0"),
        ({"x0": [1.0, 2.0]}, TypeError, "must be one array"),
        ({"x0": np.arange(3)}, TypeError, "float32 or float64"),
        ({"x0": np.ones(3, np.float16)}, TypeError, "float32 or float64"),
        ({"x0": np.ones((3, 0))}, ValueError, "empty"),
        ({"x0": np.ones(2), "bounds": (np.zeros(2), np.ones(2))}, ValueError, "could be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_work_is_refused_before_the_first_call(strict, changes, error, words):
    given = {"x0": strict.there(X0), "jac": True, **changes}
    with pytest.raises(error, match=words):
        cgx.auto(lambda x: pytest.fail("it was called"), array_api=True, **given)


@pytest.mark.parametrize("shape", [(2,), (1, 2)])
def test_two_numpy_arrays_are_not_taken_for_pairs_in_silence(strict, shape):
    def run(bounds):
        def fg(x):
            return ((x - 5) ** 2).sum(), 2 * (x - 5)

        return strict.back(solve(strict, fg=fg, x0=np.zeros(shape), bounds=bounds).x).ravel()

    arrays = np.array([0.0, 1.0]), np.array([2.0, 3.0])
    with pytest.raises(ValueError, match="could be"):
        run(arrays)
    with pytest.warns(UserWarning, match="read as pairs"):
        np.testing.assert_array_equal(run(list(arrays)), [1, 3])
    np.testing.assert_array_equal(run(Bounds(*arrays)), [2, 3])


def test_lower_and_upper_may_be_numpy_arrays(strict):
    compare(strict, there={"bounds": (LOWER, UPPER)}, bounds=Bounds(LOWER, UPPER))


def test_an_older_standard_is_named():
    strict = pytest.importorskip("array_api_strict")
    older = strict.ArrayAPIStrictFlags(api_version="2023.12")
    with older, pytest.raises(TypeError, match=r"needs version 2024\.12.*has 2023\.12"):
        cgx.auto(bowl, strict.ones(3), jac=True, array_api=True)


@pytest.mark.parametrize(
    ("options", "slope", "reason"),
    [
        ({"memory": 0}, 2, None),
        ({"bounds": (np.array([np.nan, 0, 0]), np.inf), "maxfun": 1, "memory": 0}, 2, "maxfun"),
        ({"bounds": (0, 3), "gtol": 1e-5, "memory": 0}, -2, "gradient"),
    ],
)
def test_jax_may_be_told_to_raise_at_nan_inf_and_promotion(options, slope, reason):
    jax = pytest.importorskip("jax")
    target = jax.numpy.asarray(np.float32([[0, 1, 2], [-1, 0, 1]]))

    def fg(x):
        return ((x - target) ** 2).sum(), slope * (x - target)

    with jax.debug_nans(True), jax.debug_infs(True), jax.numpy_rank_promotion("raise"):
        result = cgx.auto(fg, 0 * target + 0.25, jac=True, array_api=True, **options)
        assert result.reason == reason if reason else result.success
        with pytest.raises(FloatingPointError):  # the user's own NaN still does
            cgx.auto(lambda x: fg(x * 0 / 0), target, jac=True, array_api=True)


def test_a_run_inside_jit_is_refused():
    jax = pytest.importorskip("jax")
    with pytest.raises(TypeError, match="jit to the objective instead"):
        jax.jit(lambda x: cgx.auto(chain, x, jac=True, array_api=True).x)(jax.numpy.ones(3))


def test_what_the_objective_returns_is_checked(place):
    x0 = place.there(X0)
    for fg, error, words in [
        (lambda x: (1.0, X0), TypeError, "must be an array of x0's library"),
        (lambda x: (1.0, x[:3]), ValueError, r"has shape \(3,\)"),
        (lambda x: (1.0, place.there(X0 + 1j)), TypeError, "not complex"),
        (lambda x: (x, x), ValueError, "must return a scalar"),
    ]:
        with pytest.raises(error, match=words):
            cgx.auto(fg, x0, jac=True, array_api=True)


def test_a_gradient_on_another_device_is_refused(strict):
    with place_named("strict") as host, pytest.raises(ValueError, match="is on the device"):
        cgx.auto(lambda x: (1.0, host.there(X0)), strict.there(X0), jac=True, array_api=True)


def test_through_minimize_the_error_says_to_call_directly(strict):
    with pytest.raises(TypeError, match="call the method directly"):
        options = {"array_api": True}
        minimize(lambda x: (1.0, strict.there(x)), X0, jac=True, method=cgx.auto, options=options)


def test_without_the_option_the_result_is_numpy():
    with place_named("jax") as place:
        assert type(cgx.auto(bowl, place.there(X0), jac=True).x) is np.ndarray


def test_nothing_is_loaded_that_a_run_does_not_use():
    code = """
        import sys, numpy as np, scipy_cgx as cgx
        from scipy_cgx._vectors.kernels.passes import PAIR_KERNEL
        libraries = {"array_api_compat", "array_api_strict", "dask", "jax", "torch"}
        def loaded():
            return libraries & set(sys.modules)
        assert not loaded()
        def solve():
            return cgx.auto(lambda x: (x @ x, 2 * x), np.ones(3), jac=True, array_api=True)
        sys.modules["array_api_compat"] = None
        try:
            solve()
        except ModuleNotFoundError as error:
            print(error)
        del sys.modules["array_api_compat"]
        assert solve().success and loaded() == {"array_api_compat"}
        assert not PAIR_KERNEL._address
    """
    assert ".[array-api]" in run_python(code)
