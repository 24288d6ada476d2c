"""The operator as a process in a container: no user name, no environment, and failing watches."""

import json
import os
import subprocess
import sys
import threading

import pytest

from slicebroker.api import kinds
from testbed.chaos import traps
from testbed.servers import chart
from testbed.servers.processes import wait_for

# Root keeps its right to enter any folder: the checkout may be in a home that others cannot enter.
FROM_ROOT = (
    *("setpriv", "--reuid=65532", "--regid=65532", "--clear-groups"),
    *("--securebits=+no_setuid_fixup", "--inh-caps=+dac_override", "--ambient-caps=+dac_override"),
)
NAMELESS = ("unshare", "--map-user=65532", "--map-group=65532") if os.geteuid() else FROM_ROOT


def test_it_decides_under_a_uid_without_a_name_or_an_environment(stack, site):
    if subprocess.run([*NAMELESS, "true"], capture_output=True).returncode:
        pytest.skip("needs root or user namespaces")
    assert subprocess.run([*NAMELESS, "id", "-un"], capture_output=True).returncode == 1
    bare = 'exec env -i KUBECONFIG="$KUBECONFIG" PYTHONPATH="$PYTHONPATH" "$@"'
    launcher = (*NAMELESS, "sh", "-c", bare, "sh", sys.executable, "-m", "slicebroker")
    operator = stack.start_operator(launcher=launcher)
    site.install()
    site.request("nameless")
    site.in_phase("nameless", "Active")
    assert operator.stop() == 0


class SpoiltWatches(traps._ApiHandler):
    """While the proxy has a `spoil`, that answers for the calls that it picks."""

    def do_GET(self):
        spoil = self.server.spoil
        if not (spoil and spoil(self)):
            self._relay()

    def answer(self, status, body):
        text = json.dumps(body).encode() + b"\n"
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)
        return True


def status(code):
    return {"kind": "Status", "apiVersion": "v1", "code": code, "message": "spoilt"}


def on_request_watches(code, body, stall=None):
    """With `stall`, the other watches get no response headers until it is set."""

    def spoil(call):
        if "watch=true" in call.path and "/slicerequests" in call.path:
            return call.answer(code, body)
        return "watch=true" in call.path and stall and not stall.wait(60)

    return spoil


def on_discovery(call):
    return call.path.rstrip("/") == f"/apis/{kinds.API_VERSION}" and call.answer(404, status(404))


def test_failed_watches_show_in_readiness_and_neither_end_it_nor_keep_it_from_ending(stack, site):
    stall = threading.Event()
    with traps.ApiProxy(stack.plane, traps.Traps(), lambda *_: None) as proxy:
        proxy.RequestHandlerClass, proxy.spoil = SpoiltWatches, on_discovery
        token = stack.plane.token_for(chart.NAMESPACE, chart.RELEASE)
        kubeconfig = stack.plane.write_kubeconfig(stack.folder / "spoilt", token, proxy.url)
        operator = stack.start_operator(kubeconfig=kubeconfig, wait=False)

        def unready(words):
            operator.wait_until(lambda: words in operator.probe("/readyz")[1], f"it said {words}")
            assert operator.probe("/healthz")[0] == 200

        unready("does not list slicerequests")
        for words, spoil in (
            ("WatchingError", on_request_watches(200, {"type": "ERROR", "object": status(429)})),
            ("APINotFoundError", on_request_watches(404, status(404), stall)),
            ("keeps being refused", on_request_watches(403, status(403))),
        ):
            proxy.spoil = spoil
            unready(words)
        proxy.spoil = None
        operator.wait_until_leading()
        site.install()
        site.request("heard")
        site.in_phase("heard", "Active")
        assert operator.stop() == 0

        proxy.spoil = on_request_watches(404, status(404), stall)
        operator = stack.start_operator(kubeconfig=kubeconfig, wait=False)
        unready("APINotFoundError")
        wait_for(lambda: operator.leading, "it to lead")
        assert operator.stop() == 0
        stall.set()


BUSY_IN_TORCH = """
import torch
from slicebroker.cli import main
from slicebroker.controller.scheduler.scheduler import Scheduler

def run_batch(self):
    print("busy in torch", flush=True)
    while True:
        torch.ones(200, 200, requires_grad=True).matrix_exp().sum().backward()

Scheduler.run_batch, Scheduler.has_work = run_batch, True
main()
"""


def test_it_stops_cleanly_amid_a_long_decision(stack):
    operator = stack.start_operator(launcher=(sys.executable, "-c", BUSY_IN_TORCH), wait=False)
    operator.wait_until(lambda: "busy in torch" in operator.log.read_text(), "it was busy")
    assert operator.stop() == 0
