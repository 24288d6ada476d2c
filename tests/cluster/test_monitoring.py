"""The dashboard's and the alerts' queries, on a real Prometheus that scrapes the demo's story."""

import json
import math
import re
import shutil
import subprocess

import pytest
import requests
import yaml

from testbed.e2e.scenarios import admit_refuse_and_end
from testbed.generate import CHART
from testbed.servers.processes import Process, free_port, wait_for
from tests.cluster.looks import await_reason

ALERTS = CHART / "files" / "alerts.yaml"
DASHBOARD = yaml.safe_load((CHART / "files" / "dashboard.yaml").read_text())
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]

pytestmark = pytest.mark.skipif(
    not shutil.which("prometheus"), reason="needs Prometheus (Debian: prometheus)"
)


@pytest.fixture
def query(operator, tmp_path):
    job = {
        "job_name": "slicebroker",
        "static_configs": [{"targets": [f"127.0.0.1:{operator.port}"]}],
    }
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    (tmp_path / "config.json").write_text(json.dumps(config))
    address = f"127.0.0.1:{free_port()}"
    flags = [f"--config.file={tmp_path}/config.json", f"--storage.tsdb.path={tmp_path}/data"]
    server = Process(["prometheus", *flags, f"--web.listen-address={address}"], tmp_path / "log")

    def ask(expression):
        try:
            reply = requests.get(
                f"http://{address}/api/v1/query", {"query": expression}, timeout=30
            )
        except requests.ConnectionError:
            return []
        assert reply.status_code in (200, 503), reply.text
        return [float(s["value"][1]) for s in reply.json()["data"]["result"]] if reply.ok else []

    try:
        server.wait_until(lambda: ask("slicebroker_leader"), "it had scraped")
        yield ask
    finally:
        server.kill()


def test_every_panel_has_data_and_every_alert_can_fire(operator, live, query):
    def filled(expression):
        expression = re.sub(r"\$__(range|rate_interval)", "10m", expression)
        return expression.replace("$substrate", live.name)

    def firing(name):
        (rule,) = (rule for rule in RULES if rule["alert"] == f"Slicebroker{name}")
        ours = f'{{substrate="{live.name}"}}'
        by_substrate = "substrate" in rule["expr"]
        return query(
            f"({rule['expr']}) and on (substrate) {ours}" if by_substrate else rule["expr"]
        )

    ready = f'slicebroker_substrate_ready{{substrate="{live.name}"}}'
    wait_for(lambda: query(ready), "the Substrate's series")
    live.short_stay = "25s"
    admit_refuse_and_end(live)
    decisions = f'slicebroker_decisions_total{{substrate="{live.name}"}}'
    assert query(f"sum({decisions})") == [7]
    assert query(f'slicebroker_revenue_total{{substrate="{live.name}"}}') == [512.5]
    names = [rule["alert"].removeprefix("Slicebroker") for rule in RULES]
    assert [name for name in names if firing(name)] == []

    live.request("held")
    live.in_phase("held", "Active")
    live.mock.down = True
    live.resource("upf-cpu")["capacity"] = "100m"
    live.install()
    live.resource("ran-cpu")["step"] = "5"
    live.install()
    live.request("waiting")
    await_reason(live, "waiting", "SubstrateInvalid")
    for name in set(names) - {"NoLeader", "NotScraped"}:
        wait_for(lambda name=name: firing(name), f"the alert {name}")
    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            values = query(filled(target["expr"]))
            assert values and all(map(math.isfinite, values)), target["expr"]
    assert not re.search(f'"({live.tenant}/|stadium|held)', operator.probe("/metrics")[1])
    live.mock.down = False
    operator.stop()
    wait_for(lambda: firing("NoLeader"), "the alert NoLeader")
    assert not firing("NotScraped")


def test_promtool_accepts_the_alerts():
    checked = subprocess.run(["promtool", "check", "rules", ALERTS], capture_output=True, text=True)
    assert f"SUCCESS: {len(RULES)} rules found" in checked.stdout
