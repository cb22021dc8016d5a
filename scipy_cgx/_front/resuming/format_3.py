"""Opening a state that release 0.3.0 stored. Its checks kept their scalars, x0 and their model in
the dict `check`, and its run had always been free to scale its variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._differences.work import NEGATIVE, RESOLVED, UNRESOLVED
from ..._state import OUTCOMES

_SCALARS = """noise noise_at f predicted gradient_error stalls was_refuted model_lasts_to gtol
    polished_from landmark_f ended_at has_strayed"""
_KEPT = "stretch", "nhev", "dropped", "ignored", "running_off"


def _model(stored: Mapping[str, Any], n: int) -> tuple[Any, ...]:
    """Its rows were moves of the free variables alone."""
    free = np.asarray(stored["free"], int)
    rows, units = np.reshape(stored["basis"], 2 * [free.size]), np.sqrt(stored["curvatures"])
    (basis, duals), (curvatures, kinds) = np.zeros((2, free.size, n)), np.zeros((2, n))
    basis[:, free], curvatures[free] = rows, stored["curvatures"]
    duals[:, free] = np.linalg.pinv(rows * units).T * units
    resolved = np.where(stored["is_negative"], NEGATIVE, RESOLVED)
    kinds[: free.size] = np.where(stored["is_resolved"], resolved, UNRESOLVED)
    return curvatures, kinds, basis.ravel(), duals.ravel()


def migrate(state: Mapping[str, Any]) -> dict[str, Any]:
    """The same state in format 4."""
    old = {name: value for name, value in state.get("check", {}).items() if value is not None}
    scalars = dict(zip(state["fields"], state["scalars"], strict=True))
    scalars |= {f"check.{name}": old[name] for name in _SCALARS.split() if name in old}
    check, vectors = {name: old[name] for name in _KEPT if name in old}, [*state["vectors"]]
    zeros, rank = np.zeros(state["n"]), len(old["model"]["free"]) if "model" in old else -1
    curvatures, kinds, *rows = (
        _model(old["model"], zeros.size) if "model" in old else (zeros, zeros, (), ())
    )
    check["model"] = (
        np.r_[old.get("intervals", zeros), curvatures, kinds, zeros, old.get("landmark", zeros)],
        *rows,
    )
    scalars |= {
        "check.verdict": OUTCOMES.index(old.get("verdict", "")),
        "check.rank": rank,
        "check.has_intervals": "intervals" in old,
        "check.has_names": bool(old.get("ignored") or old.get("running_off")),
        "pairs.room": state["layout"]["memory"],
        "pairs.may_scale": True,
        "rows.start": len(vectors),
    }
    vectors.append(old.get("start", vectors[int(scalars["rows.x"])]))
    fields = {"fields": tuple(scalars), "scalars": list(scalars.values())}
    return {**state, **fields, "format": 4, "vectors": vectors, "check": check}
