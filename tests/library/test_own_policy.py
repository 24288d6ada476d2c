"""A researcher's own policy, the paper's workload and the offline bound."""

import json
import math
import re
import runpy

import pytest
from click.testing import CliRunner

import slicebroker
from slicebroker.cli import main
from slicebroker.evaluation import experiments, workload
from testbed.e2e.site import EXAMPLES

EXAMPLE = EXAMPLES / "own_policy.py"


class Papers(slicebroker.PricePolicy):
    """OPA, written from the paper's Theorem 1."""

    def price(self, resource, use):
        m = self.market
        spread = m.max_value_density / m.min_value_density
        alpha = 2 * math.log(spread * m.max_imbalance * m.longest_stay + 1)
        return m.min_value_density * (math.exp(alpha * use / 2) - 1)


class Fixed(slicebroker.PricePolicy):
    def __init__(self, amount):
        self.amount, self.offers = amount, []

    def price(self, resource, use):
        return self.amount

    def learn(self, offer):
        self.offers.append(offer)


PROHIBITIVE = Fixed(math.inf)


@pytest.fixture(scope="module")
def manifests():
    return slicebroker.paper_workload(3, slots=40)


def test_the_example_is_short_and_beats_greedy(capsys):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    ratios = dict(re.findall(r"(\w+) .* ratio (.+)", capsys.readouterr().out))
    assert 1 < float(ratios["Going"]) < float(ratios["Greedy"])
    assert len(EXAMPLE.read_text().splitlines()) < 40


def test_the_api_gives_the_figures_of_the_experiment_and_opa_can_be_rebuilt(manifests):
    trial = experiments.perform(experiments.Task(workload.BASE, 3, 40, 0))
    assert slicebroker.offline_bound(*manifests) == pytest.approx({"paper": trial.optimum.bound})
    own, built_in = (slicebroker.simulate(*manifests, policy=p)["paper"] for p in (Papers, "OPA"))
    assert own.value == built_in.value == pytest.approx(trial.runs["OPA"].value)
    assert own.policy == "Papers"


def test_a_policy_that_gives_all_away_oversells_nothing_and_keeps_no_state(manifests):
    free = Fixed(0)
    own, greedy = (slicebroker.simulate(*manifests, policy=p)["paper"] for p in (free, "Greedy"))
    assert own.value == greedy.value and own.admitted < own.requests and not free.offers


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (Fixed(-1), "gave -1"),
        (Fixed(math.nan), "gave nan"),
        (Fixed(None), "gave None"),
        (Fixed, "give an instance"),
        (slicebroker.PricePolicy, "no method price"),
        (len, "is not a slicebroker.PricePolicy"),
    ],
)
def test_a_faulty_policy_is_named(manifests, policy, words):
    with pytest.raises(slicebroker.BadInput, match=words):
        slicebroker.simulate(*manifests, policy=policy)


def evaluate(tmp_path, *flags):
    line = ["evaluate", "--instances=1", "--slots=20", f"--out={tmp_path}", "--jobs=1", *flags]
    return CliRunner().invoke(main, line, catch_exceptions=False)


def test_evaluate_runs_on_another_model_with_policies_by_import_path(tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "_STEPS", {"cores": 10, "bit/s": 10})
    monkeypatch.setattr("slicebroker.cli.evaluate._INTEGER_SECONDS", 0.05)
    policies = f"--policy={EXAMPLE}:Going", f"--policy={__file__}:PROHIBITIVE"
    result = evaluate(tmp_path, "--model=lab-chain", *policies)
    assert result.exit_code == 0 and "infinite" in result.stdout, result.output
    report = json.loads((tmp_path / "results.json").read_text())
    base = report["summary"]["base"]
    assert report["model"]["name"] == "lab-chain" and "packetLossPercent" in report["sigma"][0]
    assert base["Going"]["meanRatio"] >= 1 and base["Fixed"]["meanRatio"] is None
    assert len(list(tmp_path.glob("*.png"))) == 7


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--policy=absent_module:Mine", "No module named"),
        ("--policy=json:Mine", "json has no Mine"),
        ("--policy=json.loads", "is not a slicebroker.PricePolicy"),
        ("--policy=mine.py", "is not like"),
        ("--model=absent", "was not found"),
        ("--model=lab-chain@plain", "not monotone"),
    ],
)
def test_evaluate_refuses_a_wrong_model_or_policy_before_any_work(tmp_path, flag, words):
    result = evaluate(tmp_path, flag)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
