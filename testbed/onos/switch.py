"""The switch behind the mock ONOS: what it is told, and one that lives in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol


@dataclass(frozen=True)
class Match:
    """A field that is None matches everything. Addresses are prefixes, such as 10.0.0.1/32."""

    eth_type: int | None = None
    ip_proto: int | None = None
    ipv4_src: str | None = None
    ipv4_dst: str | None = None
    udp_dst: int | None = None


@dataclass(frozen=True)
class Flow:
    id: int  # ONOS uses it as the cookie
    table: int
    priority: int
    match: Match
    meter: int | None
    actions: tuple[tuple[str, str], ...]  # in order: ("QUEUE", "7"), ("OUTPUT", "NORMAL")


@dataclass(frozen=True)
class Band:
    type: str  # DROP or REMARK
    rate: int  # kilobits or packets per second
    burst_size: int  # 0 unless the meter has `burst`


@dataclass(frozen=True)
class Meter:
    id: int
    unit: str  # KB_PER_SEC or PKTS_PER_SEC
    burst: bool
    bands: tuple[Band, ...]


@dataclass(frozen=True)
class Installed:
    """The ids of what the switch holds, and how many packets each flow has matched."""

    flows: frozenset[int]
    meters: frozenset[int]
    packets: Mapping[int, int] = field(default_factory=dict, compare=False)


class Switch(Protocol):
    def program(self, flows: Sequence[Flow], meters: Sequence[Meter]) -> Installed:
        """Hold exactly these, and say which are held afterwards.

        They are what the switch has after ONOS's requests, which need not be what ONOS lists.
        It is called from one thread, after each write and at each poll, so it should change only
        the difference. No flow names a meter that is not in `meters`. After an exception the
        device counts as disconnected until a call succeeds.
        """


class MemorySwitch:
    """A stand-in that accepts everything and forwards nothing.

    It counts packets on every flow, as a busy network would, except on the flows whose source or
    destination prefix is in `silent`.
    """

    def __init__(self) -> None:
        self.flows: Sequence[Flow] = ()
        self.meters: Sequence[Meter] = ()
        self.silent: set[str] = set()
        self._packets: dict[int, int] = {}

    def program(self, flows: Sequence[Flow], meters: Sequence[Meter]) -> Installed:
        self.flows, self.meters = flows, meters
        self._packets = {
            flow.id: self._packets.get(flow.id, 0)
            + self.silent.isdisjoint((flow.match.ipv4_src, flow.match.ipv4_dst))
            for flow in flows
        }
        return Installed(frozenset(self._packets), frozenset(m.id for m in meters), self._packets)
