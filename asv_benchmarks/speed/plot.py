"""The plot of whole-solve time against n."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

# Lines and markers alone tell the solvers apart, so the plot survives greyscale: ours are solid
# and filled, the peers broken and hollow.
STYLES = {
    "SciPy-CG": ("SciPy CG", "v--", "#b35806"),
    "L-BFGS-B": ("SciPy L-BFGS-B", "D:", "#b35806"),
    "CG_DESCENT-11": ("CG_DESCENT, memory 11", "P-.", "#555555"),
    "CG_DESCENT-0": ("CG_DESCENT, memory 0", "X--", "#555555"),
    "auto": ("auto", "o-", "#000000"),
    "auto-0": ("auto, memory=0", "s-", "#08519c"),
    "auto-0-jit": ("auto, memory=0, jitted objective", "^-", "#4292c6"),
}


def save_times(times: Mapping[int, Mapping[str, float]], path: Path) -> None:
    """`times[n][solver]` is in seconds."""
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    sizes = sorted(times)
    for solver, (label, line, colour) in STYLES.items():
        if solver in times[sizes[0]]:
            axes.loglog(
                sizes,
                [times[n][solver] for n in sizes],
                line,
                label=label,
                color=colour,
                markerfacecolor=colour if solver.startswith("auto") else "white",
                markersize=7,
            )
    axes.set(
        title="Time to minimise a cheap separable quartic, on one core",
        xlabel="Variables, n",
        ylabel="Whole solve, seconds (lower is better)",
    )
    axes.grid(color="0.9")
    axes.legend(handlelength=4)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
