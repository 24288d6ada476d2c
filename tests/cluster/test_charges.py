"""`slicebroker charges` on a real API server."""

import csv
import json
import time

import pytest

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from slicebroker.kube.client import ApiError, Cluster
from testbed.servers.processes import wait_for
from tests.cluster.backups import back_up, restore, wipe
from tests.cluster.looks import await_booked, command, reason_for, tenant_login


def test_charges_outlast_their_requests_a_restore_and_the_substrate(stack, site):
    site.substrate["spec"]["pricing"] |= {"charge": "Price", "floorPerHour": 60}
    operator = stack.start_operator()
    site.install()
    paid = 0
    for name in ("deleted", "kept"):
        site.request(name)
        decision = site.in_phase(name, "Active")["decision"]
        assert 0 < decision["charge"] < site.manifest(name)["spec"]["value"]
        paid += decision["charge"]
    assert reason_for(site, "refused", users=99) == "OutsideModelRange"
    site.delete("deleted")
    await_booked(site, "kept")
    operator.stop()
    backup = back_up(site)
    wipe(site)
    restore(site, backup, statuses=True)
    stack.start_operator()
    site.delete_requests()
    site.cluster.delete(kinds.SUBSTRATE.path(site.name))
    ledger = kinds.LEDGER.path(site.name)
    wait_for(
        lambda: "slicebroker.io/retired" in site.cluster.get(ledger)["metadata"]["labels"], "it"
    )

    def shown(*arguments):
        return command(stack.plane.kubeconfig, "charges", *arguments)

    (row,) = json.loads(shown(site.name, "-o", "json").stdout)
    charged = pytest.approx(paid)
    assert row == {
        "namespace": site.tenant,
        "substrate": site.name,
        "slices": 2,
        "charged": charged,
    }
    heading, line = shown(site.name, "-o", "csv").stdout.splitlines()
    assert heading == "namespace,substrate,slices,charged"
    assert line == f"{site.tenant},{site.name},2,{row['charged']}".removesuffix(".0")
    *names, total = shown(site.name).stdout.splitlines()[1].split()
    assert (names, float(total)) == (line.split(",")[:-1], row["charged"])
    missing = shown("nowhere")
    assert missing.returncode == 2 and "no ledger of a Substrate nowhere" in missing.stderr
    site.cluster.delete(ledger)


def test_a_tenant_moves_and_cancels_and_reads_only_its_own_lines(stack, operator, site):
    site.add_advised_pricing()
    site.install()
    tenant, stranger = (tenant_login(stack, name) for name in (site.tenant, f"{site.tenant}-other"))
    day = 86_400
    site.request("talk", startTime=format_time(time.time() + 2 * day))
    booked = site.decided("talk")["decision"]
    assert sum(item["cost"] for item in booked["breakdown"]) == pytest.approx(booked["charge"])
    site.request("moved", replaces="talk", startTime=format_time(time.time() + 5 * day))
    assert site.decided("moved")["decision"]["charge"] == 0
    site.request("kept", startTime=format_time(time.time() + 3 * day))
    site.decided("kept")
    site.delete("moved")
    await_booked(site, "kept")
    reason = '=HYPERLINK("x"), a noisy fan'
    credit = ("credit", site.tenant, "0.25", "--substrate", site.name, "--reason", reason)
    assert command(tenant, *credit).returncode == 1
    too_much = command(stack.plane.kubeconfig, *credit[:2], "1250", *credit[3:])
    assert too_much.returncode == 2 and "has been charged only" in too_much.stderr
    assert "is credited 0.25" in command(stack.plane.kubeconfig, *credit, "--slice=talk").stdout
    assert "slicebroker.io/" not in str(
        site.cluster.get(kinds.SUBSTRATE.path(site.name))["metadata"].get("annotations", {}).keys()
    )

    def lines(kubeconfig, *more):
        shown = command(kubeconfig, "charges", "--lines", "-n", site.tenant, "-o", "csv", *more)
        return list(csv.DictReader(shown.stdout.splitlines()))

    wait_for(lambda: len(lines(tenant)) == 6, "the tenant's copy", shows=lambda: lines(tenant))
    own, price = lines(tenant, "--month", time.strftime("%Y-%m", time.gmtime())), booked["charge"]
    assert own == lines(stack.plane.kubeconfig) and own[-1]["description"] == f"'{reason}"
    assert [(line["type"], line["slice"], float(line["amount"])) for line in own] == [
        ("Charge", "talk", price),
        ("Charge", "moved", price),
        ("Credit", "talk", -price),
        ("Charge", "kept", price),
        ("Refund", "moved", -price),
        ("Credit", "talk", -0.25),
    ]
    assert json.loads(command(tenant, "charges", "-n", site.tenant, "-o", "json").stdout)[0][
        "charged"
    ] == pytest.approx(price - 0.25)
    assert not lines(tenant, "--to", "2020-01-01") and not lines(tenant, "--month", "2020-01")
    refused = command(stranger, "charges", "--lines", "-n", site.tenant)
    assert refused.returncode == 1 and "forbidden" in refused.stderr and not refused.stdout
    for kind in (kinds.JOURNAL, kinds.STATEMENT):
        with pytest.raises(ApiError, match="forbidden"):
            list(Cluster(str(stranger)).items(kind.path()))
    for page in site.cluster.items(kinds.STATEMENT.path(namespace=site.tenant)):
        path = kinds.STATEMENT.path(page["metadata"]["name"], site.tenant)
        with pytest.raises(ApiError, match="forbidden"):
            Cluster(str(tenant)).delete(path)
        site.cluster.delete(path)  # as the namespace's deletion would
    assert lines(stack.plane.kubeconfig) == own
    command(stack.plane.kubeconfig, *credit, "--take-back")
    assert lines(stack.plane.kubeconfig)[-1]["amount"] == "0.25"
