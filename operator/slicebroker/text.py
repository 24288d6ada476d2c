"""Text that people wrote, on its way in from a file and out to a terminal, a log or a table."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

from slicebroker.errors import BadInput

_MOST_ZEROS = 20
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_NOT_TEXT = re.compile(
    rf"[=+\-@\s].*|\d([\d.e-]*\d)?|true|false|(\d+-)?{_MONTH}-?\d+|\d+-{_MONTH}", re.I | re.S
)


def decode(data: bytes, place: str) -> str:
    """Decode a file by its byte-order mark, or else as UTF-8. Code pages are never guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        # UTF-16 without a mark shows as a NUL beside the first ASCII character.
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(b"\0"), "utf-8")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{place}, line {line}: byte 0x{data[error.start]:02x} is not valid "
            f"{encoding.removesuffix('-sig').upper()}; save the file as UTF-8"
        ) from error


def printable(text: str, limit: int = 2000) -> str:
    """Spell out control characters, so that text cannot start a line or steer a terminal."""
    if len(text) > limit:
        text = text[: limit - 1] + "…"
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def for_a_spreadsheet(text: str) -> str:
    """A CSV cell. An apostrophe goes before any text that would not be left as text."""
    return ("'" if _NOT_TEXT.fullmatch(text) else "") + printable(text)


def money(amount: Decimal) -> str:
    """Return an amount with all its digits, and with an exponent if it is tiny or huge."""
    amount = amount.normalize()
    return f"{amount:f}" if abs(amount.adjusted()) <= _MOST_ZEROS else f"{amount:e}"


def csv_text(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table as CSV, in which a spreadsheet leaves every text as it is."""

    def written(cell: object) -> object:
        if isinstance(cell, str):
            return for_a_spreadsheet(cell)
        return money(cell) if isinstance(cell, Decimal) else cell

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(map(written, row) for row in rows)
    return text.getvalue()
