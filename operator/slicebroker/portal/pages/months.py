"""What the tenant's invoice and the administrator's page of charges share."""

from collections.abc import Iterable

from flask import Response

from slicebroker.diagnostics.bills import LINE_COLUMNS, BillLine
from slicebroker.text import csv_text


def months_around(month: str) -> list[str]:
    """Return the month before, the month itself and the month after, each as 2027-01."""
    index = int(month[:4]) * 12 + int(month[5:]) - 1
    return [f"{n // 12}-{n % 12 + 1:02}" for n in (index - 1, index, index + 1)]


def bill_file(lines: Iterable[BillLine], month: str, name: str) -> Response:
    """Return a month's lines as a download, in the form of `charges --lines -o csv`."""
    rows = [line[: len(LINE_COLUMNS)] for line in lines if line.time.startswith(month)]
    headers = {"Content-Disposition": f"attachment; filename={name}-{month}.csv"}
    return Response(csv_text(LINE_COLUMNS, rows), mimetype="text/csv", headers=headers)
