"""What a user waits for in a new Python process."""

import os
import subprocess
import sys
import tempfile

_ROSENBROCK = """
from scipy.optimize import minimize, rosen, rosen_der
result = minimize(rosen, [-1.2, 1.0], jac=rosen_der, method={method})
raise SystemExit(0 if result.success else result.message)
"""

IMPORT = {"auto": "import scipy_cgx", "SciPy-CG": "import scipy.optimize"}
FIRST_SOLVE = {
    "auto": IMPORT["auto"] + _ROSENBROCK.format(method="scipy_cgx.auto"),
    "SciPy-CG": _ROSENBROCK.format(method="'CG'"),
}


def run(code: str, **variables: str) -> None:
    subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True)


def run_with_cold_cache(code: str) -> None:
    with tempfile.TemporaryDirectory() as empty:
        run(code, NUMBA_CACHE_DIR=empty)
