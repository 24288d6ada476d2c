"""The `slicebroker` command. Each subcommand is imported only when it is called."""

import importlib
import sys
from typing import Any

import click

from slicebroker.errors import BadInput, Failure
from slicebroker.optional import TorchMissing
from slicebroker.text import printable

# Each name is a module of this package that holds a click command called `command`.
_GROUPS = {
    "For tenants": {
        "classes": "Show what each class can promise, and at what price.",
        "calendar": "Show what is free, and your own bookings.",
        "book": "Book a slice, once or again and again.",
        "status": "List the running and booked slices.",
        "extend": "Make a slice last longer.",
        "resize": "Give a slice another number of users.",
        "move": "Move a booking to another time.",
        "cancel": "Cancel a slice or a series.",
        "report": "Show what your slices got, paid and were refunded.",
        "charges": "Show what each namespace owes, as totals or line by line.",
        "quote": "Ask what the requests in a file would cost.",
        "portal": "Do all this in a browser, or through the CAMARA API.",
    },
    "For administrators": {
        "doctor": "Check a cluster against its Substrate.",
        "evict": "End a tenant's slices, with a reason.",
        "credit": "Take an amount off a tenant's bill, with a reason.",
        "decide": "Decide requests from files, without a cluster.",
        "crds": "Print the CustomResourceDefinitions.",
    },
    "For researchers": {
        "model": "Measure your network, train or correct a model, and query one.",
        "export": "Print what running slices got, as a table to recalibrate a model from.",
        "evaluate": "Run the paper's experiments, or replay a history of requests.",
    },
    "Services, which the chart or a pod runs": {
        "run": "Run the operator.",
        "agent": "Run the node agent, which writes CPU limits to cgroups.",
        "short-queues": "Run on the switch's node, and keep each slice's queue short.",
        "probe": "Run beside a UE, and export what it receives for Prometheus.",
    },
}
_COMMANDS = [name for group in _GROUPS.values() for name in group]
_EXTRAS = {"matplotlib": "train,evaluate", "highspy": "evaluate"}


def _how_to_install(error: ModuleNotFoundError) -> str:
    if error.name == "torch":
        return str(TorchMissing("this command"))
    if error.name not in _EXTRAS:
        raise error
    return f"this needs {error.name}: run pip install '.[{_EXTRAS[error.name]}]'"


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = f"{__name__}.{cmd_name.replace('-', '_')}"
        command: click.Command = importlib.import_module(module).command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, group in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{name:12}", text) for name, text in group.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except Failure as error:
            message, status = str(error), 2 if isinstance(error, BadInput) else 1
        except ModuleNotFoundError as error:
            message, status = _how_to_install(error), 1
        for line in message.split("\n"):
            click.echo(f"error: {printable(line)}", err=True)
        raise click.exceptions.Exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="slicebroker")
def main() -> None:
    """Priced admission and enforcement of 5G network slices on Kubernetes.

    Exit status: 0 done (a refusal is a result), 1 failed, 2 bad input.
    """


def plugin() -> None:
    """`kubectl slice`: the same commands, and `status` when none is named."""
    arguments = sys.argv[1:]
    if not arguments or (arguments[0].startswith("-") and arguments[0] not in ("-h", "--help")):
        arguments = ["status", *arguments]
    main(arguments, prog_name="kubectl slice")
