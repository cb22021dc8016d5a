"""Fit a ridge-penalised logistic regression to scikit-learn's breast cancer data."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit
from sklearn.datasets import load_breast_cancer  # type: ignore[import-untyped]

import scipy_cgx as cgx

Array = NDArray[np.float64]
PENALTY = 1.0  # scikit-learn's 1 / C
GTOL = 1e-6


def loss(w: Array, features: Array, labels: Array) -> tuple[float, Array]:
    """The mean loss and its gradient. The last weight is the intercept, which is not penalised."""
    slopes, scores = w[:-1], features @ w[:-1] + w[-1]
    total = (np.logaddexp(0, scores) - labels * scores).sum() + PENALTY * slopes @ slopes / 2
    errors = expit(scores) - labels
    gradient = np.append(errors @ features + PENALTY * slopes, errors.sum())
    return total / labels.size, gradient / labels.size


def main() -> dict[str, OptimizeResult]:
    features, labels = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    w0, data = np.zeros(features.shape[1] + 1), (features, labels)
    results = {
        name: minimize(loss, w0, data, method, jac=True, options={"gtol": GTOL, **options})
        for name, method, options in [("auto", cgx.auto, {}), ("L-BFGS-B", "L-BFGS-B", {"ftol": 0})]
    }
    for name, result in results.items():
        print(f"{name:9}{result.nfev:4} calls, loss {result.fun:.8f}, success {result.success}")
    return results


if __name__ == "__main__":
    main()
