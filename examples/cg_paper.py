"""A paper's whole experiment: compare a new formula for beta with its rivals on CUTEst problems,
and make a table and performance profiles.

pip install ".[bench,cutest,cg-descent]"
"""

from pathlib import Path

import numpy as np

import scipy_cgx as cgx
from scipy_cgx import bench, problems


def new_beta(g: np.ndarray, g_prev: np.ndarray, d_prev: np.ndarray, y: np.ndarray) -> float:
    """Hestenes and Stiefel's beta, kept between zero and Dai and Yuan's beta."""
    return max(0, min(g @ y, g @ g) / (d_prev @ y))


def main() -> None:
    # Rules differ in their default search and restarts. Set both, so that only the formulas differ.
    shared = {"line_search": "strong-wolfe", "c1": 1e-4, "c2": 0.1, "restart": "powell"}
    methods = {
        "New": (cgx.from_beta(new_beta), shared),
        "SMR": (cgx.smr, shared),
        "SPDY": (cgx.spdy, shared),
        "CG_DESCENT": "CG_DESCENT",
    }
    suite = problems.suite("cutest", max_n=10)
    runs = bench.compare(methods, suite, norm=np.inf, maxiter=2000, output="runs.csv")
    Path("table.tex").write_text(bench.paper_table(runs, markup="latex").to_latex(longtable=True))
    for cost in "nit", "nfev", "njev", "cpu_seconds":
        bench.plot_profile(runs, cost).figure.savefig(f"profile-{cost}.pdf")
    print(bench.summary(runs, "SPDY").round(2).to_string())


if __name__ == "__main__":
    main()
