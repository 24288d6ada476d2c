"""Results on standard output. No cell of a table is ever read as markup."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence

import click
import yaml
from rich.console import Console
from rich.table import Table
from rich.text import Text

from slicebroker.text import printable


def console() -> Console:
    """Lines are wrapped for a terminal, and left whole for a pipe."""
    return Console(width=None if sys.stdout.isatty() else 10_000, highlight=False)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    result = Table(box=None, pad_edge=False, header_style="bold")
    for heading in headings:
        result.add_column(Text(heading.upper()), overflow="fold")
    for row in rows:
        result.add_row(*(Text("-" if cell is None else printable(str(cell))) for cell in row))
    return result


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    screen = console()
    with screen.capture() as captured:
        screen.print(table(headings, rows))
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_data(data: object, form: str) -> None:
    text = json.dumps(data, indent=2, default=str)
    if form == "yaml":
        text = yaml.safe_dump(json.loads(text), sort_keys=False).rstrip()
    click.echo(text)


def amounts(allocation: Mapping[str, str] | None) -> str | None:
    return ",".join(f"{name}={amount}" for name, amount in (allocation or {}).items()) or None


def number(value: float | None) -> str | None:
    return None if value is None else f"{value:.6g}"


def warn(message: str) -> None:
    click.echo(f"warning: {printable(message)}", err=True)
