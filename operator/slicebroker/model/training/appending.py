"""Adds rows to a table in the form that it has, whichever program saved it last."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from slicebroker.model.training.sheet import open_sheet

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class Continuation:
    """An existing table to add rows to. Raises BadInput unless it has the `required` columns."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        sheet = open_sheet(path, required)
        self.columns = sheet.header
        self._path = path
        self._delimiter = sheet.delimiter
        self._mark = "," if sheet.table_marks() == {","} else "."
        data = path.read_bytes()
        unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"), "utf-8")
        self._encoding = next((x for mark, x in _MARKS.items() if data.startswith(mark)), unmarked)
        text = data.decode(self._encoding).rstrip("\x1a")  # DOS's end-of-file mark
        self._size = len(text.encode(self._encoding))
        self._line_end = match[0] if (match := re.search(r"\r*\n|\r", text)) else "\n"
        self._open_line = not text.endswith(("\r", "\n"))

    def add(self, rows: Iterable[Mapping[str, str]], words: Collection[str]) -> None:
        """Append rows. All cells are numbers, except in the columns in `words`. Raises OSError."""
        with self._path.open("r+b") as raw:
            raw.truncate(self._size)
            raw.seek(self._size)
            with io.TextIOWrapper(raw, self._encoding, newline="") as file:
                file.write(self._line_end * self._open_line)
                writer = csv.writer(file, delimiter=self._delimiter, lineterminator=self._line_end)
                for row in rows:
                    writer.writerow(
                        row.get(name, "").replace(".", "." if name in words else self._mark)
                        for name in self.columns
                    )
