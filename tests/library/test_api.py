"""The Python API gives what the commands give, and refuses bad input by name."""

import dataclasses
import inspect
import json
import re
import runpy
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import slicebroker
from slicebroker.cli import main
from testbed.e2e.site import EXAMPLES

SITE, STADIUM, RIVALS = FILES = [EXAMPLES / f"{n}.yaml" for n in ("testbed", "request", "rivals")]
NOW = "2027-01-10T18:00:00Z"
AMOUNTS = {"ran-cpu": 1.5, "transport": "25M"}


def command(*arguments):
    return json.loads(CliRunner().invoke(main, [*map(str, arguments), "-o", "json"]).stdout)


def stadium(**changes):
    manifest = yaml.safe_load(STADIUM.read_text())
    manifest["spec"] |= changes
    return manifest


def test_the_example_runs_without_torch(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    names = runpy.run_path(str(EXAMPLES / "python_api.py"))
    shown = capsys.readouterr().out
    assert "decide: stadium Admitted\ndecide: rival OfferTooLow\n" in shown
    assert 3 <= names["throughput"].promised < names["throughput"].mean
    assert len(re.findall("^simulate: .* admits [1-9][0-9]* of 144", shown, re.M)) == 2


def test_decide_and_quote_give_what_the_commands_give():
    decided = command("decide", "-f", *FILES, "--now", NOW)["items"]
    decisions = slicebroker.decide(*FILES, now=NOW)
    assert [(d.name, d.status) for d in decisions] == [
        (item["metadata"]["name"], item["status"]) for item in decided
    ]
    assert {d.admitted for d in decisions} == {True, False}
    assert all(d.admitted == (d.reason == "Admitted") == bool(d.allocation) for d in decisions)
    quoted = command("quote", "-f", *FILES, "--now", NOW)["items"]
    assert [(q.reason, q.minimum_offer) for q in slicebroker.quote(*FILES, now=NOW)] == [
        (item["reason"], item["minimumOffer"]) for item in quoted
    ]


def test_a_dict_is_read_as_its_file_is():
    from_file = slicebroker.decide(SITE, str(STADIUM), now=NOW)
    as_dict = stadium(users=np.int64(stadium()["spec"]["users"]))
    assert slicebroker.decide(SITE, as_dict, now=datetime.fromisoformat(NOW)) == from_file


def test_a_simulation_adds_up_the_decisions():
    offers = {
        m["metadata"]["name"]: m["spec"]["value"]
        for m in (stadium(), *yaml.safe_load_all(RIVALS.read_text()))
    }
    admitted = [d for d in slicebroker.decide(*FILES, now=NOW) if d.admitted]
    run = slicebroker.simulate(*FILES, now=NOW)["testbed"]
    assert (run.requests, run.admitted) == (len(offers), len(admitted))
    assert run.value == pytest.approx(sum(offers[d.name] for d in admitted))
    assert run.income == pytest.approx(sum(d.charge for d in admitted))
    assert slicebroker.simulate(*FILES, policy="FTA", now=NOW)["testbed"].value != run.value


def test_a_model_predicts_what_the_command_does():
    model = slicebroker.load_model("srsran-throughput")
    assert model.resources == {"ran-cpu": ("500m", "4"), "transport": ("5M", "40M")}
    asked = ("--users=2", "--allocation=ran-cpu=1500m,transport=25M", "--degradation-percent=1")
    said = command("model", "predict", model.name, *asked)["throughputMbps"]
    (prediction,) = model.predict(2, AMOUNTS, degradation_percent=1).values()
    assert dataclasses.asdict(prediction) == pytest.approx(said, abs=1e-4)


def test_a_request_that_would_wait_is_a_result_of_decide_and_an_error_of_simulate():
    (decision,) = slicebroker.decide(SITE, stadium(sliceClass="audio"))
    assert (decision.admitted, decision.reason) == (False, "ClassNotFound")
    with pytest.raises(slicebroker.BadInput, match="stadium: there is no SliceClass audio"):
        slicebroker.simulate(SITE, stadium(sliceClass="audio"))


def predict(*arguments, **options):
    return slicebroker.load_model("srsran-throughput").predict(*arguments, **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: slicebroker.decide(), "no manifest"),
        (lambda: slicebroker.decide(FILES), r"manifest 1 is a list.*\*manifests"),
        (lambda: slicebroker.decide("-"), "-: No such file"),
        (lambda: slicebroker.decide(SITE, stadium(user=3)), r"manifest 2: .*spec\.user"),
        (lambda: slicebroker.decide(SITE, stadium(users={3})), "manifest 2: a set cannot"),
        (lambda: slicebroker.quote(SITE, stadium(value=float("nan"))), r"spec\.value"),
        (lambda: slicebroker.decide(*FILES, now=datetime.fromisoformat(NOW[:-1])), "now: .*zone"),
        (lambda: slicebroker.decide(*FILES, models="nowhere"), "models: nowhere is not a folder"),
        (lambda: slicebroker.simulate(*FILES, policy="opa"), "'opa' is none of OPA"),
        (lambda: slicebroker.load_model("mine"), "model mine was not found"),
        (lambda: predict(2.5, AMOUNTS), "users: 2.5 is not a whole number"),
        (lambda: predict(6, AMOUNTS), "1 to 5 users, not 6"),
        (lambda: predict(2, {"ran-cpu": 2}), "lacks transport"),
        (lambda: predict(2, AMOUNTS | {"ran-cpu": "two"}), "allocation ran-cpu"),
        (lambda: predict(2, AMOUNTS, degradation_percent=float("nan")), "degradation_percent"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(slicebroker.BadInput, match=words):
        call()


def test_importing_the_package_loads_nothing_heavy_and_the_api_no_kubernetes():
    code = """
import sys, slicebroker
assert "decide" in dir(slicebroker) and not hasattr(slicebroker, "nothing")
assert not {"numpy", "pydantic"} & sys.modules.keys()
from slicebroker import *
assert not {"torch", "kopf", "kubernetes", "highspy", "matplotlib"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manual_names_every_function_argument_and_field():
    page = (EXAMPLES.parent / "docs" / "reference" / "python-api.md").read_text("utf-8")
    names = {*slicebroker.__all__, *inspect.signature(slicebroker.Model.predict).parameters}
    for each in (getattr(slicebroker, name) for name in slicebroker.__all__):
        if inspect.isfunction(each) or dataclasses.is_dataclass(each):
            names |= inspect.signature(each).parameters.keys()
    assert not {name for name in names - {"self"} if not re.search(rf"[`(.* ]{name}[`(=,)]", page)}
