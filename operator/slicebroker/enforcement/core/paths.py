"""Checks an endpoint's matches against the addresses that its sessions really have."""

import ipaddress
from collections.abc import Iterable

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.targets import TrafficMatch
from slicebroker.enforcement.core.smf import Session
from slicebroker.enforcement.errors import TargetError

_GTP_PORT = 2152
_Address = ipaddress.IPv4Address | None


def mismatch(spec: SubstrateSpec, snssai: str, sessions: Iterable[Session]) -> TargetError | None:
    """Return an error if some session's packets cannot match the flow that should limit them.

    The switch may be on N3, where it sees the tunnel, or on N6, where it sees the device's address.
    """
    if (endpoint := spec.endpoint(snssai)) is None:
        return None
    targets = filter(None, (resource.bandwidth for resource in spec.resources))
    for uplink in sorted({target.is_uplink for target in targets}):
        match = endpoint.uplink_match if uplink else endpoint.match
        for session in sessions if match else ():
            ends = [(session.upf, session.gnb), (None, session.device)]
            on_n3, on_n6 = (pair[::-1] if uplink else pair for pair in ends)
            if match and session.upf and not (_on_n3(match, *on_n3) or _on_n6(match, *on_n6)):
                return TargetError(
                    "LimitBypassed",
                    f"the {'uplinkMatch' if uplink else 'match'} of {endpoint.snssai} does not fit "
                    f"its traffic, which runs between the UPF at {session.upf} and the gNB",
                )
    return None


def _on_n3(match: TrafficMatch, source: _Address, destination: _Address) -> bool:
    fits = _may_fit(match.ipv4_src, source) and _may_fit(match.ipv4_dst, destination)
    return fits and match.udp_dst in (None, _GTP_PORT)


def _on_n6(match: TrafficMatch, source: _Address, destination: _Address) -> bool:
    """Return True if the match fits the device's address, which is the one known argument."""
    prefix, device = (match.ipv4_src, source) if source else (match.ipv4_dst, destination)
    return prefix is not None and device is not None and _may_fit(prefix, device)


def _may_fit(prefix: str | None, address: _Address) -> bool:
    return prefix is None or address is None or address in ipaddress.IPv4Network(prefix)
