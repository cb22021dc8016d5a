"""Fit a Poisson regression to data that stays on Dask's workers. Only short vectors travel."""

import numpy as np
from distributed import Client, Future, LocalCluster
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, minimize

import scipy_cgx as cgx

Array = NDArray[np.float64]
Shard = tuple[Array, Array]
SHARDS, ROWS, FEATURES = 4, 20_000, 20
TRUE_WEIGHTS = np.linspace(-0.3, 0.3, FEATURES)


def load_shard(index: int) -> Shard:
    """Make up features and counts. Real code would read its own part of the data here."""
    random = np.random.default_rng(index)
    features = random.standard_normal((ROWS, FEATURES))
    return features, random.poisson(np.exp(features @ TRUE_WEIGHTS)).astype(float)


def shard_loss(shard: Shard, weights: Array) -> tuple[float, Array]:
    features, counts = shard
    scores = features @ weights
    rates = np.exp(scores)
    return (rates - counts * scores).mean(), (rates - counts) @ features / counts.size


def loss(weights: Array, client: Client, shards: list[Future]) -> tuple[float, Array]:
    # Dask runs each task where its shard is. A fixed order of summing makes the run repeatable.
    tasks = [client.submit(shard_loss, shard, weights, pure=False) for shard in shards]
    values, gradients = zip(*client.gather(tasks), strict=True)
    return np.mean(values), np.mean(gradients, axis=0)


def main(client: Client) -> OptimizeResult:
    shards = client.map(load_shard, range(SHARDS))
    result = minimize(loss, np.zeros(FEATURES), (client, shards), cgx.auto, jac=True)
    error = abs(result.x - TRUE_WEIGHTS).max()
    print(f"{result.nfev} calls, success {result.success}, weights within {error:.3f} of the truth")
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
        Client(cluster) as client,
    ):
        main(client)
