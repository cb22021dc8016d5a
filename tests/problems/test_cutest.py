"""CUTEst, from a stand-in for sif2jax: the real one takes over a minute to import."""

import os
import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from scipy_cgx import problems
from scipy_cgx._numba import cache
from scipy_cgx.problems import _cutest

jax = pytest.importorskip("jax")
pytest.importorskip("flatbuffers")

STAND_IN = """
from types import SimpleNamespace

import jax.numpy as jnp


def valley(name, **more):
    def objective(x, args):
        return args * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    y0 = jnp.array([-1.2, 1])
    return SimpleNamespace(name=name, y0=y0, args=100, objective=objective, **more)


unconstrained_minimisation_problems = valley("SMALL"), valley("UNLISTED", bounds=None)
bounded_minimisation_problems = (valley("BOXED", bounds=(-jnp.ones(2), jnp.array([0.5, jnp.inf]))),)
"""
LISTS = {"unconstrained": {"SMALL": 2, "LARGE": 5000}, "bounded": {"BOXED": 2}}


def test_the_suites_hold_95_and_50_problems():
    assert [len(_cutest.listed(kind)) for kind in LISTS] == [95, 50]


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sif2jax", None)
    with pytest.raises(ImportError, match=r"\[cutest\]"):
        problems.suite("cutest")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """One process exports all three, and stores nothing for a name that it does not know."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "sif2jax.py").write_text(STAND_IN)
    (folder / "sif2jax-0.dist-info").mkdir()
    (folder / "sif2jax-0.dist-info" / "METADATA").write_text("Name: sif2jax\nVersion: 0\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
        patch.setattr(cache, "folders", lambda: [folder / "cache"])
        with pytest.raises(ValueError, match="no problem 'TYPO'"):
            _cutest.load(["SMALL", "UNLISTED", "BOXED", "TYPO"])
    return folder


@pytest.fixture
def stand_in(exported, monkeypatch):
    monkeypatch.syspath_prepend(exported)
    monkeypatch.setattr(cache, "folders", lambda: [exported / "cache"])
    monkeypatch.setattr(_cutest, "listed", LISTS.get)
    monkeypatch.setattr(_cutest, "_export", lambda *_: pytest.fail("the cache was not used"))


def test_a_problem_is_in_double_precision_whatever_the_users_jax_is(stand_in):
    problem, x = pickle.loads(pickle.dumps(problems.cutest("unlisted"))), np.array([0.1, 0.7])
    with jax.enable_x64(False):
        assert problem.fun(x) == pytest.approx(rosen(x), rel=1e-14)
        assert problem.jac(x) == pytest.approx(rosen_der(x), rel=1e-14)
    assert (problem.name, list(problem.x0), problem.bounds) == ("UNLISTED", [-1.2, 1], None)
    assert "sif2jax" not in sys.modules


def test_the_limit_on_n_applies_before_anything_is_loaded(stand_in):
    assert [problem.name for problem in problems.suite("cutest", max_n=4999)] == ["SMALL"]


def test_a_bounded_problem_starts_inside_its_box(stand_in):
    (problem,) = problems.suite("cutest-bounded")
    assert list(problem.x0) == [-1, 1]
    assert (list(problem.bounds.lb), list(problem.bounds.ub)) == ([-1, -1], [0.5, np.inf])


def test_the_example_writes_its_table_and_profiles(stand_in, tmp_path, monkeypatch):
    pytest.importorskip("pycgdescent")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.chdir(tmp_path)
    example = Path(__file__).parents[2] / "examples" / "cg_paper.py"
    runpy.run_path(str(example), run_name="__main__")
    pyplot.close("all")
    latex = Path("table.tex").read_text()
    assert r"CG\_DESCENT" in latex and "Total of the 1 that all solved" in latex
    assert len(list(tmp_path.glob("profile-*.pdf"))) == 4
    assert len(example.read_text().splitlines()) <= 40
