"""Reads a column of times. The whole column decides what one cell leaves open.

dateutil and pandas decide cell by cell or from the first, and so guess which number is the day.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from slicebroker.model.contract import Floats

_DAY = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:^|[ t_])(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<zone>z|[a-z]{3,5})? ?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: [a-z]{3,5})?)?(?P<year> \d{4})?$"
)
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[ t_-]?(\d\d)(\d\d)(\d\d)(?!\d)")
_PARTS = re.compile(r"(\w+?)(?:[-/., 年]+)(\w+?)(?:[-/., 月]+)(\w+?)[.,日]?(?: at)?")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SPREADSHEET_DAYS = 36_526, 73_051  # the years 2000 to 2099
_SPREADSHEET_1970 = 25_569


class Unclear(ValueError):
    """Raised if a column has more than one reading, or none that fits it all. `row` shows it."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class _Moment:
    dates: dict[str, date]  # by the order of its numbers; empty for a time of day
    seconds: float  # after midnight, in UTC if the offset is given
    zone: str = ""  # an abbreviation without an offset
    is_dotted: bool = False  # as in 02.01.2027, where the day is first unless the column says no


def read_times(cells: Sequence[str], numbers: Floats) -> Floats:
    """Return each cell in seconds, or NaN if it is no time.

    `numbers` has the value of each cell that is a plain number.
    """
    moments = {row: moment for row, cell in enumerate(cells) if (moment := _moment(cell))}
    times = _counted(numbers)
    _require_one_zone(cells, moments)
    if dated := {row: moment for row, moment in moments.items() if moment.dates}:
        order = _order(cells, dated)
        for row, moment in dated.items():
            times[row] = (moment.dates[order] - date(1970, 1, 1)).days * _DAY + moment.seconds
    elif moments:
        times[list(moments)] = _times_of_day(cells, moments)
    return times


def _counted(numbers: Floats) -> Floats:
    """Convert plain numbers to seconds.

    They may be seconds, a spreadsheet's days, or milli-, micro- or nanoseconds since 1970.
    """
    known = np.unique(numbers[np.isfinite(numbers)])
    low, high = _SPREADSHEET_DAYS
    if len(known) > 2 and low <= known[0] and known[-1] < high and np.median(np.diff(known)) < 1e-3:
        return ((numbers - _SPREADSHEET_1970) * _DAY).round(2)
    return numbers / 1000.0 ** np.digitize(np.nan_to_num(numbers), [1e11, 1e14, 1e17])


def _moment(cell: str) -> _Moment | None:
    """Parse a cell as a date, a time of day or both. Return None if it is neither."""
    plain = unicodedata.normalize("NFKC", cell).casefold().removeprefix("'")
    text = _WEEKDAY.sub("", " ".join(plain.split()))
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text)
    clock = _CLOCK.search(text)
    if clock is None:  # spreadsheets leave out midnight
        return _Moment(dates, 0, "", "." in text) if (dates := _dates(text)) else None
    day = text[: clock.start()] + (clock["year"] or "")
    dates, hour = _dates(day), int(clock["hour"])
    if (day and not dates) or hour > (12 if clock["half"] else 24):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = 3600 * hour + 60 * int(clock["minute"])
    if clock["sign"]:
        offset = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0)
        seconds -= offset if clock["sign"] == "+" else -offset
    zone = "" if clock["sign"] or clock["zone"] in (None, "z", "utc", "gmt") else clock["zone"]
    seconds_of_day = seconds + float((clock["second"] or "0").replace(",", "."))
    return _Moment(dates, seconds_of_day, zone, "." in day)


def _dates(text: str) -> dict[str, date]:
    """Return the date under each order that it allows.

    One that shows its own order is the same under all.
    """
    match = _PARTS.fullmatch(text)
    if match is None:
        return {}
    found = {order: day for order in _ORDERS if (day := _date(order, match.groups()))}
    if len(match[1]) == 4 or not "".join(match.groups()).isdecimal():
        # With the month's name in the middle, the day is first by custom.
        return dict.fromkeys(_ORDERS, next(iter(found.values()))) if found else {}
    return found


def _date(order: str, parts: Sequence[str]) -> date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        if len(year) not in (2, 4) or len(day) > 2:
            return None
        return date(int(year) + 2000 * (len(year) == 2), number, int(day))
    except ValueError:
        return None


def _order(cells: Sequence[str], dated: dict[int, _Moment]) -> str:
    """Return the one order of day, month and year that fits every row. Raises Unclear."""
    orders, narrowed = list(_ORDERS), 0
    for row, moment in dated.items():
        fitting = [order for order in orders if order in moment.dates]
        if not fitting:
            raise Unclear(
                row,
                f"{cells[row]} has the {_ORDERS[next(iter(moment.dates))]}, but "
                f"{cells[narrowed]} above it has the {_ORDERS[orders[0]]}",
            )
        if fitting != orders:
            orders, narrowed = fitting, row
    for row, moment in dated.items():
        if not moment.is_dotted and len({moment.dates[order] for order in orders}) > 1:
            readings = (
                f"{(day := moment.dates[order]).day} {day:%B %Y} ({day}, {_ORDERS[order]})"
                for order in orders
            )
            raise Unclear(row, f"{cells[row]} may be {' or '.join(readings)}, and no row tells")
    return orders[0]


def _require_one_zone(cells: Sequence[str], moments: dict[int, _Moment]) -> None:
    """Raise Unclear if the column names two time zones without their offsets.

    Only differences matter, so a single abbreviation need not be understood.
    """
    rows = {moment.zone: row for row, moment in reversed(moments.items()) if moment.zone}
    if len(rows) > 1:
        first, second = sorted(rows.values())[:2]
        raise Unclear(
            second, f"{cells[second]} and {cells[first]} name two time zones without their offsets"
        )


def _times_of_day(cells: Sequence[str], moments: dict[int, _Moment]) -> Floats:
    """Return times of day as rising seconds.

    A step back of over half a day is midnight. Any other raises Unclear.
    """
    seconds = np.array([moment.seconds for moment in moments.values()])
    seconds += _DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -_DAY / 2)
    steps = np.diff(seconds)
    if (steps < 0).any() and (steps > 0).any():
        row = list(moments)[int(np.argmax(steps < 0)) + 1]
        raise Unclear(
            row, f"{cells[row]} may be earlier than the row above, or on the day after that row"
        )
    return seconds
