"""Importing the benchmark commands, and reading the tables that they print."""

import contextlib
import os
import sys
from pathlib import Path
from unittest import mock


@contextlib.contextmanager
def benchmarks_importable():
    """They are not installed, and their limit on BLAS threads must not reach other tests."""
    with (
        mock.patch.object(sys, "path", [str(Path(__file__).parents[2]), *sys.path]),
        mock.patch.dict(os.environ),
    ):
        yield


def tables(text):
    """Each Markdown table as a list of rows, and each row as a dict by column."""
    found = []
    for block in text.split("\n\n"):
        if block.startswith("|"):
            header, _, *rows = (line[2:-2].split(" | ") for line in block.splitlines())
            found.append([dict(zip(header, row, strict=True)) for row in rows])
    return found


def column(table, name):
    return [row[name] for row in table]
