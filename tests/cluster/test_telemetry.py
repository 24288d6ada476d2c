"""SLAMet and boosts in the running operator, against a stand-in for Prometheus."""

from slicebroker.api import kinds
from slicebroker.api.quantity import parse_quantity
from slicebroker.controller.ledger.packing import unpack
from testbed.e2e.stack import OPERATOR_NAMESPACE
from testbed.e2e.telemetry import SlowGnb, await_sla, telemetry
from testbed.servers.processes import wait_for
from testbed.standins.prometheus import PrometheusStandIn
from tests.cluster.looks import command, condition


def stored_boosts(site):
    ledger = site.cluster.get(kinds.LEDGER.path(site.name))
    return unpack(ledger["spec"]["pages"].get("boosts", "")) or {}


def await_measuring(site, reason):
    def reached():
        found = condition(site.substrate_status(), "Measuring")
        return found if found["reason"] == reason else None

    return wait_for(reached, f"Measuring to be {reason}", shows=site.substrate_status)


def events(site):
    return {e["reason"] for e in site.cluster.items(f"/api/v1/namespaces/{site.tenant}/events")}


def test_a_boost_fills_what_is_unsold_and_gives_way_to_a_new_slice(operator, site):
    gnb = SlowGnb(site)
    gnb.needs = 10_000
    site.request("first")  # its status says what one such slice holds
    with PrometheusStandIn(gnb.answer) as prometheus:
        site.install()
        held = parse_quantity(site.in_phase("first", "Active")["allocation"]["ran-cpu"])
        assert site.status("first").keys().isdisjoint({"delivered", "boost", "boostChangedAt"})
        assert "boosts" not in site.cluster.get(kinds.LEDGER.path(site.name))["spec"]["pages"]

        site.resource("ran-cpu")["capacity"] = f"{2 * held}m"
        site.substrate["spec"]["telemetry"] = telemetry(prometheus.url)
        site.install()
        wait_for(lambda: "boost" in site.status("first"), "a boost")
        status = site.status("first")
        assert (status["phase"], condition(status, "SLAMet")["status"]) == ("Active", "False")
        assert status["delivered"]["throughputMbps"] < 2
        assert site.cpu_limits()["gnb"] >= 500 + held + parse_quantity(status["boost"]["ran-cpu"])
        assert stored_boosts(site) and site.used()["ran-cpu"] == held

        site.request("second")
        assert parse_quantity(site.in_phase("second", "Active")["allocation"]["ran-cpu"]) == held
        status = await_sla(site, "first", "NoSpareCapacity")
        assert "boost" not in status and "boostChangedAt" in status and not stored_boosts(site)
        assert site.cpu_limits()["gnb"] == 500 + 2 * held
        await_sla(site, "second", "NoData")
        assert "NoSpareCapacity" in command(site.admin.kubeconfig, "status").stdout
        missing = f'slicebroker_sla_slices{{met="False",substrate="{site.name}"}}'
        wait_for(lambda: operator.metric(missing) == 1, "the gauge")
        wait_for(lambda: {"SLAMissed", "SLAUnknown", "BoostChanged"} <= events(site), "the Events")
        assert set(prometheus.asked) == {"delivered", "offered", "throttled"}

        prometheus.delay = 3600
        asked = prometheus.asked.total()
        site.substrate["spec"]["telemetry"]["prometheus"]["timeout"] = "1h"
        site.install()
        wait_for(lambda: prometheus.asked.total() > asked, "a query that hangs")
        site.request("third")
        assert site.decided("third")["phase"] == "Rejected"

        secret = {"namespace": OPERATOR_NAMESPACE, "name": "not-granted"}
        site.substrate["spec"]["telemetry"]["prometheus"]["credentialsSecret"] = secret
        site.install()
        assert "may not be read" in await_measuring(site, "SecretUnavailable")["message"]
        assert "not-granted" not in str(await_sla(site, "first", "TelemetryUnavailable"))
