"""`decide` and `quote` on files, as people write and save them."""

import json
import subprocess
import sys

import pytest
import yaml
from click.testing import CliRunner

from slicebroker.cli import main
from testbed.e2e.site import EXAMPLES
from tests.api.samples import BAD_REQUESTS, REQUEST, SIX_PM, request_with

TESTBED = (EXAMPLES / "testbed.yaml").read_text()
CLEAN = TESTBED + "---\n" + request_with('startTime: "2027-01-10T18:00:00Z"')
OBJECTS = list(yaml.safe_load_all(CLEAN))
NOW = "--now=2027-01-10T12:00:00Z"


@pytest.fixture
def run(tmp_path):
    def invoke(content, command="decide", *flags):
        file = tmp_path / "in.yaml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return CliRunner().invoke(
            main, [command, "-f", str(file), NOW, *flags], catch_exceptions=False
        )

    return invoke


def statuses(result):
    assert result.exit_code == 0, result.stderr
    return {item["metadata"]["name"]: item["status"] for item in json.loads(result.stdout)["items"]}


ORDINARY = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "empty documents": f"---\n---\n# nothing\n---\n{CLEAN}---\n",
    "another order": yaml.safe_dump_all(OBJECTS[::-1]),
    "a List": yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": OBJECTS}),
    "JSON with tabs": "\n".join(json.dumps(each, indent="\t") for each in OBJECTS),
    "other kinds": f"apiVersion: v1\nkind: Namespace\nmetadata: {{name: acme}}\n---\n{CLEAN}",
    "odd values elsewhere": f"kind: Other\ndata: [=, <<, !Ref a, !If [b], !M {{}}]\n---\n{CLEAN}",
    "joined files, each with a BOM": "\ufeff" + CLEAN.replace("---\n", "---\n\ufeff"),
    "an unquoted time": CLEAN.replace('"2027-01-10T18:00:00Z"', "2027-01-10T23:30:00+05:30"),
    **{time: CLEAN.replace('"2027-01-10T18:00:00Z"', time) for time in SIX_PM},
    "1h30m": CLEAN.replace("90m", "1h30m"),
    "an exponent": CLEAN.replace("12.5", "125e-1"),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_file_gives_what_a_clean_one_does(run, form):
    clean = statuses(run(CLEAN, "decide", "-ojson"))
    assert clean["stadium"]["decision"]["endTime"] == "2027-01-10T19:30:00Z"
    assert statuses(run(ORDINARY[form], "decide", "-ojson")) == clean


@pytest.mark.parametrize("command", ["decide", "quote"])
@pytest.mark.parametrize(("line", "field"), BAD_REQUESTS, ids=lambda text: text[:30])
def test_a_bad_request_is_named_by_file_and_field(run, command, line, field):
    result = run(f"{TESTBED}---\n{request_with(line)}", command)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "in.yaml: SliceRequest stadium: spec" in result.stderr and field in result.stderr
    assert all(
        line.startswith("error: ") and line.isprintable() for line in result.stderr.splitlines()
    )


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (BOMB, "aliases expand"),
        ("a: &a [*a]", "inside what it names"),
        ("[" * 100_000, "nest"),
        ('{"a":' * 100_000, "nested more than 64 deep"),
        (REQUEST + "  users: 4\n", "line 10: the key users appears twice"),
        (REQUEST + "---\n" + REQUEST, "already"),
        (REQUEST.replace("v1alpha1", "v1"), "apiVersion"),
        (REQUEST.replace("SliceRequest", "SliceRequets"), "is unknown"),
        (REQUEST.replace("stadium}", "stadium, namspace: a}"), "did you mean namespace?"),
        (TESTBED.replace("10.10.3.2/32", "10.10.3.0/24"), "both the endpoints 1-000001 and 2-"),
        (TESTBED.replace("ipv4Src: 10.10.3.2/32", "ipv4Dst: 10.0.0.1"), "both the endpoints"),
        (TESTBED.replace("linkRate: 1G", "linkRate: 99M"), "must not be above ovsdb.linkRate"),
        (REQUEST.replace("  users", "\tusers"), "line 8"),
        ("# caf\xe9\n".encode("cp1252"), "save the file as UTF-8"),
        (request_with("users: !!bool x"), "spec.users: must be a valid integer, not 'x'"),
        (request_with("value: !!float abc"), "spec.value: must be a valid number, not 'abc'"),
        (request_with("value: " + "9" * 5000), "spec.value: must be a finite number"),
        (request_with("value: 0x" + "f" * 5000), "spec.value: must be a finite number"),
        (json.dumps(OBJECTS[-1]).replace("12.5", "9" * 5000), "spec.value: must be a finite"),
        (request_with('"a\\nb": 1'), r"spec.a\nb: unknown field"),
        (REQUEST + '"a\\nb": 1', r"stadium: a\nb: unknown field"),
        (REQUEST + '"a\\nb": 1\n' * 2, r"the key a\nb appears twice"),
        (REQUEST.replace("SliceRequest", '"a\\nb"'), r"kind: a\nb is unknown"),
        *(
            (f"a: !!{tag} {value}", "line 1: expected")
            for tag in ("map", "set", "omap", "pairs", "str", "int", "binary", "null")
            for value in ("[x]", "x")
            if (value == "x" and tag in ("map", "set", "omap", "pairs"))
            or (value == "[x]" and tag not in ("omap", "pairs"))
        ),
        ("", "there is no SliceRequest"),
        (b" " * (64 * 2**20 + 1), "larger than 64 MiB"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_a_bad_file_is_refused_with_its_cause(run, content, words):
    result = run(content)
    assert result.exit_code == 2 and "in.yaml" in result.stderr and words in result.stderr


def test_a_start_in_the_past_is_refused_with_file_and_field(run):
    result = run(CLEAN.replace("2027-01-10T18", "2027-01-09T18"), "decide", "-ojson")
    assert statuses(result)["stadium"]["decision"]["reason"] == "InvalidPeriod"
    assert "in.yaml: SliceRequest stadium: spec.startTime" in result.stderr


def test_requests_are_decided_in_order_of_creation_and_ended_ones_make_room(run):
    def created(name, clock):
        return REQUEST.replace(
            "name: stadium", f"name: {name}, creationTimestamp: 2027-01-10T{clock}:00Z"
        ).replace("12.5", "9999")

    arrivals = {"d": "09:31", "c": "08:02", "b": "08:01", "a": "08:00"}
    decided = statuses(
        run("---\n".join([TESTBED, *map(created, arrivals, arrivals.values())]), "decide", "-ojson")
    )
    assert [(name, status["decision"]["reason"]) for name, status in decided.items()] == [
        ("a", "Admitted"),
        ("b", "Admitted"),
        ("c", "NoFreeEndpoint"),
        ("d", "Admitted"),
    ]


def test_files_keep_their_order_however_they_are_given(run, tmp_path):
    for name in "abcd":
        (tmp_path / name).write_text(REQUEST.replace("stadium", name))
    a, b, c, d = (str(tmp_path / name) for name in "abcd")
    result = run(TESTBED, "decide", "-f", a, b, "-o", "json", f"--filename={c}", d)
    assert list(statuses(result)) == ["a", "b", "c", "d"]


def test_an_offline_quote_is_for_the_given_namespace(run):
    reserved = CLEAN.replace("  substrate: testbed", "  substrate: testbed\n  namespaces: [acme]")
    for flags, reason in (((), "NamespaceNotAllowed"), (("-n", "acme"), "Admitted")):
        (quote,) = json.loads(run(reserved, "quote", "-ojson", *flags).stdout)["items"]
        assert quote["reason"] == reason


def test_a_mistyped_folder_of_models_is_refused(run, tmp_path):
    result = run(CLEAN, "decide", "--models", str(tmp_path / "modles"))
    assert result.exit_code == 2 and "modles" in result.stderr


def test_a_request_without_its_class_is_pending(run):
    status = statuses(run(REQUEST, "decide", "-ojson"))["stadium"]
    assert status["phase"] == "Pending" and "no SliceClass video" in status["message"]


def test_an_offline_quote_counts_the_bookings_in_the_files(run):
    held = json.loads(run(CLEAN, "decide", "-ojson").stdout)["items"][0]
    held["metadata"]["name"] = "held"
    alone, beside = (
        json.loads(run(text, "quote", "-ojson").stdout)["items"]
        for text in (CLEAN, f"{CLEAN}---\n{json.dumps(held)}")
    )
    assert [quote["name"] for quote in beside] == ["stadium"]
    assert alone[0]["admitted"] and alone[0]["minimumOffer"] < beside[0]["minimumOffer"]


@pytest.mark.parametrize("arguments", ["--help", "agent --help", "run --help", "model --help"])
def test_help_loads_no_torch(arguments):
    line = [sys.executable, "-X", "importtime", "-m", "slicebroker", *arguments.split()]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "Usage:" in done.stdout and " click\n" in done.stderr and " torch\n" not in done.stderr


@pytest.mark.parametrize("command", ["run", "status", "doctor"])
def test_without_a_cluster_a_command_fails_in_one_line(command):
    result = CliRunner().invoke(main, [command], catch_exceptions=False)
    assert result.exit_code == 1 and result.stderr.startswith("error: no cluster: ")
