"""`model measure` under the real operator. A STAND-IN plays the probes and the network."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import yaml
from click.testing import CliRunner

from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.cli import main
from slicebroker.modelling import lease, probes
from slicebroker.modelling.records import Records
from testbed.servers.processes import wait_for
from tests.modelling.network import MBPS, through


class Probes(ThreadingHTTPServer):
    """Passes each run through the rate that the operator says is in force, and takes no time."""

    def __init__(self, site):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.site, self.runs, self.before_run = site, [], lambda: None
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def answer(self, verb, body):
        if verb == "describe":  # the UEs get new addresses every ten runs
            return {"sends": True, "ues": [[f"10.0.{self.epoch}.{n}", 9000] for n in (1, 2)]}
        if verb == "start":
            self.before_run()
            (ours,) = (r for r in measuring(self.site) if r["status"]["phase"] == "Active")
            load, rate = body["load"], parse_quantity(ours["status"]["allocation"]["transport"])
            assert all(host.startswith(f"10.0.{self.epoch}.") for host, _ in load["targets"])
            self.runs.append(ours["status"]["decision"])
            self.packets = through(rate / MBPS, load["mbps"], load["seconds"], load["targets"])
        if verb != "read":
            return {}
        lists = {name: list(getattr(self.packets, name).items()) for name in ("sent", "arrived")}
        unread = {name: each[body[name] :] for name, each in lists.items()}
        return unread | {"sending": False, "unread": 0, "error": ""}

    @property
    def epoch(self):
        return len(self.runs) // 10


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        reply = json.dumps(self.server.answer(self.path.rpartition("/")[2], body)).encode()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass


def measuring(site, kind=kinds.REQUEST):
    """Return the site's requests or classes that the command has made."""
    found = site.cluster.items(kind.path(), {"labelSelector": lease.LABEL})
    return [
        x
        for x in found
        if site.name in (x["metadata"].get("namespace"), x["spec"].get("substrate"))
    ]


@pytest.fixture
def network(live, monkeypatch):
    monkeypatch.setattr(probes, "_POLL_SECONDS", 0)
    server = Probes(live)
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def measure(live, network, tmp_path):
    def run(*flags, fixed="ran-cpu=1,upf-cpu=200m", endpoint="1-000001"):
        line = ["model", "measure", live.name, endpoint, f"--out={tmp_path / 'own'}", "--time=1s"]
        line += [f"--probe=http://127.0.0.1:{network.server_port}", "-n", live.tenant]
        line += [f"--kubeconfig={live.admin.kubeconfig}", f"--fixed={fixed}", *flags]
        env = {"SLICEBROKER_PROBE_TOKEN": "secret"}
        return CliRunner().invoke(main, line, env=env, catch_exceptions=False)

    return run


def test_it_gives_way_to_a_tenant_resumes_and_writes_a_class_that_sells(
    live, network, measure, tmp_path
):
    def tenant_comes():
        if len(network.runs) == 14:
            network.before_run = lambda: None
            threading.Thread(target=lambda: live.request("urgent", snssai="1-000001")).start()

    network.before_run = tenant_comes
    stopped = measure("--rate-mbps=4", "--seconds=4")
    assert stopped.exit_code == 1 and "the same command resumes" in stopped.stderr
    assert live.decided("urgent")["decision"]["admitted"] and not measuring(live)
    assert "holds the endpoint 1-000001" in measure().stderr
    live.delete("urgent")
    wait_for(
        lambda: not any(live.used().values()) or not live.substrate_status()["reservations"], "room"
    )
    before = Records(tmp_path / "own").results

    assert "another --rate-mbps" in measure("--rate-mbps=3").stderr
    done = measure()
    assert done.exit_code == 0, done.output
    assert "trying again, because a UE lost its address" in stopped.stderr + done.stderr
    assert Records(tmp_path / "own").results[: len(before)] == before
    assert {each["charge"] for each in network.runs} == {0}
    assert not measuring(live) and not measuring(live, kinds.CLASS)
    assert "More time would" in " ".join(done.stdout.split())

    request = live.manifest("first", sliceClass="own", sla={"maxPacketLossPercent": 10})
    (tmp_path / "site.yaml").write_text(yaml.safe_dump_all([live.substrate, request]))
    files = [str(tmp_path / name) for name in ("site.yaml", "own/class.yaml")]
    line = ["decide", "-f", *files, f"--models={tmp_path}", "-o", "json"]
    (item,) = json.loads(CliRunner().invoke(main, line).stdout)["items"]
    allocation = item["status"]["allocation"]
    assert (allocation["ran-cpu"], allocation["upf-cpu"]) == ("1", "200m")
    assert 7 * MBPS < parse_quantity(allocation["transport"]) < 20 * MBPS  # for 8 Mbit/s


def test_it_never_starves_a_neighbour_in_the_shared_container(live, network, measure):
    live.request("neighbour", snssai="2-000002")
    live.decided("neighbour")
    result = measure(fixed="upf-cpu=200m")
    assert result.exit_code == 1 and not network.runs
    assert "neighbour shares the container of ran-cpu" in result.stderr


@pytest.mark.parametrize(
    ("flags", "options", "words"),
    [
        ((), {"endpoint": "9"}, "has no endpoint 9; it has 1-000001, 2-000002"),
        ((), {"fixed": "gpu=1"}, "there is no resource gpu"),
        ((), {"fixed": "ran-cpu=9"}, "at most 4"),
        ((), {"fixed": "ran-cpu=1,upf-cpu=50m,transport=1M"}, "nothing to measure"),
        (("--device=001010000000001",), {}, "is not a SIM of the namespace"),
        (("--rate-mbps=0.01",), {}, "at least 10"),
        (("--out=My Model",), {}, "names the class"),
    ],
)
def test_bad_input_is_refused_before_anything_is_booked(live, measure, flags, options, words):
    result = measure(*flags, **options)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert not live.substrate_status()["reservations"]
