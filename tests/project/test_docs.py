"""The README and the docs: their code runs, their links lead somewhere, and nothing is left out."""

import os
import re
from pathlib import Path

import pytest
from support import run_python

import scipy_cgx as cgx
from scipy_cgx._front.arguments.options import OPTION_NAMES
from scipy_cgx._front.results.messages import OUTCOMES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def code(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text(page), re.M | re.S))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(code, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs_from_top_to_bottom(page, tmp_path):
    strict = {"PYTHONWARNINGS": "error::RuntimeWarning,error::UserWarning", "MPLBACKEND": "agg"}
    run_python(code(page), cwd=tmp_path, env=os.environ | strict)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


@pytest.mark.parametrize(
    ("page", "names"),
    [("reference.md", [*OPTION_NAMES, *OUTCOMES]), ("methods.md", list(cgx.methods))],
)
def test_everything_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in text(ROOT / "docs" / page)] == []


def test_the_readme_lists_every_page_once():
    listed = re.findall(r"^\| \[.*?\]\(docs/(\S+\.md)\) \|", text(PAGES[0]), re.M)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_the_files_that_the_internals_name_exist():
    folders = "scipy_cgx", "tests", "docs", "asv_benchmarks/cutest"
    paths = [f"{path.as_posix()}/" for folder in folders for path in (ROOT / folder).rglob("*")]
    named = re.findall(r"`([\w/]+(?:\.py|\.md|/))`", text(ROOT / "docs" / "internals.md"))
    assert named
    assert [n for n in named if not any(f"/{n.rstrip('/')}/" in path for path in paths)] == []
