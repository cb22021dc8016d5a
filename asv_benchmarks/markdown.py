"""Tables that can be pasted into the docs."""

from collections.abc import Iterable, Sequence

_UNITS = (1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    scale, unit = next((pair for pair in _UNITS if rounded * pair[0] >= 1), _UNITS[-1])
    return f"{rounded * scale:g} {unit}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as it comes, so a long run shows its progress."""
    print(f"{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    print()
