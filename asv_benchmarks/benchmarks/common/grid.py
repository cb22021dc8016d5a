"""Which cases the asv suite runs."""

import os

from .solvers import AUTO, PAPERS, PEERS, SOLVERS

SMOKE_VARIABLE = "CGX_SMOKE"
IS_SMOKE_RUN = bool(os.environ.get(SMOKE_VARIABLE))
EVERY_SOLVER = (*AUTO, *PAPERS, *PEERS)


def sizes(*usual: int, smoke: int = 10) -> tuple[int, ...]:
    return (smoke,) if IS_SMOKE_RUN else usual


def skip_unless_installed(solver: str) -> None:
    if not SOLVERS[solver].installed:
        raise NotImplementedError(f"{solver} is not installed")  # asv's signal for a skip
