"""The solver's folders import only downwards, in the order that `docs/internals.md` draws them."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[2]
INTERNALS = (ROOT / "docs" / "internals.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"-> (_\w+) ", INTERNALS)
ABOVE = {layer: set(LAYERS[:k]) for k, layer in enumerate(LAYERS)}
ABOVE["_state.py"] = ABOVE["_qp"]
del ABOVE["_front"]  # it hands a problem with constraints over, and is called back


def imported_folders(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{name.name}".split(".")[1] for name in node.names)


def test_no_import_runs_upwards():
    assert len(LAYERS) == 9
    upwards = {
        (str(path.relative_to(ROOT)), folder)
        for path in (ROOT / "scipy_cgx").rglob("*.py")
        for folder in imported_folders(path)
        if folder in ABOVE.get(path.relative_to(ROOT).parts[1], ())
    }
    assert not upwards
