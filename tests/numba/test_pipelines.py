"""Our shortcut through numba's compiler, and the versions of numba on which it is taken."""

import json
import os
import runpy
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
from numpy.testing import assert_allclose
from packaging.requirements import Requirement
from support import run_python

import scipy_cgx as cgx
from scipy_cgx._numba import deferred

RUNS = Path(__file__).with_name("every_entry_point.py").read_text()


def test_numbas_own_pipeline_gives_the_same_runs_even_with_nowhere_to_write(tmp_path):
    ours = json.loads(run_python(RUNS))
    assert not ours["unused"], "add a run that uses each of these to every_entry_point.py"

    package = shutil.copytree(Path(cgx.__file__).parent, tmp_path / "scipy_cgx")
    versions = package / "_numba/versions.py"
    versions.write_text("TESTED_VERSIONS = (), ()")
    # A file in a folder's place stops even root from writing there.
    nowhere = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(versions))
    proof = "from scipy_cgx._numba.deferred import pipelines; assert pipelines() == ({}, {})"
    theirs = json.loads(run_python(RUNS + proof, cwd=tmp_path, env=os.environ | nowhere))

    # The two may vectorise a long sum differently, and so round it differently.
    long, other = (each["results"].pop("many variables") for each in (ours, theirs))
    assert long["status"] == other["status"] == 0
    assert_allclose(long["x"], other["x"], atol=1e-6)
    assert ours["results"] == theirs["results"]


def test_pip_installs_just_the_versions_that_take_the_shortcut(monkeypatch):
    given = {}
    monkeypatch.setitem(sys.modules, "setuptools", SimpleNamespace(setup=given.update))
    monkeypatch.chdir(Path(__file__).parents[2])
    runpy.run_path("setup.py")
    (required,) = (r for r in map(Requirement, given["install_requires"]) if r.name == "numba")
    assert required.specifier.contains(numba.__version__)
    for short in (1, 0), *((0, minor) for minor in range(100)):
        monkeypatch.setattr(numba, "version_info", SimpleNamespace(short=short))
        for patch in 0, 9:
            version = ".".join(map(str, (*short, patch)))
            assert required.specifier.contains(version) == deferred._is_tested(), version
