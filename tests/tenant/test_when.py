"""Times, durations, rates and rules of recurrence as people type them."""

import random
from datetime import UTC, date, datetime, timedelta

import pytest

from slicebroker.api.times import format_time, parse_time
from slicebroker.errors import BadInput
from slicebroker.tenant.recurrence import Period, occurrences
from slicebroker.tenant.when import LocalTime, parse_mbps, parse_span, zone_named

BERLIN = LocalTime(
    zone_named("Europe/Berlin"), parse_time("2027-01-13T10:30:00+01:00")
)  # Wednesday


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("now", "01-13T10:30"),
        ("14:00", "01-13T14:00"),
        ("9", "01-14T09:00"),
        ("2:30 PM", "01-13T14:30"),
        ("12am", "01-14T00:00"),
        ("noon", "01-13T12:00"),
        ("14.30", "01-13T14:30"),
        ("today 9:00", "01-13T09:00"),
        ("Tomorrow at 9am", "01-14T09:00"),
        ("9:00 tomorrow", "01-14T09:00"),
        ("wed 11:00", "01-13T11:00"),
        ("wednesday 9:00", "01-20T09:00"),
        ("next wednesday 11:00", "01-20T11:00"),
        ("friday", "01-15T00:00"),
        ("friday 24:00", "01-16T00:00"),
        ("20 jan", "01-20T00:00"),
        ("jan 20", "01-20T00:00"),
        ("January 20th, 2027 6pm", "01-20T18:00"),
        ("Wed 2027-01-20 18:00", "01-20T18:00"),
        ("2027-01-20T18:00", "01-20T18:00"),
        ("2027-01-20T17:00:00Z", "01-20T18:00"),
        ("2027-01-20 12:00-05:00", "01-20T18:00"),
        ("Wed 2027-01-20 18:00 CET", "01-20T18:00"),
        ("20 jan 17:00 UTC", "01-20T18:00"),
        ("in 2 hours", "01-13T12:30"),
        ("+1h30", "01-13T12:00"),
    ],
)
def test_a_typed_time_means_what_a_person_would_say(text, meant):
    assert BERLIN.parse(text) == parse_time(f"2027-{meant}:00+01:00")


def test_an_end_is_the_next_such_time_after_the_start():
    start = BERLIN.parse("friday 22:00")
    assert BERLIN.parse("2:00", start) - start == 4 * 3600
    assert BERLIN.parse("saturday", start, whole_day=True) - start == 26 * 3600
    assert format_time(BERLIN.parse("5 jan")) == "2028-01-04T23:00:00Z"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is not a time"),
        ("soon", "is not a time such as"),
        ("25:00", "is not a time"),
        ("9:75", "is not a time"),
        ("02/03/2027 9:00", "YYYY-MM-DD"),
        ("2027-02-30 9:00", "no date"),
        ("0001-01-01", "no date"),
        ("mon 2027-01-20 9:00", "is a Wednesday"),
        ("2027-03-28 2:30", "the clocks skip it"),
        ("2027-10-31 2:30", r"comes twice.*02:30:00\+02:00 or .*\+01:00"),
        ("in 99999 days", "ten years"),
    ],
)
def test_a_time_that_is_unclear_is_refused_with_the_cause(text, words):
    with pytest.raises(ValueError, match=words):
        BERLIN.parse(text)


def test_a_time_is_read_back_as_it_was_shown_and_no_text_gives_a_traceback():
    chance = random.Random(1)
    pieces = [
        "mon",
        "next",
        "31",
        "feb",
        "2027",
        "-",
        ":",
        "00",
        " ",
        " ",
        "pm",
        "t",
        "z",
        "+",
        "in",
        "٣",
        ".",
    ]
    for _ in range(3000):
        moment = BERLIN.now + chance.randrange(70 * 86_400)
        assert BERLIN.parse(BERLIN.show(moment)) == moment
        try:
            assert BERLIN.parse("".join(chance.choices(pieces, k=chance.randint(1, 8)))) > 0
        except ValueError as error:
            assert str(error)


def test_durations_rates_and_zones():
    spans = ("90m", "1h30", "1.5h", "1 hour 30 minutes", "90 min")
    assert {parse_span(text) for text in spans} == {5400}
    assert {parse_mbps(text) for text in ("0.5", "500k", "0.5M", "0.5 Mbit/s", ".5mbps")} == {0.5}
    for parse, text in (
        (parse_span, "90"),
        (parse_mbps, "5MB/s"),
        (parse_mbps, "0"),
        (parse_mbps, "5m"),
    ):
        with pytest.raises(ValueError, match=text):
            parse(text)
    for name in ("berlin", "Europe/Berlni"):
        with pytest.raises(BadInput, match="did you mean Europe/Berlin"):
            zone_named(name)
    for name in ("../../etc/passwd", "", "Europe"):
        with pytest.raises(BadInput, match="not a time zone"):
            zone_named(name)


def series(rule, start="9:00", end="12:00", until=None, **options):
    first = BERLIN.parse(start)
    until = until and BERLIN.parse(until, whole_day=True)
    options.setdefault("ends_by_the_clock", True)
    return occurrences(rule, Period(first, BERLIN.parse(end, first)), BERLIN, until, **options)


def test_a_year_of_weekday_mornings_follows_the_european_rule_for_summer_time():
    expected = []
    for day in (date(2027, 1, 14) + timedelta(number) for number in range(352)):
        is_summer = date(2027, 3, 28) <= day < date(2027, 10, 31)  # the months' last Sundays
        start = int(datetime(day.year, day.month, day.day, 8 - is_summer, tzinfo=UTC).timestamp())
        expected += [(start, start + 3 * 3600)] * (day.weekday() < 5)
    for rule in ("weekdays", "every weekday", "mon-fri", "RRULE:FREQ=DAILY;BYDAY=MO,TU,WE,TH,FR"):
        assert series(rule, until="2027-12-31") == expected
    assert series("FREQ=WEEKLY;BYDAY=MO,TU,WE,TH,FR;UNTIL=20271231") == expected


@pytest.mark.parametrize(("day", "hours"), [("2027-03-26", 7), ("2027-10-29", 9)])
def test_a_night_in_which_the_clocks_change_ends_by_the_clock_or_by_its_length(day, hours):
    def lengths(**options):
        return [
            (end - start) / 3600
            for start, end in series("daily", f"{day} 22:00", "6:00", count=3, **options)
        ]

    assert (lengths(), lengths(ends_by_the_clock=False)) == ([8, hours, 8], [8, 8, 8])


def test_a_start_that_the_clocks_skip_moves_on_by_an_hour():
    _, skipped = series("daily", "2027-03-27 2:30", "5:00", count=2)
    assert BERLIN.show_period(*skipped) == "Sun 2027-03-28 03:30 to 05:00 CEST"


@pytest.mark.parametrize(
    ("rule", "options", "words"),
    [
        ("weekdays", {}, "say when it ends"),
        ("daily", {"until": "2028-06-01"}, "at most 366"),
        ("weekends", {"until": "friday"}, "no date between"),
        ("often", {"count": 2}, "is not a rule such as"),
        ("FREQ=SECONDLY", {"count": 2}, "FREQ must be"),
        ("FREQ=DAILY;INTERVAL=0", {"count": 2}, "INTERVAL must be"),
        ("FREQ=DAILY;BYHOUR=3", {"count": 2}, "BYHOUR is not supported"),
        ("FREQ=WEEKLY;BYDAY=XX", {"count": 2}, "not a valid rule"),
        ("FREQ=DAILY;UNTIL=never", {}, "UNTIL must be"),
    ],
)
def test_a_bad_rule_is_refused_with_the_cause(rule, options, words):
    with pytest.raises(ValueError, match=words):
        series(rule, **options)
