"""Remove the noise from a photograph by total variation, keeping every pixel between 0 and 1.

python denoise.py [picture.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import Bounds, OptimizeResult, minimize
from sklearn.datasets import load_sample_image  # type: ignore[import-untyped]

import scipy_cgx as cgx

Array = NDArray[np.float64]
NOISE = 0.1
WEIGHT = 0.06  # of the total variation
SMOOTHING = 0.01  # rounds off its corner at zero, so that it has a gradient
GTOL = 1e-5
CREDIT = "From a photograph by danielbuechele on Flickr, CC BY 2.0"


def photographs() -> tuple[Array, Array]:
    """A grey photograph, and a noisy copy."""
    grey = load_sample_image("china.jpg")[20:340, 40:360].mean(axis=2) / 255
    clean = grey.reshape(160, 2, 160, 2).mean(axis=(1, 3))
    return clean, clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)


def energy(pixels: Array, noisy: Array) -> tuple[float, Array]:
    image = pixels.reshape(noisy.shape)
    down = np.diff(image, axis=0, append=image[-1:])
    across = np.diff(image, axis=1, append=image[:, -1:])
    steepness = np.sqrt(down**2 + across**2 + SMOOTHING**2)
    divergence = np.diff(down / steepness, axis=0, prepend=0)
    divergence += np.diff(across / steepness, axis=1, prepend=0)
    misfit = image - noisy
    return (misfit**2).sum() / 2 + WEIGHT * steepness.sum(), (misfit - WEIGHT * divergence).ravel()


def save(images: dict[str, Array], path: str) -> None:
    figure = Figure(figsize=(6.6, 2.7), layout="constrained")
    for ax, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        ax.set(title=title, xticks=[], yticks=[])
    figure.supxlabel(CREDIT, fontsize="x-small")
    figure.savefig(path)


def main(path: str = "denoise.png") -> dict[str, OptimizeResult]:
    clean, noisy = photographs()
    x0, box = noisy.clip(0, 1).ravel(), Bounds(0, 1)
    results = {
        name: minimize(energy, x0, (noisy,), method, jac=True, bounds=box, options=options)
        for name, method, options in [
            ("auto", cgx.auto, {"gtol": GTOL}),
            ("L-BFGS-B", "L-BFGS-B", {"gtol": GTOL, "ftol": 0}),
        ]
    }
    for name, result in results.items():
        print(f"{name:9}{result.nfev:4} calls, energy {result.fun:.6f}, success {result.success}")
    denoised = results["auto"].x.reshape(clean.shape)
    save({"Original": clean, "Noisy": noisy, "Denoised": denoised}, path)
    print(f"Saved {path}")
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
