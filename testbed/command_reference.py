"""Writes docs/reference/commands.md from the commands' own help, for `make generate`."""

import inspect
import re
from collections.abc import Iterator

import click

from slicebroker.cli import main

_HEAD = """\
# Command reference

`make generate` writes this page from the commands themselves, and `--help` shows the same.
`kubectl slice` runs the same commands, and runs `status` when none is named.

Results go to standard output and progress to standard error. The exit status is 0 when the work
was done (a refused request is a result), 1 when it failed, and 2 for bad input.
"""


def command_reference() -> str:
    commands = list(_leaves(click.Context(main, info_name="slicebroker")))
    contents = ["| Command | Does |", "|---|---|"]
    for context in commands:
        path, summary = context.command_path, _paragraphs(context.command)[0]
        link = f"[`{path.removeprefix('slicebroker ')}`](#{path.replace(' ', '-')})"
        contents.append(f"| {link} | {_cell(summary)} |")
    return "\n".join([_HEAD, *contents, "", *map(_section, commands)])


def _leaves(context: click.Context) -> Iterator[click.Context]:
    group = context.command
    if not isinstance(group, click.Group):
        yield context
        return
    for name in group.list_commands(context):
        if (command := group.get_command(context, name)) and not command.hidden:
            yield from _leaves(click.Context(command, context, name))


def _section(context: click.Context) -> str:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    parts = [f"## {context.command_path}", f"```\n{usage}\n```", *_paragraphs(command)]
    options = [each for each in command.params if isinstance(each, click.Option)]
    rows = [
        f"| `{_cell(_spelling(option))}` | {_cell(_meaning(option))} |"
        for option in options
        if not option.hidden
    ]
    if rows:
        parts.append("\n".join(["| Option | Meaning |", "|---|---|", *rows]))
    return "\n\n".join(parts) + "\n"


def _paragraphs(command: click.Command) -> list[str]:
    """One that starts with \\b keeps its lines, as in click's own help."""
    return [
        f"```{paragraph[1:]}\n```" if paragraph.startswith("\b") else " ".join(paragraph.split())
        for paragraph in inspect.cleandoc(command.help or "").split("\n\n")
    ]


def _spelling(option: click.Option) -> str:
    names = ", ".join([*option.opts, *option.secondary_opts])
    if option.is_flag or option.count:
        return names
    if isinstance(option.type, click.Choice):
        return f"{names} {'|'.join(map(str, option.type.choices))}"
    return f"{names} {option.metavar or option.type.name.split()[0].upper()}"


def _meaning(option: click.Option) -> str:
    text = re.sub(r"\[default: (.*)\]", r"By default, \1.", " ".join((option.help or "").split()))
    parts = [text] if text else []
    if option.required:
        parts.append("Required.")
    if isinstance(option.default, str | int | float) and not option.is_flag:
        parts.append(f"Default `{option.default}`.")
    if option.multiple:
        parts.append("May be repeated.")
    if option.envvar:
        parts.append(f"Also read from `${option.envvar}`.")
    return " ".join(parts)


def _cell(text: str) -> str:
    return text.replace("|", "\\|")
