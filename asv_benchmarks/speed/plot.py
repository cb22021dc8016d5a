"""The plot of whole-solve time against n."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

# Lines and markers alone tell the solvers apart, so the plot survives greyscale: ours are solid
# and filled, the peers broken and hollow. Each is a label, a marker and line, and a colour.
PEERS = {
    "SciPy-CG": ("SciPy CG", "v--", "#d55e00"),
    "L-BFGS-B": ("SciPy L-BFGS-B", "D:", "#7a3b10"),
    "CG_DESCENT-11": ("CG_DESCENT, memory 11", "P-.", "#444444"),
    "CG_DESCENT-0": ("CG_DESCENT, memory 0", "X--", "#8c8c8c"),
}
# Twelve curves would hide one another, so each panel has some of ours, and the same peers.
PANELS = {
    "auto": {
        "auto": ("auto", "o-", "#000000"),
        "auto-0": ("auto, memory=0", "s-", "#0072b2"),
        "auto-0-jit": ("auto, memory=0, jitted objective", "^-", "#56b4e9"),
    },
    "The papers' methods, with rescale=False": {
        "smr": ("smr", "o-", "#009e73"),
        "ras": ("ras", "s-", "#7fb800"),
        "spdy": ("spdy", "^-", "#3d1a9e"),
        "cgbb": ("cgbb", "<-", "#aa4499"),
        "hybrid": ("hybrid", ">-", "#c9a400"),
    },
}


def save_times(times: Mapping[int, Mapping[str, float]], path: Path) -> None:
    """`times[n][solver]` is in seconds."""
    figure = Figure(figsize=(11, 5), layout="constrained")
    panels, sizes = figure.subplots(1, len(PANELS), sharey=True), sorted(times)
    for axes, (title, ours) in zip(panels, PANELS.items(), strict=True):
        for solver, (label, line, colour) in (PEERS | ours).items():
            if solver in times[sizes[0]]:
                axes.loglog(
                    sizes,
                    [times[n][solver] for n in sizes],
                    line,
                    label=label,
                    color=colour,
                    markerfacecolor=colour if solver in ours else "white",
                    markersize=6,
                )
        axes.set(title=title, xlabel="Variables, n")
        axes.grid(color="0.9")
        axes.legend(handlelength=4, fontsize="small", loc="upper left")
    panels[0].set_ylabel("Whole solve, seconds (lower is better)")
    figure.suptitle("Time to minimise a cheap separable quartic to gtol=1e-6, on one core")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
