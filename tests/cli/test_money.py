"""Amounts are printed exactly, and never with hundreds of digits."""

import re
from decimal import Decimal

import pytest
from click.testing import CliRunner

from slicebroker.cli import charges, main
from slicebroker.diagnostics.bills import BillLine
from testbed.e2e.site import EXAMPLES
from tests.api.samples import REQUEST


@pytest.mark.parametrize("form", ["table", "csv", "json", "yaml"])
@pytest.mark.parametrize("total", ["1e-320", "0.000001", "31.50", "1E+15", "0"])
def test_a_total_is_short_and_exact(monkeypatch, form, total):
    monkeypatch.setattr(charges, "Cluster", lambda *_: None)
    line = BillLine("2027", "a", "b", "c", "Charge", Decimal(total), "", "", 1)
    monkeypatch.setattr(charges, "bill_lines", lambda *_: [line])
    printed = CliRunner().invoke(main, ["charges", "-o", form], catch_exceptions=False).stdout
    amount = re.findall(r"\d[-+.e\d]*", printed)[-1]
    assert Decimal(amount) == Decimal(total) and len(amount) < 21
    if form in ("table", "csv"):
        assert ("e" in amount) == (total == "1e-320")


@pytest.mark.parametrize("command", ["decide", "quote", "evaluate"])
def test_a_tiny_offer_is_printed_in_few_digits(command):
    tiny = REQUEST.replace("12.5", "1e-300")
    later = REQUEST.replace("stadium", "later").replace("12.5", "1e-320")
    files = ["-f", str(EXAMPLES / "testbed.yaml"), "-f", "-"]
    result = CliRunner().invoke(
        main, [command, *files], input=f"{tiny}---\n{later}", catch_exceptions=False
    )
    assert result.exit_code == 0 and not re.search(r"\d{30}", result.output), result.output
