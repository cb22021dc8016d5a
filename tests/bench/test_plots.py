import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from scipy.optimize import minimize

import scipy_cgx as cgx
from scipy_cgx import problems
from scipy_cgx.bench import compare, plot_convergence, plot_profile

FAILED = None


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=20)  # some faults warn only when drawn


def table_of(**costs):
    """A failed run is given the least cost, which must not count for it."""
    return pd.DataFrame(
        {"method": method, "problem": "p", "n": 2, "start": str(i)}
        | {"success": cost is not FAILED, "nfev": cost or 0}
        for method in costs
        for i, cost in enumerate(costs[method])
    )


def shares(ax, factors):
    return {
        line.get_label(): [line.get_ydata()[line.get_xdata() <= factor][-1] for factor in factors]
        for line in ax.lines
    }


def test_a_profile_worked_by_hand(ax):
    table = table_of(b=[10, 30, FAILED, FAILED], a=[20, 10, 7, FAILED], c=[10, 80, FAILED, FAILED])
    plot_profile(table, ax=ax)
    assert shares(ax, [1, 1.99, 2, 3, 7.99, 8, 1e9]) == {
        "b": [0.25, 0.25, 0.25, 0.5, 0.5, 0.5, 0.5],
        "a": [0.5, 0.5, 0.75, 0.75, 0.75, 0.75, 0.75],
        "c": [0.25, 0.25, 0.25, 0.25, 0.25, 0.5, 0.5],
    }
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["b", "a", "c"]
    assert {line.get_drawstyle() for line in ax.lines} == {"steps-post"}
    assert {line.get_xdata()[-1] for line in ax.lines} == {ax.get_xlim()[1]}
    assert ax.get_xlim()[1] > 8 and "function calls" in ax.get_xlabel() and "4" in ax.get_ylabel()


def test_zero_costs_tie_with_each_other_and_beat_the_rest(ax):
    plot_profile(table_of(a=[0, 0], b=[0, 1]), ax=ax)
    assert shares(ax, [1, 2]) == {"a": [1, 1], "b": [0.5, 1]}


def test_nobody_solves_anything(ax):
    plot_profile(table_of(a=[FAILED], b=[FAILED]), ax=ax)
    assert shares(ax, [1, 1e9]) == {"a": [0, 0], "b": [0, 0]}


def test_curves_differ_in_colour_and_without_it(ax):
    plot_profile(table_of(**{name: [1, 2] for name in "abcdefghij"}), ax=ax)
    assert len({(line.get_marker(), line.get_linestyle()) for line in ax.lines}) == 10
    assert len({line.get_color() for line in ax.lines}) == 10


@pytest.mark.parametrize("cost", ["nit", "njev", "seconds"])
def test_curves_of_a_real_table_end_at_the_share_solved(ax, cost):
    table = compare(["CG", "smr"], problems.suite("ras"), maxiter=8, progress=False)
    plot_profile(table, cost, ax=ax)
    solved = table.groupby("method")["success"].mean()
    assert solved.between(0.1, 0.9).all()
    assert shares(ax, [np.inf]) == {method: [share] for method, share in solved.items()}


@pytest.mark.parametrize(
    ("table", "cost", "message"),
    [
        (table_of(a=[1]), "nfevs", "'cost' must be one of nfev"),
        (table_of(a=[1, 2], b=[1]), "nfev", "b has no run on some"),
        (table_of(a=[1], b=[np.nan]), "nfev", "b has no nfev"),
        (table_of(a=[1], b=[-1]), "nfev", "negative"),
        (pd.concat([table_of(a=[1])] * 2), "nfev", "a has two runs"),
        (table_of(a=[1])[:0], "nfev", "no runs"),
        ("runs.csv", "nfev", "must come from compare"),
    ],
)
def test_a_table_that_has_no_profile(table, cost, message):
    with pytest.raises(ValueError, match=message):
        plot_profile(table, cost)


def solved_with_history(method, problem):
    options = {"history": True}
    return minimize(problem.fun, problem.x0, jac=problem.jac, method=method, options=options)


def test_convergence_draws_each_history(ax):
    problem = problems.get("rosenbrock")
    results = {name: solved_with_history(cgx.methods[name], problem) for name in ("smr", "hz")}
    plot_convergence(results, x="nfev", ax=ax)
    for line, (name, result) in zip(ax.lines, results.items(), strict=True):
        assert line.get_label() == name
        assert_array_equal(line.get_data(), [result.history["nfev"], result.history["gnorm"]])
    assert (ax.get_yscale(), ax.get_xlabel()) == ("log", "Function calls")


@pytest.mark.parametrize(
    ("values", "f_min", "scale", "drawn"),
    [
        ([1, -2, -3], None, "linear", [1, -2, -3]),
        ([1, -2, -3], -3, "log", [4, 1, np.nan]),
        ([0], None, "linear", [0]),
    ],
)
def test_values_that_have_no_logarithm(ax, values, f_min, scale, drawn):
    plot_convergence({"history": {"fun": values}, "nit": 2}, "fun", f_min=f_min, ax=ax)
    assert ax.get_yscale() == scale
    assert_array_equal(ax.lines[0].get_data(), [range(len(values)), drawn])


def test_convergence_says_what_it_lacks():
    result = minimize(np.square, 1.0)
    with pytest.raises(ValueError, match=r"BFGS has no history.*'history': True"):
        plot_convergence({"BFGS": result})
    with pytest.raises(ValueError, match="gnorm, fun, step"):
        plot_convergence(result, "grad")
    with pytest.raises(TypeError, match="dict from label to result"):
        plot_convergence([result])


def test_a_figure_is_made_if_none_is_given():
    pyplot.switch_backend("agg")
    figure = plot_profile(table_of(a=[1])).figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


def test_a_missing_matplotlib_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib.*\[plot\]"):
        plot_profile(table_of(a=[1]))


def test_names_are_drawn_as_they_were_typed():
    names = ["$x_{$", "cost $5 vs $10", "_mine", r"a\$b"]
    table = table_of(**{name: [1, 2] for name in names}).rename(columns={"nfev": "$ or $"})
    result = {"history": {"gnorm": [1, 0.1]}}
    profile, curves = Figure().subplots(2)
    plot_profile(table, "$ or $", ax=profile)
    plot_convergence(dict.fromkeys(names, result), ax=curves)
    picture = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        profile.figure.savefig(picture, format="svg")
    assert [picture.getvalue().count(f">{name}</text>") for name in names] == [2] * 4
    assert "method's $ or $</text>" in picture.getvalue()
