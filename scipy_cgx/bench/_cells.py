"""Numbers in a CSV file, as a spreadsheet in any locale may have saved them."""

import math
import re
from collections.abc import Iterable

_MISSING = ("", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-")
_INFINITE = re.compile(r"[-+]?inf(inity)?")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it."""
    text = cell.lower().replace("\u2212", "-")
    if text in _MISSING or _INFINITE.fullmatch(text):
        return dict.fromkeys(_PATTERNS, math.nan if text in _MISSING else float(text))
    return {
        mark: float(re.sub(rf"[^-+e\d{mark}]", "", text).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def decimal_mark(cells: Iterable[str], default: str) -> str | None:
    """The mark of the cells that can be read one way only, or None if they disagree."""
    marks = {next(iter(found)) for found in map(_readings, cells) if len(found) == 1}
    return None if len(marks) > 1 else marks.pop() if marks else default


def read_float(cell: str, mark: str | None) -> float:
    found = _readings(cell)
    if not found:
        raise ValueError("is not a number")
    if mark in found:
        return found[mark]
    if len(set(map(repr, found.values()))) > 1:
        raise ValueError("could be read two ways: save numbers without thousands separators")
    return found.popitem()[1]


def read_count(cell: str, mark: str | None) -> int | None:
    value = read_float(cell, mark)
    if math.isnan(value):
        return None
    if value < 0 or not value.is_integer():
        raise ValueError("is not a count")
    return int(value)
