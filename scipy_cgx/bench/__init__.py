"""Comparing methods on problems, and drawing the outcome.

The table needs pandas and the plots need matplotlib. Each is imported on first use.
"""

from ._compare import compare, read_runs
from ._paper_table import paper_table
from ._plots import plot_convergence, plot_profile
from ._summary import summary

__all__ = ["compare", "paper_table", "plot_convergence", "plot_profile", "read_runs", "summary"]
