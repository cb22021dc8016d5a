"""What Python remembers from one check to the next. It is stored in results, by name."""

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
    free: Any = None  # which variables no bound held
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


_NO_STRETCH = Stretch()


@dataclass
class Record:
    stretch: Stretch = _NO_STRETCH
    # Of `hess` and `hessp`
    nhev: int = 0
    dropped: Sequence[str] = ()
    # For the message, if `Check.has_names`
    ignored: Sequence[int] = ()
    running_off: Sequence[int] = ()

    def name(self, exam: Any, ignored: list[int], running_off: list[int]) -> None:
        """Add to the variables that this check has named."""
        if not exam.has_names:
            self.ignored = self.running_off = ()
        self.ignored = [*self.ignored, *ignored]
        self.running_off = [*self.running_off, *running_off]
        exam.has_names = bool(self.ignored or self.running_off)

    def stored(self) -> dict[str, Any]:
        """In plain values."""
        stored = vars(self).copy()
        if stored.pop("stretch") is not _NO_STRETCH:
            stored["stretch"] = vars(self.stretch)
        return stored

    def take_up(self, stored: Mapping[str, Any]) -> None:
        """From `stored`, whose arrays may have become lists. What it lacks stays as it is."""
        for field in fields(self):
            if (value := stored.get(field.name)) is not None:
                setattr(self, field.name, _stretch(value) if field.name == "stretch" else value)


def _stretch(stored: Mapping[str, Any]) -> Stretch:
    known = {field.name: stored[field.name] for field in fields(Stretch) if field.name in stored}
    stretch = Stretch(**known)
    if stretch.hessian:
        stretch.free = np.asarray(stretch.free, bool)
        stretch.matrix().check_format()  # compiled code will index memory with it
    return stretch
