"""The traps that would mislead an author: unequal settings, a broken rule, and stale rows."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeWarning

import scipy_cgx as cgx
from scipy_cgx import bench, problems
from scipy_cgx.bench._digest import digest

compare = functools.partial(bench.compare, progress=False)
VALLEY = problems.get("rosenbrock", 2)
MINE = cgx.from_beta(lambda g, p, d: g @ (g - p) / (p @ p), "mine")
SETUP = ["line_search", "c1", "c2", "restart"]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("spdy", ["approximate-wolfe", 1e-4, 0.1, "powell"]),
        (functools.partial(cgx.smr, restart=5), ["approximate-wolfe", 1e-4, 0.5, "every 5"]),
        (("prp", {"c1": 0.2}), ["approximate-wolfe", 0.2, 0.4, "never"]),
        (("smr", {"as_published": True}), ["exact", None, None, "never"]),
        (("hybrid", {"as_published": True}), ["strong-wolfe", 1e-4, 0.1, "powell and every n"]),
        ((MINE, {"line_search": "armijo"}), ["armijo", 1e-4, None, "never"]),
        ("auto", ["approximate-wolfe", 1e-4, 0.5, "never"]),
        ("CG", ["", None, None, ""]),
    ],
)
def test_a_run_records_the_search_and_restart_that_it_really_had(method, expected, tmp_path):
    table = compare({"it": method}, VALLEY, maxiter=5, output=tmp_path / "runs.csv")
    for each in table, bench.read_runs(tmp_path / "runs.csv"):
        assert [None if pd.isna(cell) else cell for cell in each[SETUP].iloc[0]] == expected


@pytest.mark.parametrize(
    ("methods", "difference"),
    [
        ([MINE, "spdy", "prp"], "restart='never' for mine, prp; restart='powell' for spdy"),
        ({"a": MINE, "b": ("prp", {"rescale": True})}, "rescale=False for a; rescale=True for b"),
    ],
)
def test_rules_that_differ_in_more_than_their_formulas_are_pointed_out(methods, difference):
    with pytest.warns(OptimizeWarning, match=f": {difference}\\.") as caught:
        compare(methods, VALLEY)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    "methods",
    [
        [(MINE, {"restart": "powell"}), "spdy", "auto", "CG"],
        ["smr", ("smr", {"c2": 0.1})],
        [(rule, {"c2": c2}) for rule in ("smr", "prp") for c2 in (0.1, 0.5)],
    ],
)
def test_a_fair_comparison_gets_no_warning(methods, recwarn):
    compare(methods, VALLEY, maxiter=30)
    assert not recwarn


@pytest.mark.filterwarnings("ignore:Your rule's result was NaN")
@pytest.mark.parametrize(
    "rule", [cgx.from_beta(lambda g, p, d: np.nan), cgx.from_direction(lambda g, p, d: g)]
)
def test_a_rule_whose_direction_is_never_used_is_pointed_out(rule):
    with pytest.warns(OptimizeWarning, match="new restarted in 30 of its 30 iterations"):
        compare({"new": rule}, VALLEY, maxiter=30)


def written(source):
    names = {"__name__": "__main__", "np": np, "functools": functools}
    exec(source, names)
    return names["rule"]


SHRUNK = "def rule(g, p, d): return {} * g @ (g - p) / (p @ p)"


def test_an_edited_rule_is_run_again_and_its_versions_are_never_mixed(tmp_path):
    output = tmp_path / "runs.csv"

    def run(factor, **more):
        return compare([cgx.from_beta(written(SHRUNK.format(factor))), "CG"], VALLEY, **more)

    first, edited = run(1.0, output=output), run(0.9, output=output)
    assert first.nfev[0] != edited.nfev[0] == run(0.9).nfev[0]
    assert edited.seconds[1] == first.seconds[1]  # the peer's row came from the file
    assert run(1.0, output=output).equals(first)
    old, new = (table.solver[0] for table in (first, edited))
    assert list(bench.read_runs(output).method) == [old, "CG", new]


def test_a_rule_is_run_again_if_an_older_file_does_not_say_what_its_code_was(tmp_path):
    output = tmp_path / "runs.csv"
    saved = (Path(__file__).parents[1] / "data" / "runs_version_2.csv").read_bytes()
    output.write_bytes(saved.replace(b",auto,", b",mine,"))
    arguments = {"'tis": MINE}, problems.get("rosenbrock", 1000)
    fresh = compare(*arguments, maxiter=22, output=output)
    assert fresh.nfev[0] == compare(*arguments, maxiter=22).nfev[0] != 34
    assert compare(*arguments, maxiter=22, output=output).seconds[0] == fresh.seconds[0]
    labels = list(bench.read_runs(output).method)
    assert (len(labels), labels[2]) == (7, "'tis #unknown")


EDITS = [
    "def rule(g, p, d): return g @ g / (p @ p) + {}",
    "def rule(g, p, d, t={}): return t",
    "def rule(g, p, d, *, t={}): return t",
    "T = {}\ndef rule(g, p, d): return [T for _ in g][0]",
    "T = np.full(2000, 0.5); T[1000] = {}\ndef rule(g, p, d): return g @ T",
    "T = dict(t=[{}])\ndef rule(g, p, d): return T['t'][0]",
    "def helper(k): return helper(k - 1) if k else {}\ndef rule(g, p, d): return helper(2)",
    "@functools.cache\ndef helper(): return {}\ndef rule(g, p, d): return helper()",
    "import numba\n@numba.njit\ndef rule(g, p, d): return {}",
    "rule = (lambda t: lambda g, p, d: t)({})",
    "rule = functools.partial(lambda g, p, d, t: t, t={})",
    "rule = [np.minimum, np.maximum][{} - 1]",
    "class Rule:\n  def __call__(self, g, p, d): return {}\nrule = Rule()",
    "class Rule:\n  def beta(self, g, p, d): return self.t\nr = Rule(); r.t = {}; rule = r.beta",
    "import types; own = types.ModuleType('own'); own.T = {}\ndef rule(g, p, d): return own.T",
    "from scipy.sparse.linalg import LinearOperator as L\nrule = L((1, 1), lambda v: {} * v)",
]


@pytest.mark.parametrize("source", EDITS)
def test_the_digest_changes_with_what_a_rule_computes_and_not_with_comments(source):
    one, two = source.format(1), source.format(2)
    assert digest(written(one)) == digest(written(f"# A note\n\n{one}")) != digest(written(two))


def test_the_digest_is_the_same_in_another_process():
    source = (
        "import dataclasses, numpy as np\nfrom scipy_cgx.bench._digest import digest\n"
        "@dataclasses.dataclass\nclass Rule:\n  kind: str\n"
        "  def __call__(self, g, p, d): return np.dot(g, p) * (self.kind in {'a', 'b', 'c'})\n"
        "print(digest(Rule('a')))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", source], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
