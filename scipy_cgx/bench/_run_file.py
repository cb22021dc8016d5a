"""The CSV file of finished runs.

Every row stands alone, with its settings and format, so rows can be sorted, deleted or joined.
Those two are text, which spreadsheets do not round. The format comes last, which shows that the row
was written in full. A file is only added to, in the dialect that it has by then.

Format 2 adds the column `cpu_seconds`, which a file may lack, and puts an apostrophe before text
that a spreadsheet would take for a formula, a number or a truth value.

Format 3 adds the columns `line_search`, `c1`, `c2` and `restart`, which a file may lack too. Where
a method holds code of the user's, its `solver` ends with " #" and a digest of that code. One label
may have rows from several versions of its code, and they are kept apart.
"""

import codecs
import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._extras import require
from . import _cells, _digest
from ._table import COLUMNS, OUTCOMES, Key, Row, key, one_line

_FORMAT_PREFIX = "scipy_cgx-runs-"
_FORMAT_1, _FORMAT_2, FORMAT = (f"{_FORMAT_PREFIX}{version}" for version in (1, 2, 3))
_HEADER = [*COLUMNS, "settings", "format"]
_SINCE_FORMAT_3 = ("line_search", "c1", "c2", "restart")
_REQUIRED = [name for name in _HEADER if name not in ("cpu_seconds", *_SINCE_FORMAT_3)]
_NEVER_EMPTY = ("method", "problem", "n", "start", "outcome", "nfev", "njev", "solver", "settings")
_BOM = "\ufeff"  # Excel needs it to take a file as UTF-8
_NEW_FILE = (_BOM + ",".join(_HEADER) + "\n").encode()
# A few accents cannot tell one code page from another: Ribière would be read as Ribičre.
_ENCODINGS = ["utf_8", "utf_16_le", "utf_16_be", "cp1252"]
_NOT_ASCII = bytes(range(128, 256))
_NEEDS_APOSTROPHE = re.compile(r"[^\w\[]|\d|(true|false)$", re.IGNORECASE)
_DIGEST = re.compile(rf" #[0-9a-f]{{{_digest.LENGTH}}}$")
Cells = dict[str, str]


def _digest_in(solver: str) -> str:
    return "".join(_DIGEST.findall(solver))


class RunFile:
    """Making one reads the file, if there is one. Only `open_for` and `append` change it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"a file of runs is given by its path, not by {path!r:.60}")
        self.path = Path(path).expanduser()
        self._rows: dict[tuple[Key, str], Row] = {}  # by run and by digest, which may be empty
        self.settings: str | None = None
        self._header, self._delimiter, self._mark, self._newline = _HEADER, ",", ".", "\n"
        self._encoding = "utf_8"
        self._intact = ""  # the text, less a half-written last line
        data = self.path.read_bytes() if self.path.exists() else b""
        if not _NEW_FILE.startswith(data):
            self._read(self._decode(data))

    def _error(self, problem: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {problem}")

    def _decode(self, data: bytes) -> str:
        # A crash may have cut the last character in two. An incremental decoder holds it back.
        found = require("charset_normalizer", "bench").from_bytes(
            data.rstrip(_NOT_ASCII), cp_isolation=_ENCODINGS, threshold=math.inf
        )
        if not found:
            raise self._error('this is not text that can be read. Save it as "CSV UTF-8".')
        # Any UTF-8 is Windows-1252 too, and may score better as that. The converse is very rare.
        self._encoding = min(found, key=lambda match: match.encoding != "utf_8").encoding
        text = codecs.getincrementaldecoder(self._encoding)().decode(data)
        return text.rstrip("\0\x1a")  # padding left by a crash, or DOS's end of file

    def _read(self, text: str) -> None:
        lines = io.StringIO(text, newline="").readlines()
        if not text.removeprefix(_BOM).strip():
            self._encoding = "utf_8"
            return
        try:
            records = self._records(lines, self._find_header(lines))
        except csv.Error as error:
            raise self._error(f"this is not a CSV file ({error})") from None
        if records and not text.endswith(("\n", "\r")):
            line, cells = records[-1]
            if line == len(lines) and self._is_cut_short(cells):
                del records[-1], lines[-1]
        self._intact = "".join(lines)
        for line, cells in records:
            self._check_format(line, cells)
        if missing := [name for name in _REQUIRED if name not in self._header]:
            raise self._error(f"these columns are missing: {', '.join(missing)}")
        numbers = (cells.get(c, "") for _, cells in records for c in COLUMNS if COLUMNS[c] is float)
        mark = _cells.decimal_mark(numbers, default=".")
        self._mark = mark or "."
        for line, cells in records:
            self._keep(line, self._parse(line, cells, mark))

    def _find_header(self, lines: list[str]) -> int:
        """Learn the dialect, and return the number of lines down to the header."""
        for count, line in enumerate(lines, start=1):
            for delimiter in ",;\t|":
                names = [one_line(name).lower() for name in next(self._reader([line], delimiter))]
                if {"format", "method"} <= set(names):
                    if twice := [name for name in _HEADER if names.count(name) > 1]:
                        raise self._error(f"two columns are called {twice[0]}", count)
                    self._header, self._delimiter = names, delimiter
                    self._newline = line[len(line.rstrip("\r\n")) :] or "\n"
                    return count
        raise self._error(
            "this is not a CSV file of runs from compare: no header has 'method' and 'format'. "
            'If a spreadsheet saved it, save it as "CSV UTF-8".'
        )

    @staticmethod
    def _reader(lines: list[str], delimiter: str) -> Any:
        unmarked = (line.removeprefix(_BOM) for line in lines)
        return csv.reader(unmarked, delimiter=delimiter, skipinitialspace=True)

    def _records(self, lines: list[str], skipped: int) -> list[tuple[int, Cells]]:
        """The rows that are not blank or another header, each with the line where it starts."""
        records, line = [], skipped + 1
        reader = self._reader(lines[skipped:], self._delimiter)
        for record in reader:
            cells = dict(zip(self._header, map(one_line, record), strict=False))
            is_cut_in_quotes = line == len(lines) and lines[-1].count('"') % 2
            is_blank = not (any(cells.get(name) for name in _HEADER) or is_cut_in_quotes)
            if not is_blank and cells.get("format", "").lower() != "format":
                records.append((line, cells))
            line = skipped + reader.line_num + 1
        return records

    def _is_cut_short(self, cells: Cells) -> bool:
        lacks_cells = any(name in self._header and name not in cells for name in _HEADER)
        return lacks_cells or _FORMAT_PREFIX.startswith(cells["format"])

    def _check_format(self, line: int, cells: Cells) -> None:
        found = cells.get("format", "")
        if found.startswith(_FORMAT_PREFIX) and found.removeprefix(_FORMAT_PREFIX).isdecimal():
            if found not in (_FORMAT_1, _FORMAT_2, FORMAT):
                raise self._error(
                    f"the format is {found}, but this release reads up to {FORMAT}. "
                    "Upgrade scipy_cgx.",
                    line,
                )
        else:
            raise self._error(
                f"this is not a whole run: its format is {found!r}, not {FORMAT!r}. "
                "Mend or delete the line.",
                line,
            )

    def _parse(self, line: int, cells: Cells, mark: str | None) -> Row:
        row: Row = {}
        for name, kind in (COLUMNS | {"settings": str}).items():
            is_users = name in _SINCE_FORMAT_3 and cells["format"] != FORMAT  # as any extra column
            cell = "" if is_users else cells.get(name, "")
            try:
                if kind is str:
                    cell = cell if cells["format"] == _FORMAT_1 else cell.removeprefix("'")
                    row[name] = cell.lower() if name == "outcome" else cell
                else:
                    row[name] = (_cells.read_count if kind is int else _cells.read_float)(
                        cell, mark
                    )
                if name in _NEVER_EMPTY and row[name] in ("", None):
                    raise ValueError("must have a value")
                if name == "outcome" and row[name] not in OUTCOMES:
                    raise ValueError(f"is none of {', '.join(OUTCOMES)}")
            except ValueError as error:
                raise self._error(
                    f"{name} {cell!r} {error}. Mend or delete the line.", line
                ) from None
        return row

    def _keep(self, line: int, row: Row) -> None:
        settings = row.pop("settings")
        if self.settings not in (None, settings):
            raise self._error(
                f"this run was made with {settings}, but those above with {self.settings}. "
                "Keep them in separate files.",
                line,
            )
        self.settings = settings
        # A run that raised is tried again, and sorting may have put its error after its result.
        place = key(row), _digest_in(row["solver"])
        if row["outcome"] != "error" or place not in self._rows:
            self._rows[place] = row

    def finished(self, run: Row) -> Row | None:
        """The saved row of this run, if today's code made it and did not raise."""
        row = self._rows.get((key(run), _digest_in(run["solver"])))
        return row if row and row["outcome"] != "error" else None

    def every_row(self) -> list[Row]:
        """Where a label stands for several versions of the user's code, each gets its own."""
        versions = Counter(label for label, _ in {(run[0], code) for run, code in self._rows})
        return [
            row | {"method": row["method"] + (code or " #unknown")}
            if versions[row["method"]] > 1
            else row
            for (_, code), row in self._rows.items()
        ]

    def check_fits(self, settings: str, solvers: dict[str, str]) -> None:
        """Refuse to mix the saved runs with others. `solvers` says what each label stands for."""
        if self.settings not in (None, settings):
            raise self._error(
                f"its runs were made with {self.settings}, and cannot be mixed with runs made with "
                f"{settings}. Pass the same settings, or another output file."
            )
        for row in self._rows.values():
            saved = _DIGEST.sub("", row["solver"])
            solver = _DIGEST.sub("", solvers.get(row["method"], saved))
            if solver != saved and row["outcome"] != "error":
                raise self._error(
                    f"its runs labelled {row['method']!r} were made by {saved}, not by "
                    f"{solver}. Choose another label, or another output file."
                )

    def open_for(self, settings: str, runs: Iterable[Row]) -> None:
        """Leave the file ready to `append` the `runs`. If it is not, it fails here, not later."""
        for name in (run[column] for run in runs for column in ("method", "problem", "solver")):
            if name.encode(self._encoding, "ignore").decode(self._encoding) != name:
                raise self._error(f'its encoding cannot hold {name!r}. Save it as "CSV UTF-8".')
        self.settings = settings
        with self.path.open("ab") as file:
            if not self._intact:
                file.truncate(0)
                file.write(_NEW_FILE)
                return
            file.truncate(len(self._intact.encode(self._encoding)))
            if not self._intact.endswith(("\n", "\r")):
                file.write(self._newline.encode(self._encoding))

    def append(self, row: Row) -> None:
        row = row | {"settings": self.settings, "format": FORMAT}
        line = io.StringIO()
        writer = csv.writer(line, delimiter=self._delimiter, lineterminator=self._newline)
        writer.writerow(self._cell(row.get(name)) for name in self._header)
        with self.path.open("ab") as file:
            file.write(line.getvalue().encode(self._encoding, "backslashreplace"))

    def _cell(self, value: Any) -> Any:
        if isinstance(value, float):
            return "" if math.isnan(value) else repr(float(value)).replace(".", self._mark)
        return f"'{value}" if isinstance(value, str) and _NEEDS_APOSTROPHE.match(value) else value
