"""Writes the parts of a card that training and recalibration share. It needs no torch."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.errors import BadInput
from slicebroker.model.description import Axis, Description

CARD = "README.md"
PLOTS = {
    "loss-curves.png": "Loss curves",
    "regression.png": "Predicted against measured",
    "calibration.png": "Promised against measured degradation",
}
_RANGE = "## Measured range"


def check_replaceable(path: Path) -> None:
    """Raise BadInput if a file exists at the path, and is not a model's card."""
    if path.exists() and _RANGE.encode() not in path.read_bytes():
        raise BadInput(f"{path} is not a model's card and would be replaced: give another --out")


def measured_range(description: Description) -> str:
    """Return the card's section on what was measured."""
    ranges = [
        (stage.name, stage.settings, stage.rows, "; ".join(map(span, stage.axes)))
        for stage in description.stages
    ]
    return f"{_RANGE}\n\n{table(('Stage', 'Settings', 'Rows', 'Range'), ranges)}"


def shown(path: Path) -> str:
    """Return a path for a card, relative to the working folder.

    Of a path outside that folder it gives only the name, since a card is passed on.
    """
    whole = path.resolve()
    inside = whole.is_relative_to(Path.cwd())
    return shlex.quote(whole.relative_to(Path.cwd()).as_posix() if inside else whole.name)


def span(axis: Axis) -> str:
    """Return an axis's range in words, such as "1 to 5 users"."""
    ends = sorted({axis.low, axis.high})
    if axis.unit in ("users", "bytes"):
        span = " to ".join(f"{end:g}" for end in ends)
    else:
        span = " to ".join(format_quantity(round(end * MILLI)) for end in ends)
    return f"{span} users" if axis.unit == "users" else f"{axis.name} {span} {axis.unit}"


def wrapped(text: str) -> str:
    """Return a paragraph in lines of at most 100 characters."""
    return fill(text, 100, break_long_words=False, break_on_hyphens=False)


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return a Markdown table, aligned so that it reads in a terminal too."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
