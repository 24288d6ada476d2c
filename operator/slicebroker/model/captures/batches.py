"""Cuts up UDP datagrams that offload (GSO, GRO) has joined at one capture point.

Nothing in such a batch says where its datagrams end. The other capture does: it has a shorter
datagram that starts alike, and another that starts with the bytes that come next.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from slicebroker.model.captures.layers import UDP
from slicebroker.model.captures.packets import Sighting, addresses

_UDP_HEADER, _ALIKE = 8, 32  # bytes
_LEAST_DATAGRAM = 500  # a smaller common divisor is chance, unless a datagram has that size


def _flow(sighting: Sighting) -> bytes:
    return addresses(sighting.header) + sighting.body[:4]


def _start(sighting: Sighting, offset: int = 0) -> bytes:
    return _flow(sighting) + sighting.body[_UDP_HEADER + offset :][:_ALIKE]


def datagram_sizes(samples: Sequence[Sequence[Sighting]]) -> dict[bytes, int]:
    """Return the size of one datagram's payload, for each flow whose samples show batches."""
    sides = []
    for sample in samples:
        datagrams = [each for each in sample if each.protocol == UDP and each.count == 1]
        seen = Counter(map(_start, datagrams))
        sides.append({start: each for each in datagrams if seen[start := _start(each)] == 1})
    cuts = defaultdict(set)
    for ours, theirs in (sides, sides[::-1]):
        for start, batch in ours.items():
            if start in theirs and theirs[start].carried < batch.carried == len(batch.body):
                cut = theirs[start].carried - _UDP_HEADER
                if _start(batch, cut) in theirs:
                    cuts[_flow(batch)].add(cut)
    sizes = {flow: math.gcd(*found) for flow, found in cuts.items()}
    return {f: size for f, size in sizes.items() if size >= _LEAST_DATAGRAM or size in cuts[f]}


def cut_up(sightings: Sequence[Sighting], sizes: dict[bytes, int]) -> Iterator[Sighting]:
    """Yield the sightings, with each batch of a flow in `sizes` cut into its datagrams.

    Those flows' datagrams are then recognised without their IP length and ID.
    """
    for each in sightings:
        size = sizes.get(_flow(each)) if each.protocol == UDP and each.count == 1 else None
        if not size:
            yield each
            continue
        route, headers = addresses(each.header), each.size - each.carried
        header = bytes(len(each.header) - len(route)) + route
        for at in range(_UDP_HEADER, max(each.carried, _UDP_HEADER + 1), size):
            carried = _UDP_HEADER + min(size, each.carried - at)
            body = each.body[:4] + (carried & 0xFFFF).to_bytes(2) + b"\0\0" + each.body[at:][:size]
            yield Sighting(each.stamp, each.side, headers + carried, UDP, header, body, carried)
