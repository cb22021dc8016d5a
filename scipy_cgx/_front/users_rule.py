"""A rule that the user wrote in Python, and what it asks for."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

EXTRAS = ("s", "y", "step", "f", "f_prev", "nit")
_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


@dataclass(frozen=True)
class UsersRule:
    fn: Callable[..., Any]
    gives_direction: bool
    # What it wants beyond the three vectors. Those that it cannot take by keyword come first.
    extras: tuple[str, ...]
    positional: int


def read_rule(fn: Any, gives_direction: bool) -> UsersRule:
    if not callable(fn):
        raise TypeError(f"fn must be a function of (g, g_prev, d_prev), not {fn!r}")
    try:
        signature = inspect.signature(fn)
    except (TypeError, ValueError):  # a builtin may not say
        return UsersRule(fn, gives_direction, (), 0)
    parameters = list(signature.parameters.values())
    vectors = [each for each in parameters if each.kind in _POSITIONAL][:3]
    wanted = [
        each
        for each in parameters
        if each not in vectors and each.name in EXTRAS and each.default is each.empty
    ]
    extras = tuple(each.name for each in wanted)
    positional = sum(each.kind is each.POSITIONAL_ONLY for each in wanted)
    try:
        signature.bind(*[None] * (3 + positional), **dict.fromkeys(extras[positional:]))
    except TypeError:
        raise TypeError(
            f"fn must take (g, g_prev, d_prev), and may also take any of {', '.join(EXTRAS)}. "
            f"Its parameters are {signature}"
        ) from None
    return UsersRule(fn, gives_direction, extras, positional)
