"""Denoise an image by total variation while it, and all of the solver's vectors, stay on Dask's
workers. Usage: python dask_arrays.py [side], for side x side unknowns."""

import sys

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

import scipy_cgx as cgx

Block = NDArray[np.float64]
NOISE, WEIGHT, SMOOTHING = 0.2, 0.2, 0.05


def make_images(side: int) -> tuple[da.Array, da.Array]:
    """Rings, and the same with noise. Real code would open a Zarr store here."""
    axis = da.linspace(-1, 1, side, chunks=min(side // 2, 1024))
    clean = (da.cos(12 * da.hypot(axis[:, None], axis)) > 0).astype(float)
    noise = da.random.default_rng(0).standard_normal(clean.shape, chunks=clean.chunks)
    return clean, (clean + NOISE * noise).persist()


def variation(padded: Block) -> Block:
    """Each pixel's share of the smoothed total variation, and the gradient, for a block that
    includes a border of one pixel from its neighbours."""
    down, right = np.diff(padded, axis=0)[:, :-1], np.diff(padded, axis=1)[:-1]
    size = np.sqrt(down**2 + right**2 + SMOOTHING**2)
    slope = -np.diff(down / size, axis=0)[:, 1:] - np.diff(right / size, axis=1)[1:]
    return np.stack([size[1:, 1:], slope])


def energy(image: da.Array, noisy: da.Array) -> tuple[da.Array, da.Array]:
    # Both results are lazy. The solver computes them together, and fetches only the value.
    padded = da.overlap.overlap(image, depth=1, boundary="nearest")
    size, slope = padded.map_blocks(variation, new_axis=0, chunks=(2, *image.chunks), dtype=float)
    misfit = image - noisy
    return (misfit**2 / 2 + WEIGHT * size).sum(), misfit + WEIGHT * slope


def main(side: int = 2048, gtol: float = 1e-3) -> OptimizeResult:
    clean, noisy = make_images(side)
    # Each step that auto stores adds two round trips to every iteration, so store none.
    result = cgx.auto(energy, noisy, (noisy,), jac=True, array_api=True, memory=0, gtol=gtol)
    error = float(da.sqrt(((result.x - clean) ** 2).mean()))
    print(f"{side * side:,} unknowns, {result.nfev} calls, success {result.success}")
    print(f"The error fell from {NOISE} to {error:.3f}. The image is still on the workers:")
    print(result.x)
    return result


if __name__ == "__main__":
    # Two processes on this machine. For a real cluster, give Client its scheduler's address.
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster),
    ):
        main(*map(int, sys.argv[1:]))
