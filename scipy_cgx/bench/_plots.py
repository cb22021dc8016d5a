"""Performance profiles and convergence curves."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from ..problems._problem import Vector
from ._costs import by_problem, check_choice

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_COSTS = {
    "nit": "iterations",
    "nfev": "function calls",
    "njev": "gradient calls",
    "nrestart": "restarts",
    "seconds": "time",
    "cpu_seconds": "processor time",
}
_HEIGHTS = {"gnorm": "Norm of the gradient", "fun": "Objective", "step": "Step length"}
_EFFORTS = {"nit": "Iterations", "nfev": "Function calls", "njev": "Gradient calls"}
# Lengths with no common factor, so that dash and marker alone tell 35 curves apart in greyscale.
_DASHES = ["-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5))]
_MARKERS = "os^Dvx*"
_COLOURS = [
    *("#000000", "#0072b2", "#d55e00", "#009e73", "#aa4499", "#c9a400"),
    *("#56b4e9", "#8c8c8c", "#7a3b10", "#3d1a9e", "#ee7fa8", "#7fb800"),
]
_MARKERS_PER_CURVE = 7
_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def _style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "none",
        "linewidth": 1.4,
    }


def _marker_places(index: int, curves: int) -> Vector:
    """Fractions of a curve's span, staggered so that curves that coincide all show."""
    return (np.arange(_MARKERS_PER_CURVE) + (index + 0.5) / curves) / _MARKERS_PER_CURVE


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(
            figsize=(7.5, 4.5), layout="constrained"
        )
    assert ax is not None
    return ax


def _finish(ax: "Axes", lines: list[Any], xlabel: str, ylabel: str) -> "Axes":
    ax.set_xlabel(xlabel, **_AS_TYPED)
    ax.set_ylabel(ylabel, **_AS_TYPED)
    ax.grid(color="0.9")
    # Beside the axes, where it hides no curve.
    legend = ax.legend(
        lines,
        [""] * len(lines),  # before 3.10, matplotlib drops a label that starts with an underscore
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=math.ceil(len(lines) / 18),
        handlelength=3.5,
        frameon=False,
        fontsize="small",
    )
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), **_AS_TYPED)
    return ax


def _ratios(costs: Vector) -> Vector:
    # A zero has no ratio, so it counts as half the least cost above zero: it wins, but finitely.
    positive = costs[(costs > 0) & (costs < np.inf)]
    is_count = (positive == positive.round()).all()
    costs = np.maximum(costs, (1 if is_count else positive.min()) / 2)
    best = costs.min(axis=1, keepdims=True)
    return np.divide(costs, best, out=np.full_like(costs, np.inf), where=costs < np.inf)


def plot_profile(
    table: "pandas.DataFrame", cost: str = "nfev", *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the performance profiles (Dolan and Moré, 2002) of a table from `compare`.

    A curve is the share of all the problems that a method solved within a factor of the least
    `cost` of any method that solved them. It starts at the share of wins and ends at the share
    solved. `cost` is any numeric column. Returns the axes; `ax.figure.savefig(path)` saves them.
    """
    costs = by_problem(table, cost)
    ratios = _ratios(costs.to_numpy(float))
    right = max(ratios[ratios < np.inf].max(initial=1) ** 1.08, 2)  # past the last step
    ax, lines = _axes(ax), []
    for index, (method, own) in enumerate(zip(costs, ratios.T, strict=True)):
        marked = right ** _marker_places(index, ratios.shape[1])
        factors = np.unique([1, *own[own < np.inf], *marked, right])
        shares = np.searchsorted(np.sort(own), factors, side="right") / own.size
        markevery = np.searchsorted(factors, marked).tolist()
        lines += ax.step(
            factors, shares, where="post", label=str(method), markevery=markevery, **_style(index)
        )
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.set(xlim=(1, right), ylim=(-0.02, 1.02))
    xlabel = f"Factor of the best method's {_COSTS.get(cost, cost)}"
    return _finish(ax, lines, xlabel, f"Problems solved within the factor (of {len(costs)})")


def plot_convergence(
    results: Any,
    y: str = "gnorm",
    x: str = "nit",
    *,
    f_min: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the `history` of a result, or of each in a dict from label to result.

    `y` is "gnorm", "fun" or "step", and `x` is "nit", "nfev" or "njev". With `f_min`, "fun" is
    drawn as the gap above it. The scale is logarithmic, without any zeros, unless "fun" itself is
    negative. Returns the axes.
    """
    check_choice("y", y, _HEIGHTS)
    check_choice("x", x, _EFFORTS)
    if f_min is not None and y != "fun":
        raise ValueError("'f_min' applies to y='fun' only")
    if not isinstance(results, Mapping) or not results:
        raise TypeError("'results' must be a result, or a non-empty dict from label to result")
    is_single = not all(isinstance(result, Mapping) for result in results.values())
    curves = {}
    for label, result in ({"the run": results} if is_single else results).items():
        if "history" not in result:
            raise ValueError(f"{label} has no history; run it with options={{'history': True}}")
        heights = np.asarray(result["history"][y], dtype=float) - (f_min or 0)
        efforts = np.arange(heights.size) if x == "nit" else np.asarray(result["history"][x])
        curves[str(label)] = efforts, heights
    every_height = np.concatenate([heights for _, heights in curves.values()])
    is_log = (every_height > 0).any() and (f_min is not None or not (every_height < 0).any())

    ax, lines = _axes(ax), []
    for index, (label, (efforts, heights)) in enumerate(curves.items()):
        if is_log:
            heights = np.where(heights > 0, heights, np.nan)
        marked = np.unique((_marker_places(index, len(curves)) * heights.size).astype(int))
        lines += ax.plot(efforts, heights, label=label, markevery=marked.tolist(), **_style(index))
    ax.set_yscale("log" if is_log else "linear")
    ax.locator_params(axis="x", integer=True)
    ylabel = _HEIGHTS[y] if f_min is None else "Objective above its minimum"
    _finish(ax, lines, _EFFORTS[x], ylabel)
    if is_single and (legend := ax.get_legend()):
        legend.remove()
    return ax
