"""Printing paragraphs and tables."""

import textwrap
from collections.abc import Iterable, Sequence

_WIDTH = 100


def say(paragraph: str, indent: str = "") -> None:
    lines = textwrap.wrap(paragraph, _WIDTH - len(indent), break_on_hyphens=False)
    print(*(indent + line for line in lines), sep="\n", flush=True)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table with its first column to the left and the others to the right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    say(title)
    for first, *others in lines:
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ")
