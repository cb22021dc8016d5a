"""Warnings, and the summary that `disp` prints."""

import difflib
import sys
import warnings
from collections.abc import Collection, Sequence

from scipy.optimize import OptimizeResult, OptimizeWarning

_BETWEEN = "scipy_cgx._", "scipy.optimize._"
_COUNTS = {
    "nit": "Iterations",
    "nfev": "Function evaluations",
    "njev": "Gradient evaluations",
    "nhev": "Hessian evaluations",
}


def warn(message: str) -> None:
    """Warn at the line that called SciPy, or this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_BETWEEN):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)


def warn_of_unknown(options: Sequence[str], known: Collection[str]) -> None:
    """It begins with SciPy's words, which callers' filters look for."""
    message = f"Unknown solver options: {', '.join(options)}"
    guesses = [
        f"'{nearest}' instead of '{name}'"
        for name in options
        for nearest in difflib.get_close_matches(name.lower(), known, n=1)
    ]
    warn(f"{message}. Did you mean {', and '.join(guesses)}?" if guesses else message)


def display(result: OptimizeResult) -> None:
    (print if result.success else warn)(result.message)
    print(f"         Current function value: {result.fun:f}")
    for key, label in _COUNTS.items():
        if key in result:
            print(f"         {label}: {result[key]}")
