"""A script: given a folder and names, it stores there each of those problems that sif2jax has."""

import io
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..._extras import require
from ..._numba import cache


def _arrays(jax: Any, source: Any) -> dict[str, Any]:
    x0, args = np.array(source.y0, dtype=float), source.args
    limits = np.array(getattr(source, "bounds", None) or (-np.inf, np.inf), dtype=float)
    function = jax.jit(jax.value_and_grad(lambda x: source.objective(x, args)))
    program = jax.export.export(function, platforms=["cpu"])(x0).serialize()
    return {"program": np.frombuffer(program, np.uint8), "x0": x0.clip(*limits), "limits": limits}


def main(folder: str, *names: str) -> None:
    jax = require("jax", "cutest")
    jax.config.update("jax_enable_x64", True)  # before sif2jax makes its data
    sif2jax = require("sif2jax", "cutest")
    sources = *sif2jax.unconstrained_minimisation_problems, *sif2jax.bounded_minimisation_problems
    for name, source in {source.name.upper(): source for source in sources}.items():
        if name in names:
            file = io.BytesIO()
            np.savez_compressed(file, **_arrays(jax, source))
            cache.write(Path(folder, name), file.getvalue())


if __name__ == "__main__":
    main(*sys.argv[1:])
