"""The compiled code itself: vectorised, cached, and robust to where it is installed."""

import gc
import math
import platform
import re

import numba
import pytest
from support import run_python

import scipy_cgx as cgx
from scipy_cgx._numba import collector
from scipy_cgx._numba.intrinsics import call_at
from scipy_cgx._numba.jit import EntryPoint, jitted
from scipy_cgx._numba.records import numba_type
from scipy_cgx._state import Products
from scipy_cgx._vectors.kernels import box, vectors
from scipy_cgx._vectors.kernels.passes import KERNEL
from scipy_cgx._vectors.layout import Sums

SOLVE = """
    import numba.core.event, scipy.optimize as o
    with numba.core.event.install_recorder("numba:compile") as compiled:
        import scipy_cgx as cgx
        assert not compiled.buffer
        result = o.minimize(o.rosen, [-1.2, 1], method=cgx.smr)
    print(result.success, bool(compiled.buffer))
"""
SCALAR_CODE = {
    function: EntryPoint(function, numba.float64(numba_type(Products)))
    for function in (
        lambda p: max(p.gg, p.gp),
        lambda p: min(p.gg, p.gp),
        lambda p: max(1, p.gg),
        lambda p: 1.0 if p.gg else 2.0,
    )
}
on_x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 code")


@on_x86
@pytest.mark.parametrize(
    "kernel",
    [
        lambda n, a, b, c, d, sums: vectors.place(n, a, 0.3, b, c),
        lambda n, a, b, c, d, sums: vectors.dot(n, a, b),
        lambda n, a, b, c, d, sums: vectors.combine(n, a[0], b, a[1], c),
        lambda n, a, b, c, d, sums: vectors.products(n, a, b, a, b, c, sums),
        lambda n, a, b, c, d, sums: vectors.interpolate(n, a, 0.3, b, c),
        lambda n, a, b, c, d, sums: box.slope(n, a, b, 0.3, c, d, d),
    ],
)
def test_kernels_vectorise(kernel):
    pointer = numba.types.CPointer(numba.float64)
    compiled = numba.njit((numba.intp, *[pointer] * 4, numba_type(Sums)), no_cpython_wrapper=True)(
        kernel
    )
    assert re.search(r"(mul|fmadd\d+)pd", compiled.inspect_asm(compiled.signatures[0]))


@on_x86
def test_the_fused_pass_is_vector_code_that_keeps_its_nan_checks():
    code = KERNEL.compile().inspect_llvm()
    assert len(re.findall(r"= f(add|mul) [a-z ]*<\d+ x double>", code)) >= 100
    assert not re.search(r"= f(add|sub|mul|div|cmp) [a-z ]*(fast|nnan|ninf)", code)


def test_importing_is_light_and_a_new_process_compiles_nothing():
    assert cgx.smr(lambda x: x @ x, [1.0]).success  # fills the cache
    assert run_python(SOLVE).split() == ["True", "False"]
    loaded = run_python(
        "import gc, sys, scipy_cgx; assert gc.isenabled(); print(*sys.modules)"
    ).split()
    assert not {"pandas", "matplotlib", "dask", "tqdm", "scipy_cgx.bench"} & set(loaded)
    solve = "import sys, scipy_cgx; scipy_cgx.smr(lambda x: x @ x, [1.0]); print(*sys.modules)"
    assert "numba.np.linalg" not in run_python(solve).split()  # only the compiler needs it


@pytest.mark.parametrize("first", [-0.0, 0.0, 1.5, math.nan])
@pytest.mark.parametrize("second", [0.0, 2.0, math.nan])
def test_the_shortcut_keeps_pythons_max_min_and_truth(first, second):
    for function, entry_point in SCALAR_CODE.items():
        products = Products(gg=first, gp=second)
        assert repr(call_at(entry_point.address, products)) == repr(float(function(products)))


@pytest.mark.parametrize("enabled", [True, False])
def test_loading_leaves_the_garbage_collector_as_it_was(enabled):
    rule = cgx.fr._definition.rule
    (gc.enable if enabled else gc.disable)()
    try:
        assert EntryPoint(rule.function, rule.signature).address
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


@pytest.mark.parametrize("has_generations", [True, False])
def test_compiling_goes_through_no_whole_heap_where_that_is_slow(has_generations, monkeypatch):
    """On free-threaded Python, each of these calls would."""
    called = set()
    for name in "collect", "freeze", "get_freeze_count":
        monkeypatch.setattr(gc, name, lambda *_, name=name: called.add(name))
    monkeypatch.setattr(collector, "HAS_GENERATIONS", has_generations)
    helper = jitted(lambda x: 2 * x)
    EntryPoint(lambda x: helper(x), numba.float64(numba.float64)).compile()
    assert len(called) == (3 if has_generations else 0)
