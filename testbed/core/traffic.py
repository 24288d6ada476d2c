"""Sends traffic through real PDU sessions, and measures what arrives."""

import contextlib
import json
import re
import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from slicebroker.errors import Failure
from slicebroker.model.captures import sender
from testbed.core.network import CoreNetwork, gateway
from testbed.core.ran import Session

Way = Literal["down", "up"]


@dataclass(frozen=True)
class Transfer:
    mbps: float  # of TCP payload
    added_ms: list[float]  # to each round trip of a ping beside it, in ascending order


class Traffic:
    def __init__(self, network: CoreNetwork) -> None:
        self._network = network

    @contextlib.contextmanager
    def sending(self, session: Session, way: Way, mbps: float) -> Iterator[None]:
        """Send UDP at this rate, counted as IP packets, whether or not anything arrives."""
        server = session.endpoint.upf, gateway(session.endpoint)
        device = session.namespace, session.address
        (source, _), (target, address) = (server, device) if way == "down" else (device, server)
        # Without a listener, each packet would be answered with an ICMP error.
        listener = "import socket as s, time; u = s.socket(type=s.SOCK_DGRAM); "
        listener += f"u.setsockopt(s.SOL_SOCKET, s.SO_REUSEPORT, 1); u.bind(('', {sender.PORT})); "
        listener += "time.sleep(600)"
        python, name = [sys.executable, "-IS"], f"{way}-{session.namespace}"
        flags = [address, f"--mbps={mbps}", "--seconds=600", f"--seed={name}"]
        processes = [
            self._network.start(f"sink-{name}", target, [*python, "-c", listener]),
            self._network.start(name, source, [*python, sender.__file__, *flags]),
        ]
        try:
            yield
        finally:
            for process in processes:
                process.kill()

    def rates(self, seconds: float, *places: tuple[str, str], settle: float = 3) -> list[float]:
        """Return the Mbit/s that arrive at each (namespace, interface), after `settle` seconds."""
        time.sleep(settle)
        before = [self._received(*place) for place in places]
        time.sleep(seconds)
        after = [self._received(*place) for place in places]
        return [
            8e-6 * max(new - old, 0) / (then - began)
            for (old, began), (new, then) in zip(before, after, strict=True)
        ]

    def rate(self, session: Session, way: Way, mbps: float, seconds: float = 5) -> float:
        """Send UDP, and return the Mbit/s that arrive."""
        with self.sending(session, way, mbps):
            return self.rates(seconds, far_end(session, way))[0]

    def round_trips(self, session: Session, count: int, interval: float = 0.1) -> list[float]:
        """Return the milliseconds of the pings that were answered."""
        ping = f"ping -n -W 3 -i {interval} -c {count} {gateway(session.endpoint)} || true"
        said = self._network.run(*self._network.within(session.namespace, "sh", "-c", ping))
        return [float(ms) for ms in re.findall(r"time=([0-9.]+) ms", said)]

    @contextlib.contextmanager
    def transferring(self, session: Session, way: Way, seconds: int) -> Iterator[list[float]]:
        """Run one TCP transfer. On leaving, wait for it, and put its Mbit/s into the list."""
        network, address, result = self._network, gateway(session.endpoint), list[float]()
        serve = ["iperf3", "--server", "--one-off", "--forceflush", f"--bind={address}"]
        server = network.start("tcp-server", session.endpoint.upf, serve, ready="listening")
        flags = [f"--time={seconds}", "--congestion=cubic", *(["--reverse"] * (way == "down"))]
        call = ["iperf3", "--json", f"--client={address}", *flags]
        client = network.start("tcp-client", session.namespace, call)
        try:
            yield result
            deadline = time.monotonic() + seconds + 60
            while client.running and time.monotonic() < deadline:
                time.sleep(0.2)
            try:
                received = json.loads(client.log.read_text())["end"]["sum_received"]
            except (ValueError, KeyError):
                raise Failure(f"the TCP transfer failed:\n{client.tail()}") from None
            result.append(received["bits_per_second"] / 1e6)
        finally:
            client.kill()
            server.kill()

    def download(self, session: Session, seconds: int) -> Transfer:
        """Download in bulk, and measure how much longer the round trip is meanwhile."""
        idle = statistics.median(self.round_trips(session, 10))
        with self.transferring(session, "down", seconds) as mbps:
            loaded = self.round_trips(session, 5 * seconds, 0.2)
        return Transfer(mbps[0], sorted(ms - idle for ms in loaded))

    def _received(self, namespace: str, interface: str) -> tuple[int, float]:
        """Return the interface's received bytes and the time. One that is gone has none."""
        links = json.loads(self._network.run("ip", "-n", namespace, "-j", "-s", "link"))
        found = (link["stats64"]["rx"]["bytes"] for link in links if link["ifname"] == interface)
        return next(found, 0), time.monotonic()


def far_end(session: Session, way: Way) -> tuple[str, str]:
    """Return the namespace and the interface at which this traffic leaves the 5G network."""
    if way == "down":
        return session.namespace, session.interface
    return session.endpoint.upf, "ogstun"
