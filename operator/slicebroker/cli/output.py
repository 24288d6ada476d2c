"""Results on standard output. No cell of a table is ever read as markup."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import yaml
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from slicebroker.admission.pricing.offers import readable
from slicebroker.errors import Failure
from slicebroker.tenant.wording import BREAKDOWN_HEADINGS, breakdown_rows
from slicebroker.text import csv_text, printable
from slicebroker.text import money as money

_LONG_TABLE = 2000  # rows


def console() -> Console:
    """Lines are wrapped for a terminal, and left whole for a pipe."""
    return Console(width=None if sys.stdout.isatty() else 10_000, highlight=False)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    result = Table(box=None, pad_edge=False, header_style="bold")
    for heading in headings:
        result.add_column(Text(heading.upper()), overflow="fold")
    for row in rows:
        result.add_row(*(Text(_text(cell)) for cell in row))
    return result


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    rows = list(rows)
    if len(rows) > _LONG_TABLE:
        _print_long_table(headings, rows)
        return
    screen = console()
    with screen.capture() as captured:
        screen.print(table(headings, rows))
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _print_long_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a table without wrapping its cells, which would take minutes."""
    lines = [[heading.upper() for heading in headings], *([_text(c) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    click.echo("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))


def _text(cell: object) -> str:
    return "-" if cell is None else printable(str(cell))


def print_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    sys.stdout.write(csv_text(headings, rows))


def print_data(data: object, form: str) -> None:
    text = json.dumps(data, indent=2, default=str)
    if form == "yaml":
        text = yaml.safe_dump(json.loads(text), sort_keys=False).rstrip()
    click.echo(text)


def amounts(allocation: Mapping[str, str] | None) -> str | None:
    return ",".join(f"{name}={amount}" for name, amount in (allocation or {}).items()) or None


def number(value: float | None) -> str | None:
    return None if value is None else f"{value:.6g}"


def price(value: float | None) -> str | None:
    """Write a price or a charge as people read it, rounded up: see `offers.readable`."""
    return None if value is None else readable(value)


def print_breakdown(answer: Mapping[str, Any]) -> None:
    """Print how the price in a quote or a decision comes about, down to its charge."""
    print_table(BREAKDOWN_HEADINGS, breakdown_rows(answer))


def rounded(value: float, places: int) -> str:
    """Return a figure with `places` decimals, or with an exponent if it is a billion or more."""
    return f"{value:.{places}f}" if abs(value) < 1e9 else f"{value:.3g}"


def warn(message: str) -> None:
    click.echo(f"warning: {printable(message)}", err=True)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Make the folder first, so that a wrong one fails before the work and not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise Failure(f"cannot write to {folder}: {error.strerror}") from error


@contextmanager
def progress(title: str, total: int, things: str) -> Iterator[Callable[[], None]]:
    """A bar in a terminal, and a line for each tenth elsewhere."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=total)

        def done() -> None:
            bar.advance(task)
            count = int(bar.tasks[0].completed)
            if not console.is_terminal and 10 * count % total < 10:
                click.echo(f"{title}: {count} of {total} {things}", err=True)

        yield done
