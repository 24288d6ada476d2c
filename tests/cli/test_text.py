"""What a tenant wrote stays text."""

import json
import logging

import pytest

from slicebroker.cli.output import print_table
from slicebroker.logs import configure_logs

HOSTILE = "[red]x[/red] %s \x1b[2J\r\n2027-01-01 INFO forged \u202e"


def test_in_a_table(capsys):
    print_table(["name"], [[HOSTILE]])
    _, row = capsys.readouterr().out.splitlines()
    assert row == r"[red]x[/red] %s \x1b[2J\r\n2027-01-01 INFO forged \u202e"


@pytest.mark.parametrize("form", ["text", "json"])
def test_in_the_log(capsys, monkeypatch, form):
    monkeypatch.setattr(logging.root, "handlers", [])
    configure_logs(form, verbose=False)
    logging.getLogger("slicebroker").info("%s", HOSTILE)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    assert json.loads(line)["message"] == HOSTILE if form == "json" else "forged" in line
