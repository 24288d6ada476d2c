import json
import random
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from slicebroker.api.times import format_time
from slicebroker.cli import main
from slicebroker.evaluation.history import replay
from slicebroker.evaluation.workload import Instance
from tests.admission.market import NOW, SLOT, offering_on, request, substrate
from tests.api.samples import REQUEST

TESTBED = Path(__file__).parents[2] / "examples/testbed.yaml"


def replayed(requests, **fields):
    spec = substrate(**fields)
    return replay(Instance(spec, {"c": offering_on(spec)}, requests), integer_seconds=0)


def test_the_bounds_cover_what_could_be_served_and_nothing_else():
    report = replayed([request(1, mbps=10, minutes=3), request(7, mbps=6), request(1e15, mbps=41)])
    assert (report["requests"], report["servable"]) == (3, 2)
    recommended = report["recommended"]
    assert recommended["minValueDensity"] == 0.666  # 1 / (3 slots × 0.5 units), rounded down
    assert recommended["maxValueDensity"] == 23.4  # 7 / 0.3 units, rounded up
    assert recommended["maxImbalance"] == 2
    assert "rough guide" in report["notes"][-1]


@pytest.mark.parametrize(("rate", "policy"), [(1, "OPA"), (20, "Adaptive")])
def test_a_weaker_bound_is_recommended_only_if_it_earns_more(rate, policy):
    chance = random.Random(0)
    requests = [
        request(chance.uniform(1, 10), minutes=chance.randint(1, 2 + rate // 3), at=NOW + n * SLOT)
        for n in range(40)
        for _ in range(rate)
    ]
    assert replayed(requests, slices=5)["recommended"]["policy"] == policy


def test_offers_beyond_what_a_substrate_may_state_still_give_valid_bounds():
    recommended = replayed([request(1e-300), request(1e15)])["recommended"]
    assert (recommended["minValueDensity"], recommended["maxValueDensity"]) == (1e-9, 1e12)


def test_a_history_that_nothing_could_serve_recommends_nothing():
    assert replayed([request(mbps=41)])["recommended"] is None


@pytest.fixture
def history(tmp_path):
    """As kubectl lists it: by name, and with a status."""
    items = [
        {
            "apiVersion": "slicebroker.io/v1alpha1",
            "kind": "SliceRequest",
            "metadata": {
                "name": f"slice-{n}",
                "namespace": "acme",
                "creationTimestamp": format_time(NOW - n * 600),
            },
            "spec": request(
                10 + n, mbps=2, minutes=15, sliceClass="video" if n else "gone"
            ).spec.manifest(),
            "status": {"phase": "Completed"},
        }
        for n in range(12)
    ]
    path = tmp_path / "history.yaml"
    path.write_text(yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": items}))
    return path


def evaluate(*arguments):
    return CliRunner().invoke(main, ["evaluate", *map(str, arguments)], catch_exceptions=False)


def test_the_command_replays_what_kubectl_lists(history):
    result = evaluate("-f", history, TESTBED, "-o", "json")
    assert "1 of 12 requests are left out: there is no SliceClass gone" in result.stderr
    (item,) = json.loads(result.stdout)["items"]
    revenues = {(run["policy"], run["bounds"]): run["revenue"] for run in item["runs"]}
    assert (
        revenues["Greedy", "current"]
        == sum(range(11, 22))
        == pytest.approx(item["optimum"]["bound"])
    )
    assert len(revenues) == 8

    table = evaluate("-f", history, "-f", TESTBED).stdout
    snippet = yaml.safe_load(table[table.index("spec:") :].split("\n\n")[0])
    assert snippet == {"spec": {"pricing": item["tariff"]["pricing"]}}
    assert json.dumps(item["recommended"]) in table


def test_a_history_without_its_substrate_says_how_to_get_it(history):
    result = evaluate("-f", history)
    assert result.exit_code == 2
    assert "kubectl get substrates,sliceclasses,slicerequests -A -o yaml" in result.stderr
    assert "no SliceRequest to replay" in evaluate("-f", TESTBED).stderr


def test_a_request_that_the_operator_refused_as_invalid_is_left_out(history, tmp_path):
    bad = yaml.safe_load(REQUEST)
    bad["spec"]["profile"] = [{"after": "9h", "users": 1}]
    bad["status"] = {"decision": {"admitted": False, "reason": "InvalidRequest"}}
    (tmp_path / "bad.json").write_text(json.dumps(bad))
    result = evaluate("-f", history, TESTBED, tmp_path / "bad.json")
    assert result.exit_code == 0 and "1 requests are left out: they were refused" in result.stderr
