"""The manual's links lead somewhere, its examples work, and it names what users meet."""

import re
import shlex

import pytest
import yaml
from click.testing import CliRunner

import slicebroker
from slicebroker.api.request_status import Phase, Reason
from slicebroker.cli import main
from testbed.generate import CHART, ROOT

DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, CHART / "README.md", *sorted(DOCS.rglob("*.md"))]
SOURCE = "".join(path.read_text("utf-8") for path in (ROOT / "operator").rglob("*.py"))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def links(page):
    found = (link.partition("#") for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)))
    return [((page.parent / path).resolve() if path else page, part) for path, _, part in found]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def unnamed(words, *pages):
    text = "".join(page.read_text("utf-8") for page in pages)
    assert words
    return {word for word in words if not re.search(rf"[`_]{word}[`.]", text)}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.name}: {target.name}#{part}"
        for page in PAGES
        for target, part in links(page)
        if not target.exists() or (part and part not in anchors(target))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    assert not set(PAGES[1:]) - {target for target, _ in links(README)}


def test_every_phase_and_every_reason_to_refuse_or_wait_is_explained():
    waiting = set(re.findall(r'NotReady\(\s*"(\w+)"', SOURCE))
    assert "TorchMissing" in waiting
    assert not unnamed({*Phase, *Reason, *waiting}, DOCS / "reference" / "reasons.md")


def test_every_value_of_the_chart_is_explained():
    values = yaml.safe_load((CHART / "values.yaml").read_text("utf-8"))
    assert not unnamed(values.keys(), CHART / "README.md")


def test_the_readme_shows_what_decide_prints(monkeypatch):
    monkeypatch.chdir(ROOT)
    (line,) = re.findall(r"^\.venv/bin/slicebroker (decide .*)", README.read_text("utf-8"), re.M)
    printed = CliRunner().invoke(main, shlex.split(line)).stdout.splitlines()
    shown = blocks(README, "text")[0].splitlines()
    outcomes = {tuple(row.split()[:2]) for row in shown}  # prices depend on the minute
    assert len(outcomes) > 1 and outcomes <= {tuple(row.split()[:2]) for row in printed}


@pytest.mark.parametrize(
    ("substrate", "request_in"),
    [("administrators/substrate.md", README), (None, DOCS / "tenants" / "requesting.md")],
)
def test_the_example_requests_are_admitted(substrate, request_in):
    site = [ROOT / "examples" / "testbed.yaml"]
    if substrate:
        site = yaml.safe_load_all(blocks(DOCS / substrate, "yaml")[0])
    request = yaml.safe_load(blocks(request_in, "yaml")[0])
    (decision,) = slicebroker.decide(*site, request, now="2027-01-10T12:00:00Z")
    assert decision.admitted, decision.message
