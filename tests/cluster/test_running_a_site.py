"""A tenant's commands with only the chart's tenant role, and an administrator's commands."""

import json
import time

import icalendar
import pytest
import yaml
from click.testing import CliRunner

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from slicebroker.cli import main
from testbed.e2e.scenarios import await_targets
from testbed.servers.processes import wait_for
from tests.cluster.looks import await_booked, await_running, booked, tenant_login

SMALL = ("--users", "2", "--throughput", "2")
MORNINGS = ("--from", "9:00", "--to", "12:00", "--repeat", "daily", "--count", "4")


def as_user(kubeconfig, *options):
    def run(*arguments, answer="", status=0):
        line = [*arguments, *options, f"--kubeconfig={kubeconfig}"]
        result = CliRunner().invoke(main, line, input=answer, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def tenant(chart_stack, operator, site):
    """Runs a command as the site's tenant, in Tokyo."""
    site.add_advised_pricing()
    site.substrate["spec"]["pricing"]["freeCancellation"] = "1s"
    site.slice_class["spec"]["namespaces"] = [site.tenant]
    site.install()
    return as_user(tenant_login(chart_stack, site.tenant), "-n", site.tenant, "--tz=Asia/Tokyo")


def owed(site):
    totals = json.loads(as_user(site.admin.kubeconfig)("charges", site.name, "-o", "json").stdout)
    return sum(row["charged"] for row in totals)


def test_a_tenant_looks_books_moves_and_cancels_without_yaml(tenant, site):
    assert "1 to 5 users" in tenant("classes", site.name).stdout
    book = ("book", "talk", "--class", site.name, *SMALL)
    later = (*book, "--from", "tomorrow 23:00", "--for", "90 min")
    assert "--yes" in tenant(*later, status=2).stderr
    assert "Nothing was booked" in tenant(*later, answer="n\n").stdout
    manifest = yaml.safe_load(tenant(*later, "--dry-run", "-o", "yaml").stdout)
    assert manifest["spec"]["startTime"].endswith("T14:00:00Z") and not booked(site)
    assert "talk is booked" in tenant(*later, answer="y\n").stdout
    assert site.status("talk")["decision"]["charge"] == manifest["spec"]["value"]
    assert "exists already" in tenant(*later, "-y", status=2).stderr

    tenant("move", "talk", "--to", "22:00", "-y")
    await_booked(site, "talk-2")
    moved_to = manifest["spec"]["startTime"].replace("T14", "T13")
    assert site.status("talk-2")["decision"]["startTime"] == moved_to
    assert "is refunded" in tenant("cancel", "talk-2", "-y").stdout
    wait_for(lambda: owed(site) == 0, "the refund")
    assert not list(site.cluster.items(kinds.REQUEST.path(namespace=site.tenant)))

    assert "It is Active." in tenant("book", "now", *book[2:], "--for", "1h", "-y").stdout
    assert "has begun" in tenant("move", "now", "--to", "9:00", status=2).stderr
    (item,) = json.loads(tenant("report", "now", "-o", "json").stdout)["items"]
    assert item["start"].endswith("+09:00") and item["charge"] == owed(site)
    misspelt = tenant("book", "x", "--class", site.name[1:], *SMALL, "--for", "1h", status=2)
    assert f"did you mean {site.name}?" in misspelt.stderr


def test_a_series_is_booked_whole_or_in_part_and_is_listed_and_cancelled_as_one(tenant, site):
    book = ("book", "lab", "--class", site.name, *SMALL, *MORNINGS)
    manifests = list(yaml.safe_load_all(tenant(*book, "--dry-run", "-o", "yaml").stdout))
    start = manifests[1]["spec"]["startTime"]
    works = {"name": "works", "startTime": start, "endTime": start.replace("T00", "T01")}
    site.substrate["spec"]["maintenance"] = [works]
    site.install()

    site.admin.apply(manifests)  # as GitOps would, after the window was added
    reasons = [site.decided(each["metadata"]["name"])["reason"] for each in manifests]
    assert reasons == ["SeriesRefused", "Maintenance", "SeriesRefused", "SeriesRefused"]
    tenant("cancel", "lab", "-y")
    assert "--accept-part" in tenant(*book, "-y").stdout
    assert (booked(site), owed(site)) == ([], 0)

    assert "lab is booked: 3 of 4" in tenant(*book, "--accept-part", "-y").stdout
    tenant("move", booked(site)[-1], "--to", "in 6 days", "-y")
    wait_for(lambda: "lab (series of 3)" in tenant("status").stdout, "one row")
    assert "Maintenance (works)" in tenant("calendar", "--class", site.name).stdout
    file = icalendar.Calendar.from_ical(
        tenant("calendar", "--class", site.name, "-o", "ics").stdout_bytes
    )
    events = {
        str(e["summary"]): format_time(e["dtstart"].dt.timestamp()) for e in file.walk("VEVENT")
    }
    assert len(events) == 4 and events["Network maintenance: works"] == start
    tenant("cancel", "lab", "-y")
    await_booked(site)
    wait_for(lambda: owed(site) == 0, "the refunds")


def test_an_eviction_needs_an_administrator_and_takes_the_limits_away(chart_stack, tenant, site):
    site.request("a", duration="10h")
    site.request("b", startTime=format_time(time.time() + 86_400))
    await_targets(site, await_running(site, "a"))
    evict = ("evict", "-n", site.tenant, "--reason", "=Unpaid <b>", "-y")
    own = chart_stack.plane.kubeconfig_of(site.tenant, "tenant")
    assert "forbidden" in as_user(own)(*evict, "--all", status=1).stderr
    admin = as_user(site.admin.kubeconfig)
    assert "refunded 0.00" in admin(*evict, "a", "--no-refund").stdout
    assert site.status("b")["phase"] == "Scheduled"
    await_targets(site)
    admin(*evict, "--all")
    assert site.status("b")["report"]["refund"] == site.status("b")["decision"]["charge"]
    assert owed(site) == site.status("a")["decision"]["charge"]
    report = tenant("report").stdout
    assert "a: It was ended early" in report and "=Unpaid <b>" in report
    notes = site.cluster.get(kinds.SUBSTRATE.path(site.name))["metadata"]["annotations"]
    assert not any(key.startswith("evict.") for key in notes)


def test_the_winners_limits_grow_only_once_the_victims_have_shrunk(operator, site, monkeypatch):
    site.resource("transport")["capacity"] = "10M"
    site.slice_class["spec"]["preemptible"] = True
    site.install()
    site.request("victim", snssai="1-000001")
    site.in_phase("victim", "Active")
    victims_rate, respond = site.metered_rates(), site.mock.respond
    site.slice_class["spec"]["priority"] = 1
    site.install()

    def ignore_deletions(method, *rest):
        return (204, {}, b"") if method == "DELETE" else respond(method, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(site.mock, "respond", ignore_deletions)
        site.request("winner", snssai="2-000002")
        assert site.in_phase("victim", "Completed")["endReason"] == "Preempted"
        wait_for(lambda: site.status("winner").get("reason") == "WaitingForRoom", "it to wait")
        assert site.metered_rates() == victims_rate
    await_targets(site, site.in_phase("winner", "Active"))
