"""What a new user sees: a printed result, `help` and `dir`."""

import doctest
import inspect
import pickle
import re

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, rosen
from support import START, Recorded, assert_same_run, over, rosen_pair, run_python, solve

import scipy_cgx as cgx
from scipy_cgx._front.arguments.options import OPTION_NAMES

every_kind = over([*cgx.methods.values(), cgx.from_beta(lambda g, p, d: 0.0, "own")])


@pytest.fixture
def result():
    return solve(cgx.auto, rosen_pair, START, maxiter=5)


def test_the_state_takes_one_line(result):
    public = OptimizeResult({key: value for key, value in result.items() if key != "state"})
    for text in str(result), repr(result):
        (extra,) = set(text.splitlines()) - set(repr(public).splitlines())
        assert extra.strip() == "state: <for the option 'resume'>"


def test_the_state_is_a_mapping_in_a_plain_result(result):
    assert type(result) is OptimizeResult and dict(result.state)["method"] == "auto"
    del result["state"]
    assert "state" not in repr(result)


def test_numpy_saves_the_whole_state(result, tmp_path):
    np.savez(tmp_path / "run.npz", **result)
    with np.load(tmp_path / "run.npz", allow_pickle=True) as file:
        earlier = {"x": file["x"], "state": file["state"].item()}
    assert_same_run(
        solve(cgx.auto, rosen_pair, result.x, resume=earlier), solve(cgx.auto, rosen_pair, START)
    )


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_a_pickle_is_plain_and_prints_briefly(result, protocol):
    stored = pickle.dumps(result, protocol)
    opened = pickle.loads(stored)
    assert b"cgx" not in pickle.dumps(result.state) and type(opened.state) is dict
    assert len(repr(opened)) < 2000
    assert_same_run(
        solve(cgx.auto, rosen_pair, opened.x, resume=opened), solve(cgx.auto, rosen_pair, START)
    )


@every_kind
def test_help_lists_just_the_options_that_the_method_takes(method):
    listed = re.findall(r"^(\w+).*\n    \S", method.__doc__.partition("Options\n-------")[2], re.M)
    particular = {
        "as_published": True,
        "memory": 3,
        "measure_hessian": True,
        "hess_sparsity": "auto",
        "preconditioner": np.ones(2),
        "hess_inv0": np.eye(2),
    }
    assert set(OPTION_NAMES) - set(particular) <= set(listed)
    for name, value in particular.items():
        fun = Recorded(rosen)
        if name in listed:
            assert method(fun, START, maxiter=0, **{name: value}).nfev == fun.calls > 0
        else:
            with pytest.raises(ValueError, match=name):
                method(fun, START, **{name: value})
            assert fun.calls == 0


@pytest.mark.parametrize(
    ("method", "heading", "options"),
    [
        (cgx.auto, "By default", {}),
        (cgx.auto, "With memory=0", {"memory": 0}),
        (cgx.smr, "By default", {}),
        (cgx.spdy, "With as_published=True", {"as_published": True}),
    ],
)
def test_help_gives_the_defaults_that_a_run_uses(method, heading, options):
    pattern = heading + r" it uses the (\S+) line search \(c1=(\S+), c2=(\S+)\). It ([^.]+)"
    search, c1, c2, restarts = re.search(pattern, " ".join(method.__doc__.split())).groups()
    restart = "powell" if "Powell" in restarts else "never"
    result = solve(method, rosen_pair, START, maxiter=20, **options)
    used = dict(zip(result.state["fields"], result.state["scalars"], strict=True))
    assert (used["search.c1"], used["search.c2"]) == (float(c1), float(c2))
    spelt_out = {"line_search": search, "restart": restart}
    assert_same_run(result, solve(method, rosen_pair, START, maxiter=20, **spelt_out, **options))


def test_help_gives_the_call_the_fields_and_an_example_that_runs(result):
    text = cgx.auto.__doc__
    assert all(re.search(rf"\b{name}\b[\w, ]* : ", text) for name in result)
    call = text.partition("cgx.auto(")[2].partition("options)")[0]
    taken = set(inspect.signature(cgx.auto).parameters) - {"options"}
    assert all(name in call for name in taken)
    example = doctest.DocTestParser().get_doctest(text, {}, "help", None, None)
    assert doctest.DocTestRunner().run(example) == (0, 4)


def test_help_and_dir_in_a_new_process():
    text = run_python("""
        import sys, scipy_cgx as cgx
        assert {"bench", "problems", "Method", "auto"} <= set(dir(cgx))
        assert "scipy_cgx.bench" not in sys.modules and isinstance(cgx.smr, cgx.Method)
        help(cgx.smr)
    """)
    assert "beta = max(0," in text and "trial steps in one line search" in text
    assert "memory" not in text
