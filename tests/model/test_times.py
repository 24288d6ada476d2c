"""A column of times is read if it has one reading, and rows are added to a table as it is."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from slicebroker.errors import BadInput
from slicebroker.model.captures.windows import COLUMNS
from slicebroker.model.training.sheet import read_sheet
from tests.model.captures.frames import MS, features, steady, write
from tests.model.test_tables import SAVED

START = datetime(2027, 1, 20, 9, 53, tzinfo=UTC)
# Across ten o'clock, noon and midnight.
MOMENTS = [START + timedelta(seconds=s) for s in (0, 1, 2, 3, 4, 420, 7620, 11_300, 50_820, 50_821)]
EAST = timezone(timedelta(hours=5, minutes=30))

SPELLINGS = {
    "ISO": lambda t: t.isoformat(),
    "with an offset": lambda t: t.astimezone(EAST).isoformat(),
    "Go's": lambda t: f"{t.astimezone(EAST):%Y-%m-%d %H:%M:%S.000 %z} IST",
    "no leading zero": lambda t: f"{t:%Y-%m-%d} {t.hour}:{t:%M:%S}",
    "American": lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t:%M:%S}",
    "twelve hours": lambda t: f"{t:%m/%d/%y, %I:%M:%S\u202f%p}",
    "British": lambda t: f"{t:%d/%m/%Y %H:%M:%S}",
    "German": lambda t: f"{t:%d.%m.%Y %H:%M:%S},000",
    "German, short": lambda t: f"{t:%d.%m.%y %H:%M:%S}",
    "Dutch": lambda t: f"{t:%d-%m-%Y %H:%M:%S}",
    "Japanese": lambda t: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M:%S}",
    "a month's name": lambda t: f"{t:%d-%b-%y %H:%M:%S}",
    "Wireshark's": lambda t: f"{t:%b %d, %Y %H:%M:%S}.000000000 UTC",
    "date's": lambda t: f"{t:%a %b %d %H:%M:%S} CET {t.year}",
    "mail's": lambda t: f"{t:%a, %d %B %Y %H:%M:%S %z}",
    "full width": lambda t: "".join(chr(ord(c) + 0xFEE0) for c in t.isoformat()),
    "compact": lambda t: f"{t:%Y%m%d%H%M%S}",
    "no midnight": lambda t: f"{t:%Y/%m/%d %H:%M:%S}".removesuffix(" 00:00:00"),
    "seconds": lambda t: f"{t.timestamp():.1f}".replace(".", ","),
    "grouped seconds": lambda t: f"{t.timestamp():,.0f}",
    "milliseconds": lambda t: f"{t.timestamp():.0f}000",
    "microseconds": lambda t: f"{t.timestamp():.0f}000000",
    "nanoseconds": lambda t: f"{t.timestamp():.0f}000000000",
    "a spreadsheet's days": lambda t: f"{t.timestamp() / 86_400 + 25_569:.8f}",
}


@pytest.fixture
def seconds(tmp_path):
    def read(*cells):
        path = tmp_path / "table.csv"
        path.write_text("time\tn\n" + "".join(f"{cell}\t1\n" for cell in cells), "utf-8")
        return read_sheet(path, ["time", "n"]).seconds("time").tolist()

    return read


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_times(seconds, name):
    expected = [moment.timestamp() for moment in MOMENTS]
    assert seconds(*map(SPELLINGS[name], MOMENTS)) == pytest.approx(expected, abs=1e-3, rel=0)


def test_one_row_settles_the_order_for_all(seconds):
    assert np.diff(seconds("1/12/2027 23:59:59", "1/13/2027 0:00:00")) == [1]
    assert np.diff(seconds("12/1/2027 23:59:59", "13/1/2027 0:00:00")) == [1]
    assert np.diff(seconds("1/1/2027 9:00:00", "1/1/2027 9:00:01")) == [1]


def test_times_of_day_go_on_past_midnight(seconds):
    assert seconds("23:59:59", "0:00:00", "0:00:01") == [86_399, 86_400, 86_401]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2027 9:00:00"], r"line 2: .* 1 February 2027 .* or 2 January 2027 "),
        (["20/01/27 9:00:00"], r"20 January 2027 .* or 27 January 2020 "),
        (["1/20/2027 9:00:00", "20/1/2027 9:00:01"], r"line 3: .* day first, but .* month first"),
        (["9:00:00", "9:00:01", "8:00:00"], r"line 4: .* earlier .* or on the day after"),
        (["2027-10-31 02:59:59 CEST", "2027-10-31 02:00:00 CET"], "line 3: .* two time zones"),
    ],
)
def test_a_column_with_two_readings_is_refused_with_both(seconds, cells, message):
    with pytest.raises(BadInput, match=message):
        seconds(*cells)


@pytest.mark.parametrize("cell", ["31/31/2027 9:00:00", "2027-02-30 9:00:00", "13:00:00 PM", "inf"])
def test_what_is_no_time_is_not_read_as_one(seconds, cell):
    assert np.isfinite(seconds("2027-01-20 9:00:00", cell)).tolist() == [True, False]


def reordered(text):
    return "".join(",".join(["x", *line.split(",")[::-1]]) + "\n" for line in text.splitlines())


FORMS = SAVED | {
    "no last line end": str.rstrip,
    "UTF-16 without a last line end": lambda text: text.rstrip().encode("utf-16"),
    "DOS": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "other and reordered columns": reordered,
}
del FORMS["the header again"], FORMS["sorted otherwise"]


@pytest.mark.parametrize("form", FORMS)
def test_rows_are_appended_to_a_table_however_it_was_saved(tmp_path, form):
    files = write(tmp_path / "in", steady(150)), write(tmp_path / "out", steady(150, delay=3 * MS))
    plain, saved = tmp_path / "plain.csv", tmp_path / "saved.csv"

    def append(path, name):
        result = features(*files, "--setting", name, "--resource", "200m", "-o", path, "--append")
        assert result.exit_code == 0, result.output
        sheet = read_sheet(path, COLUMNS)
        numbers = [sheet.numbers(column).tolist() for column in ("resource", "time", *COLUMNS)]
        return sheet.cells("setting"), numbers, sheet.good.tolist()

    append(plain, "a")
    content = FORMS[form](plain.read_text())
    saved.write_bytes(content if isinstance(content, bytes) else content.encode())
    expected = append(plain, "b.5")
    assert expected[0] == ["a", "a", "b.5", "b.5"]
    assert append(saved, "b.5") == expected


def test_the_whole_column_decides_the_order_of_dates_with_points(seconds):
    assert np.diff(seconds("01.12.2027 23:59:59", "01.13.2027 00:00:00")) == [1]
    assert np.diff(seconds("01.12.2027 23:59:59", "02.12.2027 00:00:00")) == [1]
    with pytest.raises(BadInput, match="has the month first"):
        seconds("13.01.2027 00:00:00", "01.14.2027 00:00:00")
