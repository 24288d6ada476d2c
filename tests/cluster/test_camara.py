"""The CAMARA API on a real API server, with only the chart's tenant role."""

import time
import uuid

import pytest

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from testbed.servers.processes import wait_for
from tests.cluster.browsing import (
    client_of,
    forms_with,
    open_for_business,
    portal_for,
    tenant_token,
)
from tests.cluster.looks import await_booked, booked, command

SLICES = "/network-slice-booking/v0.2rc1/slices"
START = int(time.time()) + 86_400
NO_ROOM = "NETWORK_SLICE_BOOKING.RESOURCES_INSUFFICIENT"
CORRELATOR = {"x-correlator": "call-7:{a}"}


def body(devices=2, kbps=1000, latitude=43.471, start=START, **profile):
    centre = {"latitude": latitude, "longitude": -80.54}
    rate = {"downStreamRatePerDevice": {"value": kbps, "unit": "kbps"}}
    return {
        "serviceTime": {"startDate": format_time(start), "endDate": format_time(start + 3600)},
        "serviceArea": {"areaType": "CIRCLE", "center": centre, "radius": 200},
        "sliceQosProfile": {"maxNumOfDevices": devices} | rate | profile,
    }


@pytest.fixture
def client(chart_stack, operator, site):
    open_for_business(site)
    return client_of(portal_for(chart_stack, site), tenant_token(chart_stack, site.tenant))


def stored(site):
    return list(site.cluster.items(kinds.REQUEST.path(namespace=site.tenant)))


def test_a_slice_is_created_read_and_deleted(client, site):
    created = client.post(SLICES, json=body(), headers=CORRELATOR)
    slice_id = created.json["sliceId"]
    assert created.status_code == 201 and created.json == body() | {"sliceId": slice_id}
    (request,) = stored(site)
    assert booked(site) == [slice_id] and request["spec"]["sla"]["minThroughputMbps"] == 1
    assert request["status"]["decision"]["endTime"] == format_time(START + 3600)
    read = client.get(f"/n/{site.tenant}{SLICES}/{slice_id.upper()}", headers=CORRELATOR)
    deleted = client.delete(f"{SLICES}/{slice_id}", headers=CORRELATOR)
    gone = client.get(f"{SLICES}/{slice_id}", headers=CORRELATOR)
    assert (read.json, deleted.status_code, gone.json["code"]) == (created.json, 204, "NOT_FOUND")
    answers = created, read, deleted, gone
    assert {each.headers["x-correlator"] for each in answers} == {"call-7:{a}"}
    await_booked(site)


def test_a_slice_that_was_ended_early_says_when(client, site):
    slice_id = client.post(SLICES, json=body()).json["sliceId"]
    evict = ("evict", slice_id, "-n", site.tenant, "--yes", "--reason=misuse")
    assert command(site.admin.kubeconfig, *evict).returncode == 0
    site.in_phase(slice_id, "Completed")
    period = client.get(f"{SLICES}/{slice_id}").json["serviceTime"]
    assert period["endDate"] == period["startDate"]
    assert client.delete(f"{SLICES}/{slice_id}").status_code == 204 and not stored(site)


def test_a_slice_that_was_changed_in_the_portal_is_still_read_and_deleted(client, site):
    name = slice_id = client.post(SLICES, json=body()).json["sliceId"]
    for action, fields in (
        ("resize", {"users": "3", "devices": "001010000000001"}),
        ("move", {"start": format_time(START + 7200)}),
        ("extend", {"by": "30m"}),
    ):
        path = f"/n/{site.tenant}/slices/{name}/{action}"
        (form,) = forms_with("agreed", client.post(path, data=fields))
        old, name = name, client.post(path, data=form).location.rpartition("/")[2]
        wait_for(lambda old=old: site.status(old).get("replacedBy"), "the replacement")
    read = client.get(f"{SLICES}/{slice_id}").json
    assert read["sliceQosProfile"]["maxNumOfDevices"] == 3
    assert read["serviceTime"] == {
        "startDate": format_time(START + 7200),
        "endDate": format_time(START + 7200 + 5400),
    }
    assert client.delete(f"{SLICES}/{slice_id}").status_code == 204
    await_booked(site)


def test_each_refusal_has_its_code_and_cause_and_leaves_nothing_behind(client, site):
    delay, secret = {"value": 20, "unit": "Milliseconds"}, {"accessToken": "s3cret"}
    rate = {"value": 1, "unit": "Mbps"}
    refusals = [
        (body(devices=-1), 400, "OUT_OF_RANGE", "sliceQosProfile.maxNumOfDevices"),
        (body(devices=9), 400, "OUT_OF_RANGE", "1 to 5 users"),
        (body(start=START - 10**6), 400, "OUT_OF_RANGE", "past"),
        (body(upStreamDelayBudget=delay), 400, "INVALID_ARGUMENT", "uplink delay"),
        (body(upStreamRatePerDevice=rate), 400, "INVALID_ARGUMENT", "Profile.upStreamRate"),
        (body() | {"sinkCredential": secret}, 400, "INVALID_ARGUMENT", "no notifications"),
        (body(latitude=43.476), 422, "NETWORK_SLICE_BOOKING.SERVICEAREA_NOT_SUPPORTED", "800 m"),
        (body(downStreamRatePerDevice={"value": 90, "unit": "Mbps"}), 422, NO_ROOM, "ask for"),
    ]
    for asked, status, code, words in refusals:
        answer = client.post(SLICES, json=asked, headers=CORRELATOR)
        assert answer.status_code == answer.json["status"] == status and answer.json["code"] == code
        assert "spec." not in answer.text
        assert words in answer.json["message"] and "s3cret" not in answer.text
        assert answer.headers["x-correlator"] == "call-7:{a}"
    others = {
        "INVALID_ARGUMENT": client.get(f"{SLICES}/7"),
        "NOT_FOUND": client.delete(f"{SLICES}/{uuid.uuid4()}"),
        "METHOD_NOT_ALLOWED": client.get(SLICES),
        "UNSUPPORTED_MEDIA_TYPE": client.post(SLICES, data={"a": "b"}),
    }
    assert [each.json["code"] for each in others.values()] == list(others)
    spoilt = client.post(SLICES, json=body(), headers={"x-correlator": "a b"})
    assert spoilt.status_code == 400 and "x-correlator" not in spoilt.headers
    assert not stored(site)


def test_the_rate_that_a_refusal_advises_can_be_booked(client):
    def asking(value, unit):
        return client.post(
            SLICES, json=body(downStreamRatePerDevice={"value": value, "unit": unit})
        )

    value, unit = asking(90, "Mbps").json["message"].partition("ask for ")[2].split()[:2]
    assert asking(int(value), unit).status_code == 201


def test_a_full_network_and_a_spent_budget_are_told_apart(client, site):
    assert [client.post(SLICES, json=body()).status_code for _ in range(3)] == [201, 201, 422]
    site.substrate["spec"]["quotas"] = [{"namespace": site.tenant, "budgetPerMonth": 0.01}]
    site.install()
    assert client.post(SLICES, json=body(start=START + 7200)).json["code"] == "QUOTA_EXCEEDED"


def test_a_booking_that_is_not_decided_in_time_is_withdrawn(chart_stack, client, site, monkeypatch):
    def with_a_missing_class(tenant, manifest):
        manifest["spec"]["sliceClass"] = "missing"  # so that it stays Pending
        return tenant.cluster.create(kinds.REQUEST.path(namespace=tenant.namespace), manifest)

    monkeypatch.setattr("slicebroker.tenant.client.Tenant.create", with_a_missing_class)
    hasty = client_of(
        portal_for(chart_stack, site, timeout=2), chart_stack.plane.token_for(site.tenant, "tenant")
    )
    answer = wait_for(
        lambda: (
            (found := hasty.post(SLICES, json=body()).json)["message"].count("withdrawn") and found
        ),
        "a booking that got past its quote",
    )
    assert answer["code"] == "UNAVAILABLE" and not stored(site)
