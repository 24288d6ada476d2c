"""The paper's pricing and a learned price, on the operator."""

import json
import time

import pytest
import yaml

from slicebroker.admission.pricing.offers import readable
from slicebroker.api import kinds
from slicebroker.api.times import format_time
from testbed.e2e.site import EXAMPLES
from testbed.servers.processes import wait_for
from tests.cluster.looks import command


def test_the_papers_method_sizes_prices_and_admits(operator, site):
    substrate, slice_class = yaml.safe_load_all((EXAMPLES / "paper.yaml").read_text())
    site.substrate["spec"] = substrate["spec"]
    site.slice_class["spec"] = slice_class["spec"] | {"substrate": site.name}
    assert site.substrate["spec"]["allocator"] == "RAA"
    site.install()
    assert site.substrate_status()["alpha"] == pytest.approx(27.43, abs=0.005)

    def decision_on(name):
        site.request(name, value=12.5)
        wait_for(lambda: "decision" in site.status(name), "torch to load and RAA to run", 180)
        return site.status(name)["decision"]

    first, second = decision_on("first"), decision_on("second")
    assert (first["policy"], first["cost"], first["charge"]) == ("OPA", 0, 12.5)
    assert second["admitted"] and second["cost"] > 0
    assert 1 <= second["sigmaBound"] <= 1.95


def test_a_slice_pays_its_quote_and_the_learned_price_survives_a_restart(stack, site, tmp_path):
    def quote():
        file = tmp_path / "request.json"
        file.write_text(json.dumps(site.manifest("asked", **terms)))
        answer = command(site.admin.kubeconfig, "quote", "-f", file, "-o", "json")
        return json.loads(answer.stdout)["items"][0]

    def learned():
        return site.cluster.get(kinds.LEDGER.path(site.name))["spec"]["policyState"]

    site.substrate["spec"]["pricing"] = {
        "policy": "Adaptive",
        "charge": "Price",
        "floorPerHour": 0.1,
    }
    terms = {"duration": "10h", "value": 1000}
    operator = stack.start_operator()
    site.install()
    site.request("free", value=1e-6)
    assert site.decided("free")["decision"]["reason"] == "OfferTooLow"
    at_the_floor = quote()
    site.request("paid", **terms)
    charge = site.decided("paid")["decision"]["charge"]
    assert charge == at_the_floor["minimumOffer"] == at_the_floor["charge"] < 2
    assert f"{charge:g}" in site.admin.kubectl("get", "slices", "-owide", "-n", site.tenant)
    assert readable(charge) in command(site.admin.kubeconfig, "status").stdout

    before = learned()
    operator.stop()
    stack.start_operator()
    site.delete("paid")
    wait_for(lambda: not any(site.used().values()), "the slice to be freed")
    assert before and learned() == before
    assert quote()["minimumOffer"] > 2 * charge

    # A later period is shown at what it costs today, and not at what the price will have fallen to.
    site.request("later", startTime=format_time(time.time() + 6 * 86_400))
    site.decided("later")
    terms["startTime"] = site.status("later")["decision"]["endTime"]
    view = json.loads(command(site.admin.kubeconfig, "status", "-o", "json").stdout)
    (shown,) = (s["periods"][-1] for s in view["substrates"] if s["name"] == site.name)
    assert shown["from"] == terms["startTime"]
    rates = [resource["pricePerHour"] for resource in shown["resources"]]
    assert rates == pytest.approx([item["rate"] for item in quote()["breakdown"]], rel=0.02)
