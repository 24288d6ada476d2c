"""The short form of `model measure`, on the lab's stand-ins, whose true knees are known."""

import re
import statistics
import sys
from functools import partial

import yaml

from slicebroker.api.quantity import MILLI, parse_quantity
from slicebroker.errors import Failure
from slicebroker.model.captures.trial import Timing
from slicebroker.probe.control import TOKEN_VARIABLE
from testbed.lab.closed_loop import Wish
from testbed.lab.console import Report
from testbed.lab.dataplane import HEADER_BYTES, PACKET_BYTES, UPF_COST_US
from testbed.lab.state import Slice, leftovers, wait_in_force
from testbed.lab.steal import on_a_quiet_host
from testbed.lab.system import Lab
from testbed.lab.traffic import Traffic
from testbed.servers.processes import run, wait_for

_NAME, _RATE, _USERS = "own", 1.0, 2
_PACKETS = _USERS * _RATE * 1e6 / 8 / PACKET_BYTES  # a second
_TRUE_KNEES = {
    "upf-cpu": _PACKETS * UPF_COST_US / 1000,
    "transport": _PACKETS * (PACKET_BYTES + HEADER_BYTES) * 8 * MILLI,
}
_TOLERANCE = 0.35  # runs of two seconds hardly fill a queue, so they find a knee only roughly
_WISH = Wish((_USERS,), loss_percent=20, delay_ms=None, beta_percent=20)
# Such runs also see too little loss, because the queue stores some of what it would lose later.
# So this shows only that the class sells about the right amounts. Whether a model keeps its SLAs
# is a question for many of them, and for long runs: the core check asks it.
_MOST_LOSS = 0.3


class ModelStory:
    """Measures two of the three resources as briefly as the command allows, and sells an SLA."""

    def __init__(self, lab: Lab, report: Report) -> None:
        self._lab, self._report = lab, report
        self._endpoint = lab.plane.endpoints[0]

    def run(self) -> None:
        lab, report = self._lab, self._report
        report.heading("A model of the lab, by one command")
        lab.install(lab.substrate())
        for vnf in lab.groups:
            lab.set_cost(vnf, 1)
        said = on_a_quiet_host(self._measure, report.line, tries=2)
        for line in said.splitlines():
            report.line(line)
        row = re.findall(rf"(?m)^\| {_USERS} .*$", said)[0]
        knees = map(parse_quantity, re.findall(r"\((\w+)\)", row))
        for (name, true), found in zip(_TRUE_KNEES.items(), knees, strict=True):
            error = found / true - 1
            report.claim(abs(error) < _TOLERANCE, f"the knee of {name} is found ({error:+.0%})")
        wait_for(lambda: not leftovers(lab), "the limits to be put back", 90, pause=0.25)
        report.claim(True, "after measuring, no queue, flow or limit is left")

        lab.control.apply([yaml.safe_load((lab.models / _NAME / "class.yaml").read_text("utf-8"))])
        status = lab.request(_NAME, sliceClass=_NAME, snssai=self._endpoint.snssai, **_WISH.spec())
        if not status["decision"]["admitted"]:
            raise Failure(f"the new class sells nothing: {status['message']}")
        wait_in_force(lab, lab.substrate(), [Slice.of(lab, _NAME, status)])
        timing = Timing(settle=1, measure=10, drain=1)
        with Traffic(lab.plane) as traffic:
            send = partial(traffic.measure, self._endpoint, _USERS * _RATE, timing, _NAME)
            windows = on_a_quiet_host(send, report.line)
        loss = statistics.fmean(each.loss for each in windows if each.loss is not None)
        text = f"the new class sells {status['allocation']} for {_WISH}, which loses {loss:.0%}"
        report.claim(loss <= _MOST_LOSS, text)
        lab.delete(_NAME)

    def _measure(self) -> str:
        """Run the command from the start, and return what it prints."""
        lab, out = self._lab, self._lab.models / _NAME
        run("rm", "-rf", out)
        flags = [f"--out={out}", f"--probe=http://{lab.plane.probe_address}", "--time=1s"]
        flags += [f"--rate-mbps={_RATE}", "--seconds=2", "--fixed=ran-cpu=400m"]
        command = [sys.executable, "-m", "slicebroker", "model", "measure"]
        env = {**lab.control.env, TOKEN_VARIABLE: lab.plane.probe_token}
        return run(*command, "lab", self._endpoint.snssai, *flags, env=env, seconds=900)
