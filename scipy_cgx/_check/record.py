"""What Python remembers from one check to the next. It is stored in results, by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from .._hessian.stretch import Stretch, read_stretch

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

    def name(self, verdict: Any, ignored: list[int], running_off: list[int]) -> None:
        """Add to the variables that this check has named."""
        if not verdict.has_names:
            self.ignored = self.running_off = ()
        self.ignored = [*self.ignored, *ignored]
        self.running_off = [*self.running_off, *running_off]
        verdict.has_names = bool(self.ignored or self.running_off)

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
                setattr(self, field.name, read_stretch(value) if field.name == "stretch" else value)
