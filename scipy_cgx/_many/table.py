"""The results, a row for each problem."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from .._differences.workspace import covariance
from .._front.results import messages
from .._state import CONVERGED, FLAT, RUNNING
from .driver import UNRESOLVED_MINIMUM
from .problems import Problems

RAISED = 4  # the status of a problem whose objective raised an exception
_FIGURES = "x", "jac", "fun", "nit", "nfev", "njev"
_DESCRIBED = -1  # in the place of an ending: the row's status, reason and message are set
_REASONS = {CONVERGED: "gtol", FLAT: "ftol", UNRESOLVED_MINIMUM: "minimum"}


class Table(NamedTuple):
    x: NDArray[Any]
    jac: NDArray[Any]
    fun: NDArray[np.float64]
    nit: NDArray[np.int64]
    nfev: NDArray[np.int64]
    njev: NDArray[np.int64]
    status: NDArray[np.int64]
    reason: NDArray[np.object_]  # rows share these strings, so each takes a word
    message: NDArray[np.object_]
    hess_inv: NDArray[np.float64]
    ending: NDArray[np.int64]  # the loop's own status, where the driver has filled the row

    @classmethod
    def blank(cls, problems: Problems, hessian_order: int) -> "Table":
        starts, size = problems.starts, problems.size
        dtype = complex if starts.dtype.kind == "c" else float
        x, jac = (np.full(starts.shape, math.nan, dtype) for _ in range(2))
        nit, nfev, njev, status = (np.zeros(size, np.int64) for _ in range(4))
        reason, message = np.empty(size, object), np.empty(size, object)
        fun, ending = np.full(size, math.nan), np.full(size, RUNNING, np.int64)
        hess_inv = np.full((size, hessian_order, hessian_order), math.nan)
        return cls(x, jac, fun, nit, nfev, njev, status, reason, message, hess_inv, ending)

    def part(self, span: slice) -> "Table":
        """A view."""
        return Table._make(column[span] for column in self)

    def copy_from(self, other: "Table") -> None:
        for column, source in zip(self, other, strict=True):
            column[...] = source

    @property
    def finished(self) -> int:
        return int(np.count_nonzero(self.ending != RUNNING))

    def put(self, k: int, result: OptimizeResult) -> None:
        self._put_figures(k, result)
        self._describe(k, result["reason"], result["status"], result["message"])
        if self.hess_inv.size and "hess_inv" in result and result["hess_inv"].measured:
            self.hess_inv[k] = result["hess_inv"].todense()

    def describe_driven(self, rescaled_at: Any, curvatures: Any, lower: Any, upper: Any) -> None:
        """Finish the driver's rows. In the place of `hess_inv` it has left the check's model."""
        rows = np.flatnonzero((self.ending != RUNNING) & (self.ending != _DESCRIBED))
        if curvatures.size:
            is_fixed = np.broadcast_to(lower == upper, curvatures.shape)[rows]
            self.hess_inv[rows] = covariance(self.hess_inv[rows], curvatures[rows], is_fixed)
        is_on_bound = (self.x <= lower) | (self.x >= upper)
        facts = np.c_[self.ending[rows], rescaled_at[rows], is_on_bound[rows]]
        keys = np.ascontiguousarray(facts).view(f"V{8 * facts.shape[1]}").ravel()
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        words = np.empty((firsts.size, 2), object)
        for kind, (ending, at, *on_bound) in enumerate(facts[firsts].tolist()):
            message = messages.OUTCOMES[_REASONS[ending]][1]
            message += messages.UNRESOLVED_GRADIENT * (ending == UNRESOLVED_MINIMUM)
            message += messages.word_on_bounds(on_bound) + messages.word_on_rescaling(at)
            words[kind] = _REASONS[ending], message
        self._describe(rows, words[kinds, 0], 0, words[kinds, 1])

    def put_error(self, k: int, error: BaseException) -> None:
        """The row gets the best point, if there was one."""
        if best := vars(error).pop("partial_result", None):
            self._put_figures(k, best)
        if isinstance(error, Exception):
            self._describe(k, "exception", RAISED, f"{type(error).__name__}: {error}")

    def _put_figures(self, k: int, result: OptimizeResult) -> None:
        for column, name in zip(self, _FIGURES, strict=False):
            column[k] = result[name]

    def _describe(self, rows: Any, reason: Any, status: int, message: Any) -> None:
        self.reason[rows], self.status[rows], self.message[rows] = reason, status, message
        self.ending[rows] = _DESCRIBED

    def result(self, cut_short_by: str) -> OptimizeResult:
        """`cut_short_by` is the reason for rows that were not begun, or that the clock ended."""
        unfinished = (self.ending == RUNNING) | (self.reason == "maxtime")
        status, message = messages.OUTCOMES[cut_short_by]
        self._describe(unfinished, cut_short_by, status, message)
        self.message[unfinished & (self.nfev == 0)] = "The problem was not begun."
        columns = self._asdict()
        del columns["ending"]
        if not self.hess_inv.shape[1]:
            del columns["hess_inv"]
        return OptimizeResult(success=self.status == 0, **columns)
