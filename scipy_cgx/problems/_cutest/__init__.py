"""CUTEst problems, from their JAX translations in sif2jax.

Importing sif2jax takes over a minute and changes JAX's settings. So `export.py` does that in a
process of its own, and leaves each problem in the cache as a portable JAX program.
"""

import functools
import importlib.metadata
import importlib.resources
import importlib.util
import io
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..._extras import missing, require
from ..._numba import cache
from .._problem import Problem, Vector


def listed(kind: str) -> dict[str, int]:
    """The n of each problem in the suite that is "unconstrained", or "bounded"."""
    lines = (importlib.resources.files(__name__) / f"{kind}.txt").read_text().splitlines()
    return {name: int(n) for name, n in map(str.split, lines)}


@functools.cache  # here, so that a problem can be pickled, and a worker compiles it once
def _compiled(program: bytes) -> Any:
    jax = require("jax", "cutest")
    return jax.jit(jax.export.deserialize(bytearray(program)).call), jax.devices("cpu")[0]


def _value_and_gradient(program: bytes, x: Vector) -> tuple[float, Vector]:
    jax = require("jax", "cutest")
    function, processor = _compiled(program)
    with jax.enable_x64(True), jax.default_device(processor):
        f, g = function(np.array(x, dtype=float))
    return float(f), np.asarray(g)


def _folder() -> Path:
    if importlib.util.find_spec("sif2jax") is None:
        raise missing("sif2jax", "cutest")
    if not cache.folders():
        raise OSError("there is no home folder for the cache. Set NUMBA_CACHE_DIR to a folder.")
    versions = (f"{name}-{importlib.metadata.version(name)}" for name in ("sif2jax", "jax"))
    return cache.folders()[0] / "-".join(versions)


def _export(folder: Path, names: Sequence[str]) -> None:
    cache.require_writable(folder / names[0])
    print(f"scipy_cgx: preparing CUTEst in {folder}, once. This takes minutes.", file=sys.stderr)
    command = [sys.executable, "-m", f"{__name__}.export", str(folder), *names]
    ended = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if ended.returncode:
        raise OSError(f"sif2jax failed with status {ended.returncode}:\n{ended.stderr}")


def _problem(name: str, stored: bytes | None) -> Problem:
    if stored is None:
        raise ValueError(f"sif2jax has no problem {name!r} that is unconstrained or only bounded")
    arrays = np.load(io.BytesIO(stored))
    fun = functools.partial(_value_and_gradient, arrays["program"].tobytes())
    return Problem(name, fun, arrays["x0"], jac=True, bounds=Bounds(*arrays["limits"]))


def load(names: Sequence[str]) -> list[Problem]:
    folder = _folder()
    if absent := [name for name in names if cache.read(folder / name) is None]:
        _export(folder, absent)
    return [_problem(name, cache.read(folder / name)) for name in names]


def cutest(name: str) -> Problem:
    """Any CUTEst problem in sif2jax whose only constraints are bounds, such as "BARD"."""
    if not (isinstance(name, str) and name.isascii() and name.replace("_", "").isalnum()):
        raise ValueError(f"a CUTEst problem has a name such as 'BARD', not {name!r:.60}")
    return load([name.upper()])[0]
