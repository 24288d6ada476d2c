"""Tells traffic that goes from the egress to the ingress from a clock that is off.

Both make packets leave before they enter. But replies do so between their own pair of addresses
and always, while skew moves all packets alike, whichever way they go.
"""

import ipaddress
from collections.abc import Iterator
from dataclasses import dataclass

from slicebroker.model.captures.files import SECOND

_MOST_ROUTES = 20_000  # that are remembered
_ODD_SHARE = 0.01  # more packets than this in the wrong order is no coincidence
_ENOUGH = 5  # packets each way, before their delays are compared


@dataclass(slots=True)
class _Route:
    """The packets from one address to another. A delay is egress less ingress time."""

    least: int
    most: int
    packets: int = 0
    late: int = 0
    early: int = 0

    @property
    def backward(self) -> bool:
        return self.early > self.late


def ends(route: bytes) -> tuple[str, str]:
    """Return a route's source and destination addresses as text."""
    half = len(route) // 2
    return str(ipaddress.ip_address(route[:half])), str(ipaddress.ip_address(route[half:]))


def named(route: bytes) -> str:
    return "from {} to {}".format(*ends(route))


def _mirror(route: bytes) -> bytes:
    half = len(route) // 2
    return route[half:] + route[:half]


class Directions:
    """Collects the delays on each route, which is a source followed by a destination address."""

    def __init__(self, clock_offset: float) -> None:
        self.routes: dict[bytes, _Route] = {}
        self.any_early = False
        self._clock_offset = clock_offset

    def add(self, route: bytes, delay: int) -> None:
        """Count a packet that is in both captures, with its delay in ns."""
        known = self.routes.get(route)
        if known is None:
            known = _Route(delay, delay)
            if len(self.routes) < _MOST_ROUTES:
                self.routes[route] = known
        known.packets += 1
        if delay > 0:
            known.late += 1
        elif delay < 0:
            known.early += 1
            self.any_early = True
        if delay < known.least:
            known.least = delay
        elif delay > known.most:
            known.most = delay

    def backward(self, route: bytes, delay: int | None) -> bool:
        """Return True if a packet on this route, with this delay if any, goes the other way."""
        if known := self.routes.get(route):
            return known.backward
        if delay is not None:
            return delay < 0
        mirror = self.routes.get(_mirror(route))  # replies that the egress capture leaves out
        return mirror is not None and not mirror.backward

    def contradiction(self, ingress: object, egress: object) -> str | None:
        """Return why the order of the packets allows no measurement, or else None."""
        routes = self.routes
        forward = {name: route for name, route in routes.items() if not route.backward}
        total = sum(route.packets for route in routes.values())
        for name, there, back in self._two_way():
            if (
                there.backward == back.backward
                and there.packets + back.packets > _ODD_SHARE * total
            ):
                first = egress if there.backward else ingress
                return (
                    f"traffic {named(name)} and its replies are both in {first} first, of "
                    f"{ingress} and {egress}. Either both really enter there, and --destination="
                    f"{ends(name)[1]} picks one direction, or {self.skew_advice()}"
                )
        mixed = sum(min(route.early, route.late) for route in routes.values())
        if mixed > _ODD_SHARE * total or (routes and not forward):
            early = sum(route.early for route in routes.values())
            lead = -min(route.least for route in routes.values())
            cause = "So" if forward else "Either the files are swapped, or"
            return (
                f"{early} of {total} packets are in {egress} before they are in {ingress}, by up "
                f"to {lead / SECOND:.6f} s. {cause} {self.skew_advice()}"
            )
        strangers = self._unexplained()
        if sum(routes[name].packets for name in strangers) > _ODD_SHARE * total:
            odd, usual = (max(x, key=lambda n: routes[n].packets) for x in (strangers, forward))
            return (
                f"packets {named(odd)} are in {egress} first, and those {named(usual)} are in "
                f"{ingress} first. Either they go opposite ways, and --destination="
                f"{ends(usual)[1]} picks one direction, or {self.skew_advice()}"
            )
        return None

    def skew_advice(self) -> str:
        """Return a clause with the clock offset that would put the packets in order."""
        offset = min(route.least for route in self.routes.values())
        meaning = "the fastest packet to have no delay"
        for _, there, back in self._two_way():
            offset = (there.least + back.most) // 2
            meaning = "the fastest packets of both directions to be equally fast"
            break
        return (
            "the clocks are skewed: synchronise them, or give --clock-offset="
            f"{self._clock_offset + offset / SECOND:.9f}, which takes {meaning}"
        )

    def _two_way(self) -> Iterator[tuple[bytes, _Route, _Route]]:
        """Yield the routes whose replies pass the two points in reverse, the busiest first."""
        for name, there in sorted(self.routes.items(), key=lambda item: -item[1].packets):
            back = self.routes.get(_mirror(name))
            if back and min(there.packets, back.packets) >= _ENOUGH and there.least > back.most:
                yield name, there, back

    def _unexplained(self) -> list[bytes]:
        """Return the backward routes that cannot be replies to any of the forward traffic."""
        forward = [ends(name) for name, route in self.routes.items() if not route.backward]
        senders, receivers = {pair[0] for pair in forward}, {pair[1] for pair in forward}
        return [
            name
            for name, route in self.routes.items()
            if route.backward and ends(name)[0] not in receivers and ends(name)[1] not in senders
        ]
