"""Options that several commands share."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from slicebroker.api.times import parse_duration, parse_time

F = TypeVar("F", bound=Callable[..., Any])


class Parsed(click.ParamType[float]):
    """The type of an option that a function reads, which raises ValueError for a bad value."""

    def __init__(self, name: str, parse: Callable[[str], float]) -> None:
        self.name = name
        self._parse = parse

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return value if isinstance(value, int | float) else self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


DURATION = Parsed("duration", parse_duration)


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


class FilesCommand(click.Command):
    """Reads `-f a b` as `-f a -f b`, so that a shell's wildcard works and the order is kept."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        listing = False
        for argument in args:
            if argument.startswith("-") and argument != "-":
                listing = argument.startswith(("-f", "--filename"))
            elif listing and spelt[-1] not in ("-f", "--filename"):
                spelt.append("-f")
            spelt.append(argument)
        return super().parse_args(ctx, spelt)


def files_option(purpose: str = "YAML or JSON", required: bool = True) -> Callable[[F], F]:
    """For a `FilesCommand`."""
    return click.option(
        "-f",
        "--filename",
        "files",
        multiple=True,
        required=required,
        metavar="FILE...",
        help=f"{purpose}: files, a folder of them, or - for standard input.",
    )


def cluster_options(function: F) -> F:
    return together(
        click.option(
            "--kubeconfig", metavar="FILE", help="By default $KUBECONFIG, as for kubectl."
        ),
        click.option("--context", metavar="NAME", help="A context of the kubeconfig."),
    )(function)


def _address(_: click.Context, __: click.Parameter, value: str | None) -> tuple[str, int] | None:
    if value is None:
        return None
    match = re.fullmatch(r"(.*):([0-9]{1,5})", value)
    if match is None or int(match[2]) > 65535:
        raise click.BadParameter(
            f"{value!r} is not HOST:PORT, such as 127.0.0.1:8080, [::1]:8080 or :8080"
        )
    return match[1], int(match[2])


def label(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    """Check that an option's value can be a namespace, since it goes into a path or a query."""
    if value is not None and not re.fullmatch("[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", value):
        raise click.BadParameter(f"{value[:70]!r} is not the name of a namespace")
    return value


def month(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    """Check that an option's value is a month."""
    if text is not None and not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", text):
        raise click.BadParameter(f"{text!r} is not a month such as 2027-01")
    return text


def listen_option(text: str) -> Callable[[F], F]:
    return click.option("--listen", metavar="HOST:PORT", callback=_address, help=text)


def log_options(function: F) -> F:
    return together(
        click.option("--log-format", type=click.Choice(["text", "json"]), default="text"),
        click.option("-v", "--verbose", is_flag=True, help="Log more."),
    )(function)


now_option = click.option(
    "--now",
    type=Parsed("time", parse_time),
    default=lambda: int(time.time()),
    help="The time to decide at, such as 2027-01-10T18:00:00Z. By default, the present.",
)
models_option = click.option(
    "--models",
    "model_folders",
    multiple=True,
    envvar="SLICEBROKER_MODELS",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of your own models, searched before the shipped ones.",
)
output_option = click.option(
    "-o", "--output", type=click.Choice(["table", "json", "yaml"]), default="table"
)
