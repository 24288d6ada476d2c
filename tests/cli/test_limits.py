"""Files that are too large, too deep or too long, whatever reads them."""

import json

import pytest
import yaml

from slicebroker.api.documents import Limits, load_documents
from slicebroker.api.manifests import read_manifests
from slicebroker.api.parsing import OutsideSchema, parse_spec
from slicebroker.api.request import RequestSpec
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.kubeconfig import read_context
from slicebroker.model.captures.plan import read_plan
from slicebroker.model.files import read_model
from slicebroker.model.training.recipe import read_recipe
from tests.api.samples import REQUEST

OBJECT = yaml.safe_load(REQUEST)
BOMB = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(40)
)


def load(text, *limits):
    return load_documents(text.encode(), "in", *limits)


NESTED = {
    "JSON": lambda depth: '{"a":' * depth + "1" + "}" * depth,
    "YAML": lambda depth: "[" * depth + "]" * depth,
    "aliases": lambda depth: (
        "- &a1 []\n" + "".join(f"- &a{n} [*a{n - 1}, &b{n} 1]\n" for n in range(2, depth))
    ),
}


@pytest.mark.parametrize("form", NESTED)
def test_a_file_may_be_64_levels_deep(form):
    assert load(NESTED[form](64))
    with pytest.raises(BadInput, match="nested more than 64 deep"):
        load(NESTED[form](65))


@pytest.mark.parametrize(
    "text",
    [r'{"a": [1, {}, "x, \"[y]\\"], "b": null}', "a: [1, {}, 'x, y']\nb:", "[&a [1,2], *a, 3]"],
)
def test_values_are_counted_alike_in_json_and_yaml(text):
    assert load(text, Limits(1, 8))
    with pytest.raises(BadInput, match="more than 7 values"):
        load(text, Limits(1, 7))


@pytest.mark.parametrize(
    ("start", "item", "end", "words"),
    [
        ("a: [", "1,", "]", "more than 500,000 items"),
        ('{"a": [', "{},", "1]}", "more than 500,000 items"),
        ("", "{}", "", "more than 500,000 documents"),
        ("", "---\n", "", "more than 500,000 documents"),
        ('{"a": [', "[1,2,3,4,5,6,7,8,9],", "1]}", "more than 5,000,000 values"),
    ],
)
def test_a_huge_flat_file_is_refused(start, item, end, words):
    with pytest.raises(BadInput, match=words):
        load(start + item * 500_001 + end)


@pytest.mark.parametrize(
    "text",
    [
        "a: &a {x: 1, y: 2}\nb: &b {y: 3, z: 4}\nc: {x: 0, <<: [*a, *b]}\nd: {<<: *b, '<<': 1}",
        "[~, '', yes, 'no', 0x1f, 0o7, 017, 1_000, 1:30, -.inf, 1.5, '1', !!str 1, !!int '2']",
        "a: |\n  x\n  y\nb: >-\n  1\n? c\n1: !!binary eA==\n---\n---\n&k d: *k",
    ],
)
def test_yaml_means_what_it_means_to_pyyaml(text):
    assert load(text) == list(yaml.safe_load_all(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: &a 1\n---\nb: *a", r"line 3: the alias \*a has no anchor"),
        ("? [a]\n: 1", "cannot be a key"),
        ("<<: [1]", "<< takes a mapping"),
    ],
)
def test_yaml_that_means_nothing_is_refused(text, words):
    with pytest.raises(BadInput, match=words):
        load(text)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"profile": [{}] * 10**6}, "spec.profile: may have at most 96 items"),
        ({"devices": [1] * 10**6}, "spec.devices: may have at most 256 items"),
        (
            {"profile": [{}, {"userDistribution": [{}] * 10**6}]},
            "spec.profile[1].userDistribution: may have at most 32 items",
        ),
        ({"sla": dict.fromkeys(range(1000))}, "spec.sla.0: unknown field"),
    ],
)
def test_a_list_or_mapping_far_over_its_limit_is_one_fault(change, fault):
    with pytest.raises(OutsideSchema) as raised:
        parse_spec(RequestSpec, OBJECT["spec"] | change)
    (line,) = str(raised.value).splitlines()
    assert line.startswith(fault)


def test_reading_stops_after_twenty_bad_objects():
    with pytest.raises(BadInput) as raised:
        read_manifests([{"kind": "List", "items": [{}] * 1000}])
    assert str(raised.value).splitlines()[20:] == ["and more"]


@pytest.mark.parametrize("form", ["json", "yaml"])
def test_a_list_of_ten_thousand_requests_is_read(tmp_path, form):
    items = [json.dumps(OBJECT).replace("stadium", f"r{n}") for n in range(10_000)]
    start = '{"kind": "List", "items": [' if form == "json" else "kind: List\nitems: ["
    (tmp_path / "all").write_text(start + ",".join(items) + ("]}" if form == "json" else "]"))
    assert len(read_manifests([tmp_path / "all"]).requests) == 10_000


@pytest.mark.parametrize(
    "read", [read_plan, read_recipe, lambda path: read_model(path.parent, "mine")]
)
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (" " * (2**20 + 1), "larger than 1 MiB"),
        (json.dumps({"format": 1, "stages": [{}] * 20_000}), "more than 20,000 values"),
        (BOMB, "more than 20,000 values"),
        ("[" * 100, "nested more than 64 deep"),
    ],
    ids=["size", "values", "aliases", "depth"],
)
def test_plans_recipes_and_models_have_limits_too(tmp_path, read, text, words):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(BadInput, match=rf"model\.json.*{words}"):
        read(tmp_path / "model.json")


def test_a_kubeconfig_has_limits_too(tmp_path):
    (tmp_path / "config").write_text(BOMB)
    with pytest.raises(Failure, match="has over 16 MiB or 500,000 values"):
        read_context(str(tmp_path / "config"), None)
