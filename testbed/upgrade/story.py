"""The steps of the check. No controller runs here, so it replaces the Deployment's pods itself."""

import contextlib
import itertools
import json
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from slicebroker.controller.ledger.formats.reading import records_of
from slicebroker.controller.ledger.touched import TARGETS
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed.e2e.scenarios import expect
from testbed.e2e.stack import LocalSite, Stack
from testbed.servers import chart
from testbed.servers.operators import Operator
from testbed.servers.processes import wait_for
from testbed.upgrade import sabotage
from testbed.upgrade.release import COMMIT, Release, check_out
from testbed.upgrade.witness import Witness

Tell = Callable[[str], None]
_SMALL: Json = {"users": 1, "sla": {"minThroughputMbps": 1}, "duration": "2h"}


def run(
    folder: Path,
    replicas: int,
    slices: int,
    tell: Tell = lambda _: None,
    pause: float = 0.25,
    commit: str = COMMIT,
) -> None:
    """Upgrade from the release of this commit to the working tree, and roll back.

    Raise Failure if anything was harmed, or if a check cannot notice its harm. During the upgrade
    and the rollback, a request arrives after every `pause` seconds.
    """
    release = check_out(folder / "release", commit)
    with Stack(folder / "cluster", crds=False) as stack:
        _Story(stack, release, replicas, tell, pause).play(slices)


class _Story:
    def __init__(
        self, stack: Stack, release: Release, replicas: int, tell: Tell, pause: float
    ) -> None:
        self._stack = stack
        self._release = release
        self._replicas = replicas
        self._tell = tell
        self._pause = pause
        self._learning, self._busy = _learning_site(stack), _busy_site(stack)
        self._sites = (self._learning, self._busy)
        self._values = {
            "substrates": {site.name: site.substrate["spec"] for site in self._sites},
            "classes": {site.name: site.slice_class["spec"] for site in self._sites},
        }
        self._names = map("arrival-{}".format, itertools.count())

    def play(self, slices: int) -> None:
        stack = self._stack
        self._tell(f"Installing {self._release.commit}, and booking slices")
        stack.install_chart(self._values, self._release.chart)
        self._roll(self._release)
        self._book(slices)
        with Witness(self._learning, [self._busy]) as witness:
            self._tell(f"Upgrading, with the learned prices {witness.prices}")
            with self._arrivals(witness):
                stack.install_chart(self._values)
                self._await_arrivals(witness)  # the old leader, under the new CRDs
                self._roll(None)
                self._change_a_value()
                self._await_arrivals(witness)
            wait_for(self._is_taken_over, "every status and ledger to be written anew")
            self._judge(witness, "the upgrade", in_place=True)

            # Only the ledger that has sold something has left the format of the release.
            expect("the ledgers' formats", self._formats(), [1, 3])

            self._tell("Rolling back, by way of operator.ledgerFormat")
            with self._arrivals(witness):
                stack.install_chart(self._values | {"operator": {"ledgerFormat": 2}})
                self._roll(None)
                wait_for(lambda: self._formats() == [1, 1], "the ledgers to be in format 1")
            witness.expect_older_crd(self._release.decision_fields)
            with self._arrivals(witness):
                chart.helm(stack.plane, "rollback", chart.RELEASE, self._first_revision)
                stack.launch = chart.operator_launch(stack.plane)
                self._await_arrivals(witness)
                self._roll(self._release)
                self._await_arrivals(witness)
            wait_for(self._learning.substrate_status, "the Substrate's status")
            self._judge(witness, "the rollback", self._release.helm_owns_the_substrates)
        for harm in sabotage.prove(stack, self._learning, self._busy):
            self._tell(f"Done on purpose, this is noticed: {harm}")

    def _roll(self, release: Release | None) -> None:
        """As a Deployment does. The leader goes first, so that an old standby may take over."""
        old = sorted(self._running(), key=lambda replica: not replica.leading)
        options = {"launcher": release.launcher} if release else {}
        for number in range(self._replicas):
            self._stack.start_operator(wait=False, **options).wait_until_ready()
            for replica in old[number : number + 1]:
                replica.stop()
            wait_for(lambda: any(r.leading and r.ready for r in self._running()), "a leader")

    def _change_a_value(self) -> None:
        """What the release's hooks made has to follow a later plain `helm upgrade`, in place."""

        def live(kind: kinds.Kind, site: LocalSite) -> Json:
            return site.cluster.call("GET", kind.path(site.name))

        def handed_over() -> bool:
            made = (live(k, site) for k in (kinds.SUBSTRATE, kinds.CLASS) for site in self._sites)
            return all("meta.helm.sh/release-name" in m["metadata"]["annotations"] for m in made)

        def follows() -> bool:
            return bool(live(kinds.SUBSTRATE, self._busy)["spec"]["maxDuration"] == "48h")

        wait_for(handed_over, "the Substrates and classes to be handed over to Helm")
        self._stack.install_chart(self._values)
        self._busy.substrate["spec"]["maxDuration"] = "48h"
        self._stack.install_chart(self._values)
        wait_for(follows, "the Substrate to follow its values")

    def _formats(self) -> list[int]:
        ledgers = (site.cluster.call("GET", kinds.LEDGER.path(site.name)) for site in self._sites)
        return [ledger["spec"]["formatVersion"] for ledger in ledgers]

    def _running(self) -> list[Operator]:
        return [replica for replica in self._stack.operators if replica.running]

    def _book(self, slices: int) -> None:
        later = format_time(time.time() + 3 * 86400)
        wanted = {}
        for site, count in ((self._learning, 1), (self._busy, slices)):
            for number in range(count):
                site.request(f"running-{number}", **_SMALL, value=100)
                site.request(f"future-{number}", **_SMALL, value=100, startTime=later)
                wanted[site, f"running-{number}"] = "Active"
                wanted[site, f"future-{number}"] = "Scheduled"
        for (site, name), phase in wanted.items():
            site.in_phase(name, phase)
        for number in range(30):  # more than fit, so that a price is learned
            self._learning.request(f"bid-{number}", **_SMALL, value=50 - number)
        for number in range(30):
            if self._learning.decided(f"bid-{number}")["decision"]["admitted"]:
                self._learning.in_phase(f"bid-{number}", "Active")
        time.sleep(1.5)  # a Substrate's status follows once a second
        history = chart.helm(self._stack.plane, "history", chart.RELEASE, "--output=json")
        self._first_revision = str(json.loads(history)[-1]["revision"])

    @contextlib.contextmanager
    def _arrivals(self, witness: Witness) -> Iterator[None]:
        done = threading.Event()

        def arrive() -> None:
            while not done.wait(self._pause):
                self._busy.request(name := next(self._names), **_SMALL)
                witness.good.append((self._busy.tenant, name))

        with ThreadPoolExecutor(1) as pool:
            arriving = pool.submit(arrive)
            try:
                yield
            finally:
                done.set()
            arriving.result()
        for _, name in witness.good:
            if self._busy.decided(name)["phase"] != "Rejected":
                self._busy.in_phase(name, "Active")

    def _await_arrivals(self, witness: Witness) -> None:
        """Until the present leader has decided a few more."""
        wanted = len(witness.good) + 3
        wait_for(lambda: len(witness.good) >= wanted, "requests to arrive")
        self._busy.decided(witness.good[wanted - 1][1])

    def _is_taken_over(self) -> bool:
        def listed(kind: kinds.Kind) -> Iterator[Json]:
            return self._stack.plane.cluster.items(kind.path())

        reporting = (*listed(kinds.REQUEST), *listed(kinds.SUBSTRATE))
        return all("observedGeneration" in item["status"] for item in reporting) and all(
            TARGETS in records_of(item["spec"], item["metadata"].get("annotations", {}))
            for item in listed(kinds.LEDGER)
        )

    def _judge(self, witness: Witness, step: str, in_place: bool) -> None:
        harms = [f"{harm}: {detail}" for harm, detail in witness.violations(in_place)]
        logs = (replica.log for replica in self._stack.operators)
        harms += [f"{log} holds a traceback" for log in logs if b"Traceback" in log.read_bytes()]
        if harms:
            raise Failure("\n".join([f"in {step},", *harms]))
        self._tell(f"Nothing was harmed in {step}; {len(witness.good)} arrivals are Active")


def _learning_site(stack: Stack) -> LocalSite:
    site = _roomy_site(stack, "learning")
    site.substrate["spec"]["pricing"]["policy"] = "Adaptive"
    site.substrate["spec"]["slotDuration"] = "24h"
    site.resource("upf-cpu")["capacity"] = "2"
    return site


def _busy_site(stack: Stack) -> LocalSite:
    """Its limits start above the pods' own, so that they never pass through these."""
    site = _roomy_site(stack, "busy")
    site.resource("ran-cpu")["enforcement"]["container"]["base"] = "6"
    site.substrate["spec"]["endpoints"][0]["upf"]["base"] = "1"
    return site


def _roomy_site(stack: Stack, name: str) -> LocalSite:
    site = stack.site(name)
    spec = site.substrate["spec"]
    spec["slotDuration"], spec["endpoints"][0]["shared"] = "1m", True
    del spec["endpoints"][1]
    for resource, capacity in (("ran-cpu", "10k"), ("transport", "100G"), ("upf-cpu", "1k")):
        site.resource(resource)["capacity"] = capacity
    return site
