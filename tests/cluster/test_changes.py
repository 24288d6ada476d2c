"""What an administrator may change while slices are running."""

import pytest

from slicebroker.api import kinds
from slicebroker.kube.client import JSON_PATCH
from testbed.e2e.scenarios import await_targets
from testbed.servers.processes import wait_for
from tests.cluster.looks import await_booked, await_reason, booked, condition, reason_for, room_for


@pytest.fixture
def held(live):
    """The status of a running slice."""
    live.request("held")
    return live.in_phase("held", "Active")


def test_capacity_below_what_is_booked_keeps_the_slice_and_sells_no_more(live, held):
    live.resource("upf-cpu")["capacity"] = "100m"
    live.install()
    within = condition(live.substrate_status(), "WithinCapacity")
    assert within["status"] == "False" and "upf-cpu by 100m" in within["message"]
    assert reason_for(live, "next") == "InsufficientCapacity"
    await_targets(live, live.in_phase("held", "Active"))


def test_a_cell_that_is_added_counts_the_slices_before_it_and_stays_while_in_use(live, held):
    limited_to = held["allocation"]["transport"]
    live.substrate["spec"]["cell"] = {"capacity": limited_to}
    live.install()
    assert live.substrate_status()["cell"]["used"] == limited_to
    assert reason_for(live, "refused") == "InsufficientCapacity"
    live.delete("held")
    await_targets(live)
    live.request("next")
    after = live.in_phase("next", "Active")
    assert after["allocation"]["cell"] == "4M"
    await_targets(live, after)
    del live.substrate["spec"]["cell"]
    live.install()
    assert condition(live.substrate_status(), "Ready")["reason"] == "ChangeRefused"


def test_a_new_slot_length_keeps_bookings_to_the_second(operator, site):
    room_for(site, 1)
    site.install()
    site.request("held")
    held = site.in_phase("held", "Active")
    site.substrate["spec"]["slotDuration"] = "7m"
    site.install()
    assert reason_for(site, "next") == "InsufficientCapacity"
    assert site.in_phase("held", "Active")["decision"] == held["decision"]
    await_targets(site, held)


def test_removing_a_resource_in_use_is_refused_until_it_is_free(live, held):
    live.resource("upf-cpu")["name"] = "core-cpu"
    live.slice_class["spec"]["fixed"] = {"core-cpu": "200m"}
    live.install()
    ready = condition(live.substrate_status(), "Ready")
    assert ready["reason"] == "ChangeRefused" and held["decision"]["endTime"] in ready["message"]
    live.request("next")
    await_reason(live, "next", "ChangeRefused")
    await_targets(live, held)
    live.delete("held")
    assert "core-cpu" in live.in_phase("next", "Active")["allocation"]


def test_a_removed_endpoint_serves_its_slice_to_the_end_and_is_not_sold_again(live, held):
    del live.substrate["spec"]["endpoints"][0]
    live.install()
    live.request("next")
    await_targets(live, held, live.in_phase("next", "Active"))
    live.delete("held")
    await_targets(live, live.status("next"))
    assert reason_for(live, "third") == "NoFreeEndpoint"


def test_another_model_and_a_deleted_class_leave_admitted_slices_alone(live, held):
    live.slice_class["spec"]["model"] = "no-such-model"
    live.install()
    live.request("next")
    await_reason(live, "next", "ModelUnavailable")
    live.cluster.delete(kinds.CLASS.path(live.name))
    await_reason(live, "next", "ClassNotFound")
    assert live.status("held") == held
    await_targets(live, held)


def test_a_deleted_substrate_keeps_its_slices_and_then_restores_the_targets(live, held):
    limits = live.cpu_limits()
    live.cluster.delete(kinds.SUBSTRATE.path(live.name))
    wait_for(lambda: not live.cluster.get(kinds.SUBSTRATE.path(live.name)), "it to go")
    live.mock.restart_empty()
    wait_for(live.metered_rates, "the slice to be repaired all the same")
    live.request("next")
    await_reason(live, "next", "SubstrateNotFound")
    assert (live.cpu_limits(), booked(live)) == (limits, ["held"])
    live.delete("held")
    live.remove()
    assert live.cpu_limits() == {"gnb": 5000, "upf1": 500, "upf2": 500}
    assert not live.onos_entries("flows") and not live.onos_entries("meters")


def test_a_replaced_substrate_keeps_its_bookings(live, held):
    live.cluster.delete(kinds.SUBSTRATE.path(live.name))
    live.install()
    assert reason_for(live, "next", snssai=held["decision"]["snssai"]) == "NoFreeEndpoint"
    await_targets(live, live.in_phase("held", "Active"))


def test_a_ledger_deleted_under_a_running_operator_comes_back(live, held):
    live.cluster.delete(kinds.LEDGER.path(live.name))
    assert reason_for(live, "next", snssai=held["decision"]["snssai"]) == "NoFreeEndpoint"
    await_booked(live, "held")
    live.cluster.delete(kinds.LEDGER.path(live.name))
    await_booked(live, "held")


def test_a_rebuilt_ledger_still_refuses_a_renamed_resource(stack, site):
    operator = stack.start_operator()
    site.install()
    site.request("held")
    site.in_phase("held", "Active")
    operator.stop()
    site.resource("transport")["name"] = "link"
    site.slice_class["spec"]["inputs"] = {"transport": "link"}
    site.admin.apply([site.substrate, site.slice_class])
    site.cluster.delete(kinds.LEDGER.path(site.name))
    site.request("next")
    stack.start_operator()
    await_reason(site, "next", "ChangeRefused")
    assert condition(site.in_phase("held", "Degraded"), "Enforced")["reason"] == "ResourceGone"


def test_a_substrate_deleted_with_its_ledger_is_taken_up_when_it_is_applied_again(stack, site):
    operator = stack.start_operator()
    site.install()
    site.request("held")
    held = site.in_phase("held", "Active")
    operator.stop()
    for kind in (kinds.SUBSTRATE, kinds.LEDGER):
        site.cluster.delete(kind.path(site.name))
    stack.start_operator()
    assert condition(site.in_phase("held", "Degraded"), "Enforced")["status"] == "Unknown"
    site.install()
    assert site.in_phase("held", "Active")["decision"] == held["decision"]
    site.delete("held")
    site.remove()
    assert site.cpu_limits()["gnb"] == 5000 and not site.onos_entries("flows")


def test_an_older_copy_over_the_ledger_takes_no_booking_away(live, held):
    path = kinds.LEDGER.path(live.name)
    older = live.cluster.get(path)["spec"]
    live.request("second")
    second = live.in_phase("second", "Active")
    live.cluster.patch(path, [{"op": "replace", "path": "/spec", "value": older}], JSON_PATCH)
    assert reason_for(live, "third") == "NoFreeEndpoint"
    await_booked(live, "held", "second")
    await_targets(live, held, second)


def test_a_time_from_a_clock_that_was_far_ahead_can_be_forgotten(live, held):
    """With the command of docs/administrators/recovery.md."""
    live.delete("held")
    await_booked(live)
    patch = ("patch", "sliceledger", live.name, "--type", "merge", "-p")
    live.admin.kubectl(*patch, '{"spec": {"timeFloor": 4102444800}}')
    live.request("next")
    assert "2100-01-01" in await_reason(live, "next", "ClockBehind")["message"]
    live.admin.kubectl(*patch, '{"spec": {"timeFloor": 0}}')
    assert live.in_phase("next", "Active")["decision"]["startTime"] < "2100"


@pytest.mark.parametrize(
    ("damage", "words"),
    [({"formatVersion": 4}, "has format 4"), ({"pages": {"bookings-0": "AAAA"}}, "is damaged")],
)
def test_an_unreadable_ledger_is_left_alone_and_nothing_is_sold(live, held, damage, words):
    path = kinds.LEDGER.path(live.name)
    damaged = live.cluster.patch(path, {"spec": damage})
    live.request("next", snssai=held["decision"]["snssai"])
    assert words in await_reason(live, "next", "LedgerUnreadable")["message"]
    assert condition(live.in_phase("held", "Degraded"), "Enforced")["status"] == "Unknown"
    assert live.cluster.get(path) == damaged
    live.cluster.delete(path)
    assert live.decided("next")["decision"]["reason"] == "NoFreeEndpoint"
    await_targets(live, live.in_phase("held", "Active"))
