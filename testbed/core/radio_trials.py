"""The core check's trials on srsRAN, which has one device at a time."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from statistics import median

from slicebroker.api.quantity import format_quantity, parse_quantity
from slicebroker.kube.client import Json
from testbed.core.offering import resource
from testbed.core.system import CoreSystem
from testbed.core.traffic import far_end
from testbed.core.trials import BUYER, FIRST, PREVIOUS, Result, Trial, comes_true, start
from testbed.lab.dataplane import GNB
from testbed.servers.processes import wait_for

_SMALL = {"minThroughputMbps": 1}


def _await_gnb_limit(system: CoreSystem, millicores: int) -> None:
    def limit() -> int | None:
        return system.network.cgroups.limit(system.groups[GNB])

    wait_for(lambda: limit() == millicores, f"the gNB to have {millicores}m", shows=limit)


def _set_base(millicores: int, spec: Json) -> None:
    """Give the gNB this limit, and take the limit off endpoints without a slice."""
    resource(spec, "ran-cpu")["enforcement"]["container"]["base"] = format_quantity(millicores)
    del resource(spec, "transport")["enforcement"]["bandwidth"]["idleRate"]


def at_the_base(system: CoreSystem) -> Iterator[Result]:
    """A device attaches while the gNB has its base, and stays attached as slices come and go."""
    system.subscribe_by_hand(BUYER, FIRST)
    _await_gnb_limit(system, 500)
    session = system.ran.attach(BUYER, FIRST)

    def answers(when: str) -> Result:
        times = system.traffic.round_trips(session, 60, 0.5)
        text = f"{when}: {len(times)} of 60 pings are answered, in {median(times or [0]):.0f} ms"
        return Result(len(times) == 60, text)

    yield answers("at 500m")
    bought = start(system, BUYER, "visit", sla=_SMALL)
    yield answers(f"at {500 + parse_quantity(bought.status['allocation']['ran-cpu'])}m")
    bought.delete()
    _await_gnb_limit(system, 500)
    yield answers("at 500m again")


def switch_limit(system: CoreSystem) -> Iterator[Result]:
    """A device that names only the DNN gets its slice and that slice's rate, as the probe sees."""
    bought = start(system, BUYER, "radio", sla=_SMALL)
    session, traffic = system.ran.attach(BUYER, FIRST), system.traffic
    rate = bought.mbps("transport")
    query = 'sum(rate(slicebroker_probe_received_bytes_total{source=~"tun_srsue.*"}[10s])) * 8e-6'
    with traffic.sending(session, "down", 2 * rate):
        (got,) = traffic.rates(10, far_end(session, "down"))
        probed = sum(system.prometheus.values(query))
    yield Result(0.9 * rate < got < rate, f"{got:.2f} of {2 * rate:g} Mbit/s pass, at {rate:g}M")
    yield Result(abs(probed - got) < 0.1 * got, f"the probe counts {probed:.2f} on tun_srsue")
    tcp = traffic.download(session, 20)
    text = f"TCP gets {tcp.mbps:.2f} Mbit/s, and adds {median(tcp.added_ms):.0f} ms in the median"
    yield Result(tcp.mbps > 0.85 * rate, f"{text}, {tcp.added_ms[-1]:.0f} ms at most")


def cpu_limit(system: CoreSystem) -> Iterator[Result]:
    """With no limit on the switch, the rate follows the gNB's CPU limit."""
    system.subscribe_by_hand(BUYER, FIRST)
    session, rates = system.ran.attach(BUYER, FIRST), {}
    for limit in (250, 500, 1000):
        system.edit_substrate(partial(_set_base, limit))
        _await_gnb_limit(system, limit)
        rates[limit] = system.traffic.rate(session, "down", 50, 15)
    shown = ", ".join(f"{mbps:.1f} Mbit/s at {limit}m" for limit, mbps in rates.items())
    yield Result(all(more > 1.2 * less for less, more in pairwise(rates.values())), shown)


def radio_handover(system: CoreSystem) -> Iterator[Result]:
    """The uplink is limited, and the end of a slice stops its device's traffic both ways."""
    before = start(system, PREVIOUS, "before", sla=_SMALL)
    session, traffic = system.ran.attach(PREVIOUS, FIRST), system.traffic
    with traffic.sending(session, "up", 4), traffic.sending(session, "down", 2):
        (got,) = traffic.rates(10, far_end(session, "up"))
        yield Result(1 <= got <= 1.1, f"up: {got:.2f} of 4 Mbit/s pass, at 1M")
        before.delete()
        after = system.request(BUYER, "after", FIRST, sla=_SMALL)
        began = time.monotonic()
        active = comes_true(lambda: after.status.get("phase") == "Active", 60)
        waited = time.monotonic() - began
        down, up = traffic.rates(5, (GNB, "n3"), (FIRST.upf, "n3"), settle=0)
    text = f"Active after {waited:.0f} s; N3 then carries {down:.2f} Mbit/s down, and {up:.2f} up"
    yield Result(active and down + up < 0.01, text)


RADIO_TRIALS: list[Trial] = [at_the_base, switch_limit, cpu_limit, radio_handover]
