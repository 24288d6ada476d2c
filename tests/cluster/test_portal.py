"""The portal's pages on a real API server, with only the chart's roles."""

import csv
import html
import io
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import requests

from slicebroker.admission.pricing.offers import in_full
from slicebroker.api import kinds
from slicebroker.api.times import format_time
from testbed.servers.portal import Portal
from testbed.servers.processes import wait_for
from tests.cluster.browsing import (
    client_of,
    forms_with,
    open_for_business,
    portal_for,
    tenant_token,
)
from tests.cluster.looks import await_booked, await_running, booked, command, tenant_login
from tests.cluster.test_camara import SLICES, body

DAY = (datetime.now(UTC) + timedelta(2)).date()
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def app(chart_stack, operator, site):
    open_for_business(site)
    return portal_for(chart_stack, site)


@pytest.fixture
def token(chart_stack, site):
    return tenant_token(chart_stack, site.tenant)


@pytest.fixture
def tenant(app, token):
    return client_of(app, token)


def wish(site, **fields):
    asked = {"class": site.name, "name": "talk", "users": "2", "throughput": "2", "lasts": "1h"}
    return asked | {"start": f"{DAY}T14:00"} | fields


def priced(client, site, path="book", **fields):
    """Return the form behind the first button that buys."""
    page = client.post(f"/n/{site.tenant}/{path}", data=wish(site, **fields))
    return forms_with("agreed", page)[0]


@pytest.mark.parametrize("repeat", [{}, {"repeat": "daily", "until": str(DAY + timedelta(2))}])
def test_clicks_at_once_and_later_book_once(app, token, tenant, site, repeat):
    form = priced(tenant, site, **repeat)

    def click(_):
        return client_of(app, token).post(f"/n/{site.tenant}/book", data=form)

    with ThreadPoolExecutor(3) as pool:
        answers = [*pool.map(click, range(3)), click(0)]
    page = f"/n/{site.tenant}/{'series' if repeat else 'slices'}/talk"
    assert {(each.status_code, each.location) for each in answers} == {(303, page)}
    assert len(booked(site)) == (3 if repeat else 1)
    assert tenant.get(page).status_code == 200


def test_a_price_that_has_risen_is_shown_again_and_not_paid(tenant, site):
    form = priced(tenant, site)
    site.request("rival", startTime=f"{DAY}T14:00:00Z", duration="1h")
    await_booked(site, "rival")
    again = tenant.post(f"/n/{site.tenant}/book", data=form)
    (dearer,) = forms_with("agreed", again)
    assert "Nothing was booked" in again.text and booked(site) == ["rival"]
    assert float(dearer["agreed"]) > float(form["agreed"])
    tenant.post(f"/n/{site.tenant}/book", data=dearer)
    assert (
        float(form["agreed"]) < site.status("talk")["decision"]["charge"] <= float(dearer["agreed"])
    )


def test_a_series_that_meets_maintenance_can_be_booked_in_part(tenant, site):
    window = {"name": "works", "startTime": f"{DAY}T00:00:00Z", "endTime": f"{DAY}T23:00:00Z"}
    site.substrate["spec"]["maintenance"] = [window]
    site.install()
    form = priced(tenant, site, repeat="daily", until=str(DAY + timedelta(3)))
    window["endTime"] = f"{DAY + timedelta(1)}T23:00:00Z"
    site.install()
    (fewer,) = forms_with("agreed", tenant.post(f"/n/{site.tenant}/book", data=form))
    assert (form["count"], fewer["count"]) == ("3", "2") and not booked(site)
    tenant.post(f"/n/{site.tenant}/book", data=fewer)
    assert booked(site) == [f"talk-{DAY + timedelta(n):%Y%m%d}" for n in (2, 3)]
    assert "series called talk" in tenant.post(f"/n/{site.tenant}/book", data=wish(site)).text
    cancel = f"/n/{site.tenant}/slices/talk/cancel"
    (agreement,) = forms_with("lost", tenant.get(cancel))
    assert [tenant.post(cancel, data=agreement).status_code for _ in range(2)] == [303, 303]
    await_booked(site)


def test_devices_are_changed_and_a_refund_that_has_run_out_is_shown_again(tenant, site):
    site.request("live")
    site.in_phase("live", "Active")
    path = f"/n/{site.tenant}/slices/live/resize"
    (form,) = forms_with("agreed", tenant.post(path, data={"devices": "001010000000001"}))
    assert {tenant.post(path, data=form).location for _ in range(2)} == {path[:-7] + "-2"}
    site.in_phase("live-2", "Active")
    assert "001010000000001" in tenant.get(f"/n/{site.tenant}/slices/live-2").text
    refused = tenant.post(f"/n/{site.tenant}/slices/live-2/cancel", data={"lost": "0"})
    assert "Nothing was cancelled" in refused.text and "live-2" in booked(site)


def test_each_mistake_names_its_field_and_keeps_what_was_typed(tenant, site):
    site.request("taken")
    mistakes = {
        "Users: give a whole number": {"users": "2.5"},
        "Throughput: fill this in": {"throughput": ""},
        "Delay: give a number": {"delay": "nan"},
        "is past; leave this empty": {"start": "2020-01-01T10:00"},
        "Starts: there is no date": {"start": "0001-01-01T00:00"},
        "Lasts: ": {"lasts": "soon"},
        "Last day: fill this in": {"repeat": "daily"},
        "Last day: choose how": {"until": str(DAY)},
        "Repeats: choose one of": {"repeat": "FREQ=DAILY;BYSETPOS=2", "until": str(DAY)},
        "Devices: 'abc' is not an IMSI": {"devices": "001010000000001, abc"},
        "Name: use up to 63": {"name": MARKUP},
        "already have a slice or series called taken": {"name": "taken"},
    }
    for words, fields in mistakes.items():
        page = tenant.post(f"/n/{site.tenant}/book", data=wish(site, **fields))
        assert page.status_code == 400 and words in html.unescape(page.text)
        (shown,) = forms_with("lasts", page)
        assert all(shown[key] == value for key, value in fields.items() if key in shown)
        assert MARKUP not in page.text
    for query in ("from=0001-01-01", "from=9999-12-31", "days=3"):
        assert tenant.get(f"/n/{site.tenant}/?{query}").status_code == 400
    assert "for 1 to 5 users" in tenant.get(f"/n/{site.tenant}/?class={site.name}&users=9").text


def test_the_operators_refusal_names_a_field_by_its_label(tenant, site):
    for words, fields in (("Lasts: ", {"lasts": "9000h"}), ("Uplink: ", {"uplink": "1"})):
        page = tenant.post(f"/n/{site.tenant}/book", data=wish(site, **fields)).text
        assert "This is not available" in page and words in page and "spec." not in page


def test_every_button_that_buys_stands_beside_its_terms(tenant, site):
    def page(**fields):
        return tenant.post(f"/n/{site.tenant}/book", data=wish(site, **fields)).text

    assert "cancelling is free until" in page(throughput="90").partition("This would work")[2]
    assert "2 Mbit/s, 60% of the time" in page(degradation="40")
    daily = page(repeat="daily", until=str(DAY + timedelta(2)))
    assert "3 of them can be cancelled" in daily and "skipped" not in daily
    first = next(day for n in range(62) if (day := DAY + timedelta(n)).day == 31)
    until = str(first + timedelta(130))
    assert "are skipped" in page(start=f"{first}T14:00", repeat="monthly", until=until)


def test_an_hour_that_the_clocks_repeat_or_skip_is_never_guessed(tenant, site):
    tenant.set_cookie("slicebroker-zone", "Europe/Berlin")
    path, second = f"/n/{site.tenant}/book", "2077-10-31T02:00:00+01:00"
    (form,) = forms_with("start", tenant.get(path, query_string={"start": second}))
    assert form["start"] == second
    for start, words in (("2077-10-31T02:00", "comes twice"), ("2077-03-28T02:30", "skip it")):
        assert words in tenant.post(path, data=wish(site, start=start)).text
    tenant.set_cookie("slicebroker-zone", "__init__/x")
    assert "Times are in UTC" in tenant.get(path).text


def test_a_viewer_sees_a_tenants_slices_and_no_way_to_change_them(chart_stack, app, site):
    plane, name = chart_stack.plane, f"{site.tenant}-viewer"
    plane.kubectl("-n", site.tenant, "create", "sa", "viewer")
    role = ("--clusterrole=slicebroker-viewer", f"--serviceaccount={site.tenant}:viewer")
    plane.kubectl("create", "clusterrolebinding", name, *role)
    site.request("live")
    site.in_phase("live", "Active")
    viewer = client_of(app, plane.token_for(site.tenant, "viewer"))
    assert f"/n/{site.tenant}/" in viewer.get("/n").text
    for path in ("/", f"/n/{site.tenant}/", f"/n/{site.tenant}/slices/live"):
        page = viewer.get(path, follow_redirects=True)
        assert page.status_code == 200 and "live" in page.text
        assert not [link for link in ("/book", "/cancel", "/extend") if link in page.text]


def test_the_invoice_has_the_commands_lines_and_a_reason_stays_text(chart_stack, app, tenant, site):
    site.request("noisy")
    await_running(site, "noisy")
    evict = ("evict", "noisy", "-n", site.tenant, "--yes", "--reason", f"={MARKUP}")
    assert command(site.admin.kubeconfig, *evict).returncode == 0
    site.in_phase("noisy", "Completed")
    lines = ("charges", "-n", site.tenant, "--lines", "-o", "csv")
    expected = command(site.admin.kubeconfig, *lines).stdout
    wait_for(lambda: tenant.get(f"/n/{site.tenant}/invoice.csv").text == expected, "the invoice")
    amounts = [Decimal(row["amount"]) for row in csv.DictReader(io.StringIO(expected))]
    admin = client_of(app, site.cluster.credentials.authorization.removeprefix("Bearer "))
    assert len(amounts) == 2 and str(sum(amounts).normalize()) in admin.get("/site/charges").text
    pages = [tenant.get(f"/n/{site.tenant}/{path}").text for path in ("reports", "slices/noisy")]
    assert all(f">{in_full(amount)}<" in pages[0] for amount in (*amounts, sum(amounts)))
    assert html.escape(MARKUP) in pages[1] and not any(MARKUP in page for page in pages)


def test_reports_leave_out_a_booking_that_was_moved_but_not_one_that_was_evicted(tenant, site):
    for name, hour in (("talk", 10), ("noisy", 12)):
        site.request(name, startTime=f"{DAY}T{hour}:00:00Z")
        site.in_phase(name, "Scheduled")
    site.request("later", replaces="talk", startTime=f"{DAY}T14:00:00Z")
    evict = ("evict", "noisy", "-n", site.tenant, "--yes", "--reason=misuse")
    assert command(site.admin.kubeconfig, *evict).returncode == 0
    for name in ("talk", "noisy"):
        site.in_phase(name, "Completed")
    page = tenant.get(f"/n/{site.tenant}/reports", query_string={"month": f"{DAY:%Y-%m}"}).text
    assert '/slices/noisy"' in page and '/slices/talk"' not in page


def test_one_tenant_can_neither_see_nor_change_anything_of_another_on_any_route(
    chart_stack, app, tenant, site
):
    series = {"name": "secret", "repeat": "daily", "until": str(DAY + timedelta(1))}
    tenant.post(f"/n/{site.tenant}/book", data=priced(tenant, site, **series))
    slice_id = tenant.post(SLICES, json=body()).json["sliceId"]
    site.request("secret-now", devices=["001019999999999"])
    site.in_phase("secret-now", "Active")
    rival = f"{site.tenant}-rival"
    site.slice_class["spec"]["namespaces"].append(rival)
    site.install()
    intruder, nobody = client_of(app, tenant_token(chart_stack, rival)), app.test_client()
    form = wish(site, name="planted", by="1h", agreed="1e9", lost="1e9", form="0" * 32, users="40")

    def stored():
        path = kinds.REQUEST.path(namespace=site.tenant)
        return {each["metadata"]["uid"]: each["spec"] for each in site.cluster.items(path)}

    def calls(namespace):
        urls = app.url_map.bind("localhost")
        for rule in app.url_map.iter_rules():
            for name in ("secret", "secret-now") if "name" in rule.arguments else ("",):
                values = {"namespace": namespace, "name": name, "slice_id": slice_id}
                values |= {"action": "extend", "version": "v0.2rc1", "filename": "portal.css"}
                url = urls.build(rule.endpoint, {key: values[key] for key in rule.arguments})
                content = (
                    {"json": body(devices=19)} if "camara" in rule.endpoint else {"data": form}
                )
                for method in rule.methods - {"HEAD", "OPTIONS"}:
                    yield rule, url, {"method": method} | content

    before, public = stored(), ("static", "entrance.health", "entrance.sign_out")
    for rule, url, call in [*calls(site.tenant), *calls(rival)]:
        answer = intruder.open(url, **call)
        if site.tenant + "/" in url or rule.endpoint.startswith("admin."):
            assert answer.status_code == 403, url
        assert answer.status_code < 500, url
        echoed = answer.text.replace(slice_id, "") if slice_id in url else answer.text
        assert not [s for s in ("secret-2", "001019999999999", slice_id) if s in echoed], url
        assert "secret" in url or "secret" not in answer.text, url
        if rule.endpoint not in public:
            assert nobody.open(url, **call).status_code == 401, url
    assert stored() == before and len(before) == 4


def test_a_token_that_is_refused_never_falls_back_on_the_portals_own_login(app, site):
    for token in ("wrong", "", "a b", "é"):
        assert client_of(app, token).get("/site/").status_code == 401
    large = app.test_client().post(f"/n/{site.tenant}/book", data={"name": "x" * 70_000})
    assert large.status_code == 401
    assert "does not accept" in app.test_client().post("/sign-in", data={"token": "wrong"}).text


def test_signing_in_leads_only_to_the_portals_own_pages(app, token, site):
    client, week = app.test_client(), f"/n/{site.tenant}/"
    for wanted, reached in ((week, week), ("//example.org/", "/"), ("/\\example.org", "/")):
        answer = client.post("/sign-in", data={"token": token, "next": wanted})
        assert answer.location == reached and "HttpOnly" in answer.headers["Set-Cookie"]
    assert client.get("/").location == week
    assert client.post(SLICES, json=body()).status_code == 401  # the API takes no cookie
    client.post("/sign-out")
    assert client.get(week).status_code == 401


def test_the_charts_portal_has_no_rights_limits_its_callers_and_logs_no_token(
    chart_stack, app, token, site, tmp_path
):
    plane = chart_stack.plane
    path = "/apis/apps/v1/namespaces/slicebroker/deployments/slicebroker-portal"
    pod = plane.cluster.call("GET", path)["spec"]["template"]["spec"]
    kubeconfig = plane.kubeconfig_of("slicebroker", pod["serviceAccountName"])
    assert "forbidden" in command(kubeconfig, "report", "-n", site.tenant).stderr
    portal = Portal(kubeconfig, tmp_path / "log", *pod["containers"][0]["args"][1:], "--verbose")
    try:
        login, url = {"Authorization": f"Bearer {token}"}, f"{portal.url}/n/{site.tenant}"
        elsewhere = body(latitude=43.49)
        answer = requests.post(portal.url + SLICES, json=elsewhere, headers=login)
        assert "800 m around 43.47,-80.54" in answer.json()["message"]
        requests.post(f"{portal.url}/sign-in", data={"token": token})
        for slip in (f"{url}/slices/{token}", f"{url}/?token={token}", f"{portal.url}/{token}"):
            requests.get(slip, headers=login)
        assert (
            requests.post(f"{url}/book", {"name": "x" * 70_000}, headers=login).status_code == 413
        )
        refused = wait_for(
            lambda: [
                each
                for each in (
                    requests.get(f"{portal.url}/n?name=a", headers=login, allow_redirects=False)
                    for _ in range(40)
                )
                if each.status_code == 429
            ],
            "the rate limit",
        )
        assert refused[0].headers["Retry-After"] == "1"
        admin = {"Authorization": site.cluster.credentials.authorization}
        assert requests.get(f"{portal.url}/site/", headers=admin).status_code == 200
    finally:
        assert portal.stop() == 0
    log = portal.log.read_text()
    assert "POST /sign-in" in log and token[-20:] not in log and "Traceback" not in log


def test_on_a_laptop_only_the_portals_own_pages_can_drive_it(chart_stack, app, site, tmp_path):
    kubeconfig = tenant_login(chart_stack, site.tenant)
    assert "--bearer-tokens" in command(kubeconfig, "portal", "--listen=:0").stderr
    site.request("kept", startTime=format_time(time.time() + 7200))
    await_booked(site, "kept")
    portal = Portal(kubeconfig, tmp_path / "log")
    cancel = f"{portal.url}/n/{site.tenant}/slices/kept/cancel"
    try:
        for headers in (
            {"Host": "rebound.example"},
            {"Host": "localhost.example:80"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
            {"Sec-Fetch-Site": "cross-site", "Origin": portal.url},
        ):
            assert requests.post(cancel, {"lost": "1e9"}, headers=headers).status_code == 403
        assert requests.get(cancel, headers={"Host": "rebound.example"}).status_code == 403
        assert requests.get(f"{cancel}?lost=1e9").ok and booked(site) == ["kept"]
        assert requests.post(cancel, {"lost": "1e9"}, headers={"Origin": portal.url}).ok
        await_booked(site)
    finally:
        portal.kill()
