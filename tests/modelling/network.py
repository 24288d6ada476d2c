"""A STAND-IN for a network: each resource is a queue with a known rate of service."""

import random

from slicebroker.modelling.plan import Plan, Range
from slicebroker.modelling.runs import Packets

NOW, SECOND, MBPS = 1_800_000_000 * 10**9, 10**9, 10**9
RANGES = (Range("cpu", 10, 2000, is_upf=True), Range("link", MBPS // 10, 40 * MBPS, 0))
PLAN = Plan("site", "1", RANGES, {}, users=4, rate_mbps=1, packet_bytes=1250, seconds=6)


def through(capacity_mbps, mbps, seconds, targets=("a",), queue=20, seed=0):
    """Return what becomes of Poisson packets of 1250 bytes in one queue."""
    chance, packets = random.Random(seed), Packets(targets)
    service, now, free_at = 0.01 / capacity_mbps, 0.0, 0.0
    while now < seconds:
        stamp = NOW + round(now * SECOND)
        packets.sent[stamp] = chance.randrange(len(targets))
        if free_at - now < queue * service:
            free_at = max(free_at, now) + service
            packets.arrived[stamp] = NOW + round((free_at + 0.001) * SECOND)
        now += chance.expovariate(100 * mbps)
    return packets
