"""CUTEst problems, from their JAX translations in sif2jax, compiled once and kept on disk."""

import functools
import importlib.util
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy.optimize import Bounds

from ..benchmarks.common.solvers import Vector

FOLDER = Path(__file__).parent
CACHE = FOLDER.parent / ".asv" / "cutest"


@dataclass(frozen=True)
class Problem:
    name: str
    value_and_gradient: Callable[[Vector], tuple[float, Vector]]
    x0: Vector
    bounds: Bounds | None = None


def names(kind: str) -> list[str]:
    """`kind` is "unconstrained" or "bounded"."""
    return (FOLDER / f"{kind}.txt").read_text().split()


@functools.cache
def _jax() -> ModuleType:
    # One thread fixes the order of sums, and so the counts of calls.
    os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false")
    import jax
    import jax.experimental.serialize_executable

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    return jax


def _compile(kind: str, name: str) -> bytes:
    jax = _jax()
    import sif2jax  # slow, so a warm cache never imports it

    catalogue = getattr(sif2jax, f"{kind}_minimisation_problems")
    source = {entry.name: entry for entry in catalogue}[name]
    x0, args, limits = np.array(source.y0, dtype=float), source.args, None
    if kind == "bounded":
        limits = np.array(source.bounds, dtype=float)
        x0 = x0.clip(*limits)
    function = jax.jit(jax.value_and_grad(lambda x: source.objective(x, args)))
    machine_code = jax.experimental.serialize_executable.serialize(function.lower(x0).compile())
    return pickle.dumps((machine_code, x0, limits))


def load(kind: str, name: str) -> Problem:
    if importlib.util.find_spec("sif2jax") is None:
        raise SystemExit('The CUTEst problems need sif2jax: run `pip install ".[cutest]"`.')
    path = CACHE / f"sif2jax-{version('sif2jax')}-jax-{version('jax')}" / kind / f"{name}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")  # Ctrl-C must not leave half a file
        unfinished.write_bytes(_compile(kind, name))
        unfinished.replace(path)
    serializer = _jax().experimental.serialize_executable
    machine_code, x0, limits = pickle.loads(path.read_bytes())
    function = serializer.deserialize_and_load(*machine_code)

    def value_and_gradient(x: Vector) -> tuple[float, Vector]:
        f, g = function(np.array(x))
        return float(f), np.array(g)

    return Problem(name, value_and_gradient, x0, None if limits is None else Bounds(*limits))
