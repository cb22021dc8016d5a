"""What a run remembers of its factored Hessian. It is stored in results, by name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(eq=False)
class Stretch:
    """The part of a run that one Hessian preconditions. A record's own is replaced, not changed."""

    hessian: Sequence[Any] = ()  # a CSR matrix's values, columns and row starts, while it is in use
    free: Any = None  # which variables were not on an active bound
    stencil: Sequence[Sequence[int]] = ()  # a `Stencil`'s fields, once it is verified
    origin: str = ""  # of the latest Hessian that was used: a key of `messages.PRECONDITIONED`
    products: int = 0  # that it took
    # At the stretch's start
    nfev: int = 0
    f: float = math.inf
    predicted: float = math.inf
    strikes: int = 0  # stretches in a row that did not pay
    # Before the first of them
    plain_rate: float = 0.0  # the fall of f in a call
    plain_scale: float = 1.0  # this and the next are the fields of `Pairs`
    plain_evidence: float = 0.0

    def matrix(self) -> Any:
        return sparse.csr_array(tuple(self.hessian), 2 * self.free.shape)


def read_stretch(stored: Mapping[str, Any]) -> Stretch:
    known = {field.name: stored[field.name] for field in fields(Stretch) if field.name in stored}
    stretch = Stretch(**known)
    if stretch.hessian:
        stretch.free = np.asarray(stretch.free, bool)
        stretch.matrix().check_format()  # compiled code will index memory with it
    return stretch
