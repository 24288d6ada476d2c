"""One way to call the mock or a real ONOS, and one to disturb either's switch."""

import contextlib
import os
import secrets
import time

import pytest
import requests
import urllib3

from slicebroker.tls import accept_as_kubectl_does
from testbed.onos.switch import Band, Meter
from testbed.servers.processes import wait_for

IPV4 = {"type": "ETH_TYPE", "ethType": "0x0800"}
FORWARD = {"type": "OUTPUT", "port": "NORMAL"}


def until(check, what):
    return wait_for(check, what, 90, pause=0.05)


def source(host):
    """In a range that is reserved for documentation, so no real packet matches."""
    return {"type": "IPV4_SRC", "ip": f"198.51.100.{host}/32"}


class TrustingAsTheOperatorDoes(requests.adapters.HTTPAdapter):
    def init_poolmanager(self, *arguments, **options):
        context = accept_as_kubectl_does(urllib3.util.create_urllib3_context())
        super().init_poolmanager(*arguments, **options, ssl_context=context)


def send(method, url, login, body=None):
    with requests.Session() as session:
        session.trust_env = False
        session.mount("https://", TrustingAsTheOperatorDoes())
        session.verify = os.environ.get("ONOS_CA") or True
        return session.request(
            method, url, json=body, auth=login, timeout=30, allow_redirects=False
        )


def only_device(url, login):
    try:
        reply = send("GET", f"{url.rstrip('/')}/devices", login)
        reply.raise_for_status()
        devices = [device["id"] for device in reply.json()["devices"] if device["available"]]
    except (requests.RequestException, KeyError, TypeError) as error:
        pytest.exit(f"cannot list the devices of {url}: {error}", 1)
    if len(devices) != 1:
        pytest.exit(f"set ONOS_DEVICE to one connected switch; ONOS has {devices}", 2)
    return devices[0]


class Client:
    """Its flows have applications of their own and its meters a tag, by which it removes them."""

    mock = None

    def __init__(self, url, device, admin, viewer):
        self.url, self.device, self.admin, self.viewer = url.rstrip("/"), device, admin, viewer
        self.app = f"io.slicebroker-contract.{secrets.token_hex(4)}"
        self.tag = 2**29 + secrets.randbits(29)

    def call(self, method, path, body=None, login=None):
        return send(method, self.url + path.replace("DEV", self.device), login or self.admin, body)

    def describe(self):
        return self.call("GET", "/devices/DEV").json()

    def wait_connected(self):
        def sound():
            device = self.describe()
            return device.get("available") and device["annotations"]["protocol"] != "OF_10"

        until(sound, "the switch to connect")
        self.wait_for_flow_poll()

    def all_flows(self):
        return self.call("GET", "/flows/DEV").json().get("flows", [])

    def flows(self):
        return {int(f["id"]): f for f in self.all_flows() if f["appId"].startswith(self.app)}

    def meters(self):
        listed = self.call("GET", "/meters/DEV").json()["meters"]
        return {int(m["id"], 16): m for m in listed if m["bands"][0].get("burstSize") == self.tag}

    def add_flow(self, *criteria, instructions=(FORWARD,), app=""):
        rule = {"priority": 7, "isPermanent": True, "selector": {"criteria": criteria}}
        rule["treatment"] = {"instructions": instructions}
        return self._created(self.call("POST", f"/flows/DEV?appId={self.app}{app}", rule))

    def post_meter(self, rate):
        band = {"type": "DROP", "rate": rate, "burstSize": self.tag}
        meter = {"deviceId": self.device, "unit": "KB_PER_SEC", "burst": False, "bands": [band]}
        return self.call("POST", "/meters/DEV", meter)

    def add_meter(self, rate=1000):
        return self._created(self.post_meter(rate))

    def flow_in(self, state, flow):
        until(lambda: self.flows().get(flow, {}).get("state") == state, f"a flow to be {state}")
        return self.flows()[flow]

    def added_meter(self, meter):
        until(lambda: self.meters().get(meter, {}).get("state") == "ADDED", "a meter to be ADDED")
        return self.meters()[meter]

    def remove_meter(self, meter):
        assert self.call("DELETE", f"/meters/DEV/{meter}").status_code == 204
        until(lambda: meter not in self.meters(), "a meter to go")

    def wait_for_flow_poll(self):
        def newest():
            return max(
                (f["lastSeen"] for f in self.all_flows() if f["state"] == "ADDED"), default=0
            )

        before = newest()
        until(lambda: newest() != before, "a poll of the flows")
        time.sleep(0 if self.mock else 0.3)  # for it to get through all flows

    @contextlib.contextmanager
    def between_polls(self, meter=None):
        """A real ONOS has just polled the flows, or else this meter. The mock does not poll."""
        if self.mock:
            period, self.mock.poll_period = self.mock.poll_period, 1e9
            try:
                yield
            finally:
                self.mock.poll_period = period
            return
        if meter:
            life = self.added_meter(meter)["life"]
            until(lambda: self.meters()[meter]["life"] != life, "a poll of the meters")
            time.sleep(0.3)
        else:
            self.wait_for_flow_poll()
        yield

    def close(self):
        def no_flows():
            flows = self.flows()
            for number, flow in flows.items():
                if flow["state"] != "PENDING_REMOVE":
                    self.call("DELETE", f"/flows/DEV/{number}")
            return not flows

        until(no_flows, "the test's flows to go")
        for meter in self.meters():
            self.remove_meter(meter)

    @staticmethod
    def _created(reply):
        assert reply.status_code == 201, reply.text
        return int(reply.headers["Location"].rpartition("/")[2])


class RealControls:
    def __init__(self, image):
        self._image = image

    def __getattr__(self, name):
        return getattr(self._image, name)

    def let_pass(self, seconds):
        time.sleep(seconds)


class MockControls:
    def __init__(self, mock):
        self._mock = mock
        self.restart = mock.restart_empty

    def connect(self, connected):
        self._mock.connected = connected

    def set_fail_mode(self, mode):
        self._mock.settings.fail_mode = mode

    def set_protocol(self, protocol):
        self._mock.settings.protocol = protocol

    def flow_ids(self):
        with self._mock.by_hand() as switch:
            return {held.item.id for held in switch.flows.values()}

    def meter_rates(self):
        with self._mock.by_hand() as switch:
            return {number: held.item.bands[0].rate for number, held in switch.meters.items()}

    def write_meter(self, number, rate):
        with self._mock.by_hand() as switch:
            if number in switch.meters:
                switch.mod_meter(number, rate)
            else:
                switch.add_meter(Meter(number, "KB_PER_SEC", False, (Band("DROP", rate, 0),)))

    def bypass_meter(self, address):
        with self._mock.by_hand() as switch:
            switch.bypass_meter(f"{address}/32")

    def send_packet(self, address):
        with self._mock.by_hand() as switch:
            for held in switch.flows.values():
                if held.item.match.ipv4_src == f"{address}/32":
                    switch.count_packets(held.item.meter, 1)

    def let_pass(self, seconds):
        with self._mock.by_hand() as switch:
            switch.age(seconds)
