"""What a run remembers from one check to the next. It is stored in results, by name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from .decision import PROMISED_GTOL
from .model import Model
from .point import Vector


@dataclass(eq=False)
class Stretch:
    """The part of a run that one Hessian preconditions. A record's own is replaced, not changed."""

    hessian: Sequence[Any] = ()  # a CSR matrix's values, columns and row starts, while it is in use
    free: Any = None  # which variables no bound held
    stencil: Sequence[Sequence[int]] = ()  # a `Stencil`'s fields, once it is verified
    origin: str = ""  # of the latest Hessian that was used: "found", "declared" or "given"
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
        return sparse.csr_matrix(tuple(self.hessian), 2 * self.free.shape)


_NO_STRETCH = Stretch()


@dataclass
class Record:
    start: Vector | None = None  # x0, unless the check works in the loop's rows alone
    intervals: Vector | None = None
    noise: float = 0.0
    noise_at: float = math.nan  # f where that was measured, rather than assumed
    landmark: Vector | None = None  # the first checked x since f last fell by much
    landmark_f: float = math.inf
    # Of the latest check
    f: float = math.inf
    predicted: float = math.inf
    gradient_error: float = 0.0
    stalls: int = 0
    was_refuted: bool = False
    model: Model | None = None
    model_lasts_to: int = -1  # the count of iterations after its Newton step
    # How the loop goes on
    gtol: float = PROMISED_GTOL
    polished_from: float = math.inf  # the gradient's norm
    stretch: Stretch = _NO_STRETCH
    # Of `hess` and `hessp`
    nhev: int = 0
    dropped: Sequence[str] = ()
    # How the run ended
    verdict: str = ""  # the name of an `Outcome` in lower case, or "unchecked"
    ended_at: int = -1  # the count of calls, under the default stop
    ignored: Sequence[int] = ()
    running_off: Sequence[int] = ()
    has_strayed: bool = False  # the last call may not have been at x

    @property
    def is_minimum(self) -> bool:
        return self.verdict in ("minimum", "asymptote")

    def stored(self) -> dict[str, Any]:
        """In plain values, less those that a fresh record has too."""
        stored = {name: value for name, value in vars(self).items() if value is not _FRESH[name]}
        if self.model:
            stored["model"] = self.model._asdict()
        if "stretch" in stored:
            stored["stretch"] = vars(self.stretch)
        return stored | {"verdict": self.verdict}  # SciPy cannot print an empty dict

    def take_up(self, stored: Mapping[str, Any]) -> None:
        """From `stored`, whose arrays may have become lists. What it lacks stays as it is."""
        for field in fields(self):
            if (value := stored.get(field.name)) is not None:
                setattr(self, field.name, _READERS.get(field.name, lambda plain: plain)(value))


_FRESH = vars(Record())


def _model(stored: Mapping[str, Any]) -> Model:
    kinds = {"free": int, "is_resolved": bool, "is_negative": bool}
    model = Model(*(np.asarray(stored[name], kinds.get(name, float)) for name in Model._fields))
    return model._replace(basis=model.basis.reshape(2 * [model.free.size]))


def _stretch(stored: Mapping[str, Any]) -> Stretch:
    known = {field.name: stored[field.name] for field in fields(Stretch) if field.name in stored}
    stretch = Stretch(**known)
    if stretch.hessian:
        stretch.free = np.asarray(stretch.free, bool)
        stretch.matrix().check_format()  # compiled code will index memory with it
    return stretch


def _vector(stored: Any) -> Vector:
    return np.asarray(stored, float)


_READERS: dict[str, Any] = dict.fromkeys(["start", "intervals", "landmark"], _vector)
_READERS |= {"model": _model, "stretch": _stretch}
