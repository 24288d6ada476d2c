"""Options that several commands share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from slicebroker.api.times import parse_duration, parse_time

F = TypeVar("F", bound=Callable[..., Any])


class _Parsed(click.ParamType[int]):
    def __init__(self, name: str, parse: Callable[[object], int]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            return value if isinstance(value, int) else self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


DURATION = _Parsed("duration", parse_duration)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def file_options(function: F) -> F:
    """`-f a -f b` and `-f a b` alike: they come as `files` and `more_files`."""
    help_text = "YAML or JSON files, a folder of them, or - for standard input."
    return _together(
        click.option(
            "-f",
            "--filename",
            "files",
            multiple=True,
            required=True,
            metavar="FILE...",
            help=help_text,
        ),
        click.argument("more_files", nargs=-1, metavar=""),
    )(function)


def cluster_options(function: F) -> F:
    return _together(
        click.option(
            "--kubeconfig", metavar="FILE", help="By default $KUBECONFIG, as for kubectl."
        ),
        click.option("--context", metavar="NAME", help="A context of the kubeconfig."),
    )(function)


def log_options(function: F) -> F:
    return _together(
        click.option("--log-format", type=click.Choice(["text", "json"]), default="text"),
        click.option("-v", "--verbose", is_flag=True, help="Log more."),
    )(function)


now_option = click.option(
    "--now",
    type=_Parsed("time", parse_time),
    default=lambda: int(time.time()),
    help="The time to decide at, such as 2027-01-10T18:00:00Z. By default, the present.",
)
models_option = click.option(
    "--models",
    "model_folders",
    multiple=True,
    envvar="SLICEBROKER_MODELS",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder of your own models, searched before the shipped ones.",
)
output_option = click.option(
    "-o", "--output", type=click.Choice(["table", "json", "yaml"]), default="table"
)
