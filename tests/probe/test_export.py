"""`slicebroker export`, on a real API server and a real Prometheus."""

import csv
import io
import secrets
import time

import numpy as np
import pytest
from click.testing import CliRunner

from slicebroker.api import kinds
from slicebroker.api.times import format_time, parse_time
from slicebroker.cli import main
from slicebroker.model.contract import Demand, Metric
from slicebroker.model.store import ModelStore
from slicebroker.telemetry.export import write_table
from testbed.servers.processes import free_port

MODEL = "srsran-throughput"


class Site:
    """Objects of one name, with the statuses that an operator would write."""

    def __init__(self, plane, substrate):
        self.name = plane.ensure_namespace(f"export-{secrets.token_hex(3)}")
        self.plane, self.now, self.paths = plane, int(time.time()), []
        self.create(kinds.SUBSTRATE, self.name, substrate)
        spec = {"substrate": self.name, "model": MODEL, "inputs": {"bw": "transport"}}
        self.create(kinds.CLASS, self.name, spec)

    def create(self, kind, name, spec, namespace=None):
        head = {"apiVersion": kinds.API_VERSION, "kind": kind.name, "metadata": {"name": name}}
        self.plane.cluster.create(kind.path(namespace=namespace), head | {"spec": spec})
        self.paths.append(kind.path(name, namespace))

    def slice(self, name, number, *, ends=3600, enforced=-250, **status):
        sla = {"minThroughputMbps": 1}
        spec = {"sliceClass": self.name, "value": 1, "duration": "1h", "users": 4, "sla": sla}
        self.create(kinds.REQUEST, name, spec, self.name)
        start = format_time(self.now - 280)
        decision = {"admitted": True, "reason": "Admitted", "message": "", "decidedAt": start}
        decision |= {"startTime": start, "endTime": format_time(self.now + ends)}
        decision |= {"substrate": self.name, "snssai": f"{number}-{number:06}", "model": MODEL}
        condition = {"type": "Enforced", "status": "True", "reason": "Enforced", "message": ""}
        usual = {
            "phase": "Active",
            "decision": decision,
            "allocation": {"ran-cpu": "1400m", "transport": "15M"},
            "conditions": [condition | {"lastTransitionTime": format_time(self.now + enforced)}],
        }
        self.plane.cluster.patch(f"{self.paths[-1]}/status", {"status": usual | status})

    def export(self, *arguments):
        flags = [f"--kubeconfig={self.plane.kubeconfig}", "-n", self.name]
        return CliRunner().invoke(main, ["export", *flags, *arguments], catch_exceptions=False)

    def rows(self, *arguments):
        """By slice."""
        result, rows = self.export(*arguments), {}
        assert result.exit_code == 0, result.stderr
        for row in csv.DictReader(io.StringIO(result.stdout)):
            rows.setdefault(row.pop("slice").removeprefix(f"{self.name}/"), []).append(row)
        return rows

    def began(self, rows):
        return parse_time(rows[0]["time"]) - self.now


@pytest.fixture
def site(plane, substrate):
    site = Site(plane, substrate)
    yield site
    for path in site.paths:
        plane.cluster.delete(path)


def test_a_row_has_what_each_user_got_and_the_amounts_that_were_in_force(site):
    site.slice("short", 1, boost={"ran-cpu": "200m"}, boostChangedAt=format_time(site.now - 100))
    site.slice("cut-off", 2)
    site.slice("served", 3, enforced=-50)
    site.slice("idle", 4)
    rows = site.rows()
    assert {name: site.began(some) for name, some in rows.items()} == {
        "short": -96,
        "cut-off": -246,
        "served": -46,
    }
    times = [parse_time(row.pop("time")) for row in rows["short"]]
    assert times == list(range(times[0], times[-1] + 1))
    amounts = {"model": MODEL, "ran-cpu": "1.6", "bw": "15000000", "packetBytes": ""}
    got = {"users": "2", "offeredMbps": "2.5", "throughputMbps": "2.005"}
    got |= {"packetLossPercent": "10", "delayMs": "20", "jitterMs": "5"}
    assert rows["short"] == [amounts | got] * len(times)
    cut_off = rows["cut-off"][0]
    assert [cut_off[name] for name in got] == ["4", "0.25", "0", "100", "", ""]
    assert "idle has no rows: the slice was idle" in site.export().stderr
    assert site.began(site.rows("cut-off", "--since=1m")["cut-off"]) >= -60


def test_a_model_is_recalibrated_from_the_table(site, tmp_path):
    site.plane.cluster.patch(site.paths[1], {"spec": {"inputs": None}})
    site.slice("short", 1)
    (tmp_path / "observed.csv").write_text(site.export().stdout)
    arguments = [MODEL, f"{tmp_path}/observed.csv", f"--out={tmp_path}/site"]
    result = CliRunner().invoke(main, ["model", "recalibrate", *arguments])
    assert result.exit_code == 0, result.stderr
    where = Demand(((2, 1),)), Metric.THROUGHPUT, 0.05, np.array([[1.4, 15e6]])
    store = ModelStore([tmp_path])
    before, after = (store.load(name).promised(*where) for name in (MODEL, "site"))
    assert 1 < after <= 2.005 < before


def test_no_row_is_about_a_time_when_the_endpoint_was_shared(site):
    site.slice("first", 1)
    site.slice("second", 1)
    site.slice("stayer", 3)
    site.slice("leaver", 3, ends=-30, phase="Completed")
    assert {name: site.began(some) for name, some in site.rows().items()} == {"stayer": -26}
    assert site.export().stderr.count("the slice shares its endpoint") == 2


def test_without_rows_it_fails_says_why_and_prints_no_table(site):
    def outcome(*arguments):
        result = site.export(*arguments)
        assert result.stdout == ""
        return result.exit_code, result.stderr.splitlines()[0].partition(": ")[2]

    assert outcome() == (1, "there is nothing to export: no slice is Active")
    site.slice("one", 1)
    assert outcome("other") == (2, "there is no Active slice other")
    assert outcome("--prometheus=ftp://a")[0] == 2
    url = f"http://127.0.0.1:{free_port()}"
    down = f"the query throughputMbps fails: Prometheus at {url} does not answer"
    assert outcome(f"--prometheus={url}") == (1, down)
    site.plane.cluster.patch(site.paths[0], {"spec": {"telemetry": None}})
    assert "has no spec.telemetry" in outcome()[1]


def test_text_stays_text_in_a_spreadsheet():
    table = io.StringIO()
    write_table([{"model": "=1+1", "@a,b": 0.5}], table)
    head, row = csv.reader(io.StringIO(table.getvalue()))
    assert (head[4], row[2], row[4]) == ("'@a,b", "'=1+1", "0.5")
