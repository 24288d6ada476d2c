"""The parts of a SIM's record in Open5GS's subscriber database that the operator uses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

MOST_SLICES = 8  # a ninth aborts Open5GS's UDR when the device registers


class Subscription(NamedTuple):
    """The DNN and the uplink rate that a subscription to an endpoint grants."""

    dnn: str
    uplink_kbps: int  # the session's AMBR: the most that the gNB lets one device send


@dataclass(frozen=True)
class Entry:
    """One item of a SIM's list of slices."""

    ours: bool  # whether this Substrate's operator made the entry
    grants: tuple[Subscription, ...] = ()


@dataclass(frozen=True)
class Sim:
    """One SIM's subscriptions."""

    entries: Mapping[str, Entry] = field(default_factory=dict)  # by the S-NSSAI's `identity`
    slices: int = 1  # the length of the SIM's list of slices
    has_default: bool = True  # whether an entry that no operator made is the default slice
    leaving: frozenset[str] = frozenset()  # S-NSSAIs that the SIM lost, but may have a session on
