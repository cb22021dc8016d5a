"""Opening a state that release 0.4.0 stored. Some of its fields had other names.

It has no first gradient, so the stopping rule cannot hold for it, and the run ends when it has
doubled its calls without significant progress.
"""

from collections.abc import Mapping
from typing import Any

_RENAMED = {
    "check.enough": "check.trigger_fall",
    "check.has_strayed": "check.needs_last_call",
    "check.looks": "check.diagonal_probes",
    "check.opening": "check.first_step",
    "check.outlasts_noise": "check.is_polishing",
    "check.polished_from": "check.polish_gnorm",
    "direction.may_release": "search.aims_at_bounds",
    "direction.some_held": "direction.some_active",
    "pairs.is_generous": "pairs.has_large_scaling",
    "search.aims_at_bounds": "",  # it was a copy of `direction.may_release`, and lagged behind it
    "search.is_held": "search.ends_at_radius",
}


def migrate(state: Mapping[str, Any]) -> dict[str, Any]:
    """The same state in format 5."""
    return {**state, "format": 5, "fields": [_RENAMED.get(name, name) for name in state["fields"]]}
