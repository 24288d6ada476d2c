"""Reads a table the way people save one, and accounts for every row that is not used."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from slicebroker.errors import BadInput
from slicebroker.model.contract import Bools, Floats
from slicebroker.model.training.times import Unclear, read_times
from slicebroker.model.training.units import factor, split_unit
from slicebroker.text import decode, printable

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines
_LONGEST_CELL = 1 << 30  # the paper's tables hold a list of all packets in one cell
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"\x80": "a pickle, and loading one runs code; convert it to CSV with pandas",
}
_ABSENT = {"", "nan", "na", "n/a", "null", "none"}
# No measurement lies outside these, and sums, squares and ratios within them cannot overflow.
_SMALLEST, _LARGEST = 1e-30, 1e15
_LATEST = 1e21  # a time may be in nanoseconds
_SPACES = re.compile("[ '\u00a0\u2009\u202f]")
# The minus sign, and the full-width forms that East Asian keyboards type.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_EITHER_MARK = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may be either number


class MissingColumns(BadInput):
    """No line at the top of a table has all the columns of a layout that was asked for."""


def column_key(name: str) -> str:
    """Return a column's name in the form in which spellings are compared."""
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\ufeff\"'#").strip().casefold())


@dataclass
class Sheet:
    """A table's cells as text, with the cause of each rejected row."""

    path: Path
    delimiter: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    notes: list[str] = field(default_factory=list)
    _bad: dict[int, str] = field(default_factory=dict)
    strict: bool = False  # an impossible figure is an error, and not just a bad row

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self.header

    @property
    def good(self) -> Bools:
        """Return for each row whether it has not been rejected."""
        good = np.ones(len(self.rows), dtype=bool)
        good[list(self._bad)] = False
        return good

    def reject(self, rows: Bools, cause: str) -> None:
        """Mark rows as bad. A row keeps the first cause that it was rejected for."""
        for row in np.flatnonzero(rows).tolist():
            self._bad.setdefault(row, cause)

    def possible(self, column: str, values: Floats, largest: float = _LARGEST) -> Floats:
        """Return `values` with NaN for each figure that cannot be measured, and reject its row.

        A strict sheet raises BadInput instead.
        """
        sizes = np.abs(values)
        impossible = (sizes > largest) | ((sizes > 0) & (sizes < _SMALLEST))
        rule = f"must be 0 or between {_SMALLEST:g} and {largest:g}"
        self._stop_if_strict(impossible, column, rule)
        self.reject(np.isinf(values), f"{column} is not a number")
        self.reject(impossible, f"{column} {rule}")
        return np.where(impossible, np.nan, values)

    def _stop_if_strict(self, rows: Bools, column: str, rule: str) -> None:
        if self.strict and rows.any():
            row = int(rows.argmax())
            given = printable(self.cells(column)[row], 40)
            raise BadInput(
                f"{self.path}, line {self.lines[row]}: {column} {rule}, not {given}; correct or "
                "remove the row"
            )

    def keep(self, rows: Sequence[int]) -> None:
        """Forget the other rows, as if the table had never held them."""
        self._bad = {new: self._bad[old] for new, old in enumerate(rows) if old in self._bad}
        self.rows, self.lines = [self.rows[i] for i in rows], [self.lines[i] for i in rows]

    def cells(self, column: str) -> list[str]:
        """Return a column's cells. Raises BadInput unless exactly one column has that name."""
        if self.header.count(column_key(column)) != 1:
            count = "more than one" if column in self else "no"
            raise BadInput(f"{self.path} has {count} column {column}")
        index = self.header.index(column_key(column))
        return [row[index].strip() if index < len(row) else "" for row in self.rows]

    def numbers(
        self, column: str, *, optional: bool = False, positive: bool = False, unit: str = ""
    ) -> Floats:
        """Return a column of amounts. A row without one is rejected, unless it is `optional`.

        If the column has a `unit`, a cell may name another of the same kind, as in `15 Mb/s`.
        """
        cells, scale = self.cells(column), np.ones(len(self.rows))
        if unit:
            cells, written = map(list, zip(*map(split_unit, cells), strict=True))
            for each in set(written) - {""}:
                rows = np.array(written) == each
                scale[rows] = factor(each, unit) or np.nan
                cause = f"{column} is not a number in {unit}: {printable(each, 12)} is no such unit"
                self.reject(rows & np.isnan(scale), cause)
        mark = self._decimal_mark(column, cells)
        values = self.possible(column, np.array([_number(cell, mark) for cell in cells])) * scale
        absent = np.array([cell.casefold() in _ABSENT for cell in cells])
        if not optional:
            nan = np.array([cell.casefold() == "nan" for cell in cells])
            self._stop_if_strict(nan, column, "must be a number")
            self.reject(absent, f"{column} has no value")
        self.reject(~np.isfinite(values) & ~absent, f"{column} is not a number")
        self.reject(values < 0, f"{column} is negative")
        if positive:
            self.reject(values == 0, f"{column} is zero")
        return values

    def seconds(self, column: str) -> Floats:
        """Return a column of times in seconds, and reject each row that has no time."""
        cells = self.cells(column)
        counts = [cell if ":" not in cell else "" for cell in cells]
        mark = self._decimal_mark(column, counts)
        numbers = self.possible(column, np.array([_number(cell, mark) for cell in counts]), _LATEST)
        try:
            values = read_times(cells, numbers)
        except Unclear as doubt:
            raise BadInput(
                f"{self.path}, line {self.lines[doubt.row]}: {column} {doubt}; save the times like "
                "2027-01-10 18:00:05"
            ) from None
        self.reject(~np.isfinite(values), f"{column} is not like 2027-01-10 18:00:05, or seconds")
        return values

    def report(self) -> list[str]:
        """Return notes on what was left out. Raises BadInput if that is most of the table."""
        causes = defaultdict(list)
        for row, cause in sorted(self._bad.items()):
            causes[cause].append(self.lines[row])
        bad = [
            f"{self.path}: skipped {rows_of(len(lines), 'bad')}: {cause} ({listed_lines(lines)})"
            for cause, lines in causes.items()
        ]
        if 2 * len(self._bad) > len(self.rows):
            raise BadInput("\n".join([f"{self.path}: most of its rows are unusable", *bad]))
        return bad + [f"{self.path}: {note}" for note in self.notes]

    def _decimal_mark(self, column: str, cells: Sequence[str]) -> str:
        """Return the decimal mark that most of a column's numbers show, or else the table's."""
        shown, unclear = defaultdict(list), []
        for line, cell in zip(self.lines, cells, strict=True):
            marks = [mark for mark in ".," if mark in cell and _number(cell, mark) >= 0]
            if _EITHER_MARK.fullmatch(cell):
                unclear.append((line, cell))
            elif marks:
                shown[marks[0]].append((line, cell))
        if shown:
            return max(shown, key=lambda mark: len(shown[mark]))
        elsewhere = self.table_marks()
        if len(elsewhere) == 1:
            return elsewhere.pop()
        for line, cell in unclear:
            if "," in cell or self.delimiter == ";":
                raise BadInput(
                    f"{self.path}, line {line}: {column} {cell} may hold a decimal mark or a "
                    "thousands separator; save the table with decimal points and no separators"
                )
        return "."

    def table_marks(self) -> set[str]:
        """Return the decimal marks that the first rows show beyond doubt."""
        return {
            match[1]
            for row in self.rows[:1000]
            for cell in row
            if (match := re.fullmatch(r"[0-9]+([.,])[0-9]+", cell.strip()))
            and not _EITHER_MARK.fullmatch(match[0])
        }


def read_sheet(path: Path, *layouts: Sequence[str], strict: bool = False) -> Sheet:
    """Read the table under the first line that names all the columns of one of `layouts`."""
    sheet = open_sheet(path, *layouts)
    if not sheet.rows:
        raise BadInput(f"{path} has a header but no rows")
    sheet.strict = strict
    return sheet


def open_sheet(path: Path, *layouts: Sequence[str]) -> Sheet:
    """Read a table as `read_sheet` does, but allow it to have no rows yet."""
    text = _text(path)
    csv.field_size_limit(_LONGEST_CELL)
    delimiter, skipped, header = _find_header(path, text, layouts)
    sheet = Sheet(path, delimiter, header, [], [])
    width = max(index for index, name in enumerate(header) if name) + 1
    empty, ragged = 0, []
    for line, row in _records(path, text, delimiter, skipped):
        if not any(cell.strip() for cell in row):
            empty += 1
            continue
        sheet.rows.append(row)
        sheet.lines.append(line)
        ragged.append(len(row) < width or any(cell.strip() for cell in row[len(header) :]))
    sheet.reject(np.array(ragged), f"it has other than the header's {width} cells")
    if skipped:
        sheet.notes.append(f"the header is on line {skipped + 1}; ignored what is above it")
    if empty:
        sheet.notes.append(f"skipped {rows_of(empty, 'empty')}")
    return sheet


def rows_of(count: int, kind: str) -> str:
    return f"{count} {kind} row{'s' * (count != 1)}"


def listed_lines(lines: Sequence[int]) -> str:
    """Name the first few lines, as in "lines 4, 9"."""
    more = ", …" if len(lines) > 5 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"


def _text(path: Path) -> str:
    """Return a file's text with plain line ends. Raises BadInput if it is no text."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from error
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise BadInput(f"{path} is {kind}")
    text = re.sub(r"\r+\n?", "\n", decode(data, str(path))).rstrip("\x1a")
    if not text.strip():
        raise BadInput(f"{path} is empty")
    return text


def _find_header(
    path: Path, text: str, layouts: Sequence[Sequence[str]]
) -> tuple[str, int, list[str]]:
    """Return the delimiter, the number of lines above the header, and the header's names."""
    candidates = []
    for number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            header = [column_key(cell) for cell in cells]
            for layout in layouts:
                missing = [name for name in layout if column_key(name) not in header]
                if not missing:
                    return delimiter, number, header
                candidates.append((len(layout) - len(missing), -number, len(cells), missing, cells))
    _, number, _, missing, cells = max(candidates, key=lambda candidate: candidate[:3])
    raise MissingColumns(
        f"{path} lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}: "
        f"line {1 - number} has {', '.join(cells)[:200] or 'none'}"
    )


def _records(path: Path, text: str, delimiter: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows under the header, each with the line on which it starts."""
    body = "".join(text.split("\n", above + 1)[above + 1 :])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above + 2
    try:
        for row in reader:
            yield line, row
            line = above + 2 + reader.line_num
    except csv.Error as error:
        raise BadInput(f"{path}, line {line}: a quotation mark is out of place: {error}") from error


def _number(cell: str, mark: str) -> float:
    """Return the number in a cell with this decimal mark, or NaN if there is none."""
    separator = "," if mark == "." else "."
    cell = _SPACES.sub(separator, cell if cell.isascii() else cell.translate(_TO_ASCII))
    if separator in cell:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+([{mark}]\d*)?", cell):
            return np.nan
        cell = cell.replace(separator, "")
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        return np.nan
