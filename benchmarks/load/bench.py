"""The cluster, the requests and the readings that the parts of the benchmark share."""

import contextlib
import random
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.load.driver import Driver, Sent
from slicebroker.kube.client import Json
from testbed.e2e.stack import Stack
from testbed.generate import CHART
from testbed.servers.operators import Operator
from testbed.servers.processes import Process
from testbed.upgrade.release import Release

Row = tuple[str, str, str]  # what, measured, target
_EVENTS_HELD_SECONDS = 5  # the operator holds them back for up to 4 s after a burst
TOO_LOW = 1e-9


@dataclass(frozen=True)
class Bench:
    release: Release | None = None  # to measure in place of the working tree

    def start(self, stack: Stack, wait: bool = True) -> Operator:
        options = {"launcher": self.release.launcher} if self.release else {}
        return stack.start_operator(wait=wait, **options)

    @contextlib.contextmanager
    def cluster(
        self, ours: bool = True, by_chart: bool = False, own_tenant_only: bool = False
    ) -> Iterator[tuple[Stack, Driver]]:
        """A new API server with one roomy, enforced Substrate, and one of the two operators."""
        with contextlib.ExitStack() as cleanup:
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slicebroker-")))
            stack = cleanup.enter_context(Stack(folder, crds=not by_chart))
            if by_chart:
                stack.install_chart({}, self.release.chart if self.release else CHART)
            site = stack.site("load")
            spec = site.substrate["spec"]
            spec["slotDuration"], spec["endpoints"][0]["shared"] = "1m", True
            del spec["endpoints"][1]
            for name, capacity in (("ran-cpu", "10k"), ("transport", "100G"), ("upf-cpu", "1k")):
                site.resource(name)["capacity"] = capacity
            if ours:
                self.start(stack)
                site.install()
            else:
                command = [sys.executable, "-m", "benchmarks.load.baseline"]
                cleanup.callback(Process(command, folder / "log", stack.plane.env).kill)
            driver = cleanup.enter_context(contextlib.closing(Driver(site, own_tenant_only)))
            driver.await_enforcement([driver.send(requests(1, 1)[0])])
            yield stack, driver


def requests(count: int, admitted: int) -> list[Json]:
    """15 SLAs and many periods. `admitted` of them offer enough, and the others get advice."""
    chance = random.Random(count)
    offers = chance.sample([1e12] * admitted + [TOO_LOW] * (count - admitted), count)
    return [
        {
            "users": chance.randint(1, 5),
            "sla": {"minThroughputMbps": chance.randint(1, 3)},
            "duration": f"{chance.randint(60, 1400)}m",
            "value": offer,
        }
        for offer in offers
    ]


def milliseconds(batch: list[Sent], percentile: float) -> float:
    return 1000 * float(np.percentile([sent.latency for sent in batch], percentile))


def write_counts(stack: Stack) -> Counter[str]:
    """By resource, as the API server counts them."""
    writes: Counter[str] = Counter()
    pattern = r'apiserver_request_total.*,resource="(\w+)".*"(?:POST|PUT|PATCH|DELETE)".* (\S+)'
    for resource, count in re.findall(pattern, stack.plane.kubectl("get", "--raw", "/metrics")):
        writes[resource] += int(float(count))
    return writes


def await_quiet(stack: Stack) -> None:
    """Until the Events, which are written last, are all out."""
    time.sleep(_EVENTS_HELD_SECONDS)
    events = -1
    while events != (events := write_counts(stack)["events"]):
        time.sleep(3)
