"""Defines the places at which the probe counts, as the command line names them."""

import ipaddress
import re
from dataclasses import dataclass
from enum import StrEnum

from slicebroker.api.snssai import parse_snssai
from slicebroker.model.captures.sender import PORT

_ADDRESS = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<v4>[^:\[\]]+))(?::(?P<port>[0-9]{1,5}))?")
_INTERFACE = re.compile(r"[^\s/:]{1,15}")


class Kind(StrEnum):
    STREAM = "stream"  # a UDP socket that test packets are sent to
    INTERFACE = "interface"  # a UE's network interface
    INGRESS = "ingress"  # the TUN device from which a UPF reads the downlink


@dataclass(frozen=True)
class Source:
    kind: Kind
    snssai: str
    place: str  # an address, an interface's name with any wildcards, or a subnet
    netns: str | None = None  # a name or a path, which may have wildcards; None: the probe's own

    @property
    def subnet(self) -> ipaddress.IPv4Network | None:
        return ipaddress.IPv4Network(self.place, strict=False) if "/" in self.place else None

    @property
    def is_a_set(self) -> bool:
        """Return True if the source stands for whichever interfaces match it at the moment."""
        patterns = self.place + (self.netns or "")
        is_open = "/" in self.place or any(wildcard in patterns for wildcard in "*?[")
        return is_open and self.kind is not Kind.STREAM

    def __str__(self) -> str:
        return f"{self.place}@{self.netns}" if self.netns else self.place


def parse_source(kind: Kind, text: str) -> Source:
    """Parse SNSSAI=PLACE or SNSSAI=PLACE@NETNS. Raises ValueError."""
    snssai, equals, rest = text.partition("=")
    place, at, netns = rest.partition("@")
    if not (equals and place) or (at and not netns):
        example = "10.41.0.2:9000" if kind is Kind.STREAM else "tun0"
        raise ValueError(f"{text[:80]!r} is not like 1-000001={example} or 1-000001={example}@ue1")
    if kind is Kind.STREAM:
        udp_address(place)
    elif kind is Kind.INTERFACE and "/" in place:
        try:
            ipaddress.IPv4Network(place, strict=False)
        except ValueError:
            raise ValueError(
                f"{place[:80]!r} is not the name of a network interface, "
                "nor an IPv4 subnet such as 10.41.0.0/16"
            ) from None
    elif not _INTERFACE.fullmatch(re.sub(r"\[[^]]+\]", "?", place)):
        raise ValueError(f"{place[:80]!r} is not the name of a network interface")
    return Source(kind, parse_snssai(snssai), place, netns or None)


def udp_address(text: str) -> tuple[str, int]:
    """Parse IP or IP:PORT into a host and a port. Raises ValueError."""
    wrong = f"{text[:80]!r} is not an IP address and port, such as 10.41.0.2:9000 or [::1]:9000"
    match = _ADDRESS.fullmatch(text)
    if match is None:
        raise ValueError(wrong)
    try:
        host = ipaddress.ip_address(match["v6"] or match["v4"])
    except ValueError:
        raise ValueError(wrong) from None
    port = int(match["port"] or PORT)
    if not 0 < port < 65536:
        raise ValueError(wrong)
    return str(host), port
