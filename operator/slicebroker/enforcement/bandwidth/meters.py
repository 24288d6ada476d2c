"""Creates, tracks and removes one resource's OpenFlow meters, through ONOS."""

import hashlib
import time
from collections.abc import Collection, Mapping

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.compat.importer import serve_old_names
from slicebroker.enforcement.bandwidth.flows import Flow
from slicebroker.enforcement.bandwidth.meter_monitor import MeterMonitor
from slicebroker.enforcement.bandwidth.onos import Device, Meter, OnosClient
from slicebroker.enforcement.bandwidth.shapes import Shape, flow_pending
from slicebroker.enforcement.errors import TargetError

_HIGHEST_METER = (2**32 - 1) * 1000  # OpenFlow counts kilobits in 32 bits
_REMOVING = 0.5  # seconds of a pass that may go to removing meters


def too_high_for_a_meter(rate: int) -> TargetError | None:
    """Return an error if no OpenFlow meter can have this rate, in bit/s."""
    if rate <= _HIGHEST_METER:
        return None
    return TargetError("RateOutOfRange", f"no meter can have {format_quantity(rate * MILLI)} bit/s")


def meter_tag(owner: str) -> int:
    """Return the number that marks a meter as this owner's. It is stored as the burst size.

    ONOS keeps no owner for a meter. With `burst` off, ONOS stores the burst size and does not send
    it to the switch. The tag is part of the POST that creates the meter, so neither a lost reply
    nor a crash can leave a meter that we cannot find.
    """
    return 1 << 30 | int.from_bytes(hashlib.sha256(owner.encode()).digest()[:4]) >> 2


class Meters:
    """Tracks one owner's meters, and which endpoint each meter serves.

    A rate is changed by creating a new meter, pointing the flow at it, and removing the old meter.
    """

    def __init__(self, owner: str, clock: Clock = SYSTEM_CLOCK) -> None:
        self.tag = meter_tag(owner)
        self._clock = clock
        self._ours: dict[int, Meter] = {}
        self._leaving = False
        self._removing = False  # whether any owner's meter is being removed
        self._monitor = MeterMonitor(clock)
        self._suspects: set[int] = set()  # the switch may have another rate under these ids
        self._claims: dict[int, str] = {}  # the S-NSSAI that each meter serves, in this pass
        self._named: set[int | None] = set()  # by any of our flows, in this pass
        self._in_force: dict[str, Meter] = {}  # by S-NSSAI, the last meter confirmed with its flow
        self._pending_rates: dict[str, int] = {}  # by S-NSSAI, until they are in force

    def read(
        self,
        onos: OnosClient,
        flows: Mapping[str, Flow],
        device: Device | None = None,
        connected_for: float = 0,
        all_flows: Collection[Flow] = (),
    ) -> None:
        """List the meters, and match ours to the endpoints' `flows`.

        If `device` is given, also check the meters against the switch's own figures. `all_flows`
        also has our flows that are yet to be removed.
        """
        self._named = {flow.meter for flow in all_flows}
        asked_at, listed = self._clock.monotonic(), onos.meters()
        tagged = [meter for meter in listed if meter.tag == self.tag]
        self._ours = {meter.id: meter for meter in tagged if meter.state != "PENDING_REMOVE"}
        self._leaving = len(tagged) > len(self._ours)
        self._removing = any(meter.state == "PENDING_REMOVE" for meter in listed)
        if device:
            ours, in_use = self._ours.values(), {f.meter for f in flows.values() if f.confirmed}
            self._suspects = self._monitor.suspects(ours, in_use, asked_at, device, connected_for)
        self._in_force = {
            snssai: meter
            for snssai, meter in self._in_force.items()
            if snssai in flows and self._ours.get(meter.id) == meter
            if meter.id not in self._suspects and flows[snssai].stale is None
            # An ADDED flow without a meter steers into a queue now.
            if flows[snssai].meter is not None or flows[snssai].state != "ADDED"
        }
        self._claims = {}
        for snssai, flow in flows.items():
            if flow.meter in self._ours and self._claims.setdefault(flow.meter, snssai) == snssai:
                meter = self._ours[flow.meter]
                trusted = meter.state == "ADDED" and meter.id not in self._suspects
                if trusted and flow.confirmed and flow.steers(("METER", meter.id)):
                    self._in_force[snssai] = meter
        for snssai, meter in self._in_force.items():
            self._claims.setdefault(meter.id, snssai)

    def dangles(self, snssai: str, flow: Flow) -> bool:
        """Return True if the flow names a meter that is not this endpoint's.

        Such a flow must be removed, or it would attach to the next meter that gets the id.
        """
        return flow.meter is not None and self._claims.get(flow.meter) != snssai

    def shape(self, snssai: str, flow: Flow | None, rate: int | None) -> Shape:
        """Return the state of the endpoint's meter, and choose the meter for the desired `rate`."""
        in_force = self._in_force.get(snssai)
        current = bool(flow and in_force and flow.steers(("METER", in_force.id)))
        if (
            not current
            and not (flow and flow.state == "PENDING_ADD")
            and snssai not in self._pending_rates
        ):
            in_force = None  # not a change of ours
        if rate is None or (
            current and in_force and in_force.rate == self._pending_rates.get(snssai)
        ):
            self._pending_rates.pop(snssai, None)
        # A change takes ONOS two polls. It is finished even if the rate changes again meanwhile, or
        # a busy endpoint would never get a confirmed meter.
        meter = self._find(snssai, self._pending_rates.get(snssai))
        if meter is None:
            self._pending_rates.pop(snssai, None)
            meter = self._find(snssai, rate)
        if meter and not (current and meter == in_force):
            self._pending_rates[snssai] = meter.rate
        # ONOS would call the flow ADDED even if the switch had refused it for lack of the meter.
        ready = meter is not None and meter.state == "ADDED"
        pending = TargetError(
            "WaitingForMeter", f"ONOS has not yet confirmed the meter of {snssai}"
        )
        return Shape(
            value=in_force.rate if in_force else None,
            current=current,
            held=max(
                (self._ours[i].rate for i, s in self._claims.items() if s == snssai), default=0
            ),
            steering=("METER", meter.id) if meter and ready else None,
            waiting=flow_pending(snssai) if ready else pending,
            fault=too_high_for_a_meter(rate or 0),
        )

    def rate_of(self, flow: Flow) -> int:
        """Return the rate of the flow's meter in bit/s, or 0 if the meter is not ours."""
        return self._ours[flow.meter].rate if flow.meter in self._ours else 0

    def lacks(self, snssai: str, rate: int) -> bool:
        """Return True if a meter with this rate has to be created for the endpoint now."""
        return snssai not in self._pending_rates and self._find(snssai, rate) is None

    def create(self, onos: OnosClient, snssai: str, rate: int) -> None:
        self._pending_rates[snssai] = rate
        onos.add_meter(rate, self.tag)

    def spare(self, flows: Collection[Flow]) -> list[Meter]:
        """Return our meters that no endpoint needs and none of these flows names."""
        needed = self._claims.keys() | {flow.meter for flow in flows}
        return [meter for meter in self._ours.values() if meter.id not in needed]

    def removable(self, flows: Collection[Flow]) -> list[Meter]:
        """Return the spare meters, or none while any meter on the device is being removed."""
        return [] if self._removing else self.spare(flows)

    def remove(self, onos: OnosClient, meters: Collection[Meter]) -> None:
        """Remove meters one at a time, for half a second. Later passes remove the rest.

        ONOS polls after each removal, and removes again whatever an outdated reply still lists.
        With several removals under way, that feeds on itself and stalls all of ONOS's polling.
        """
        stop = self._clock.monotonic() + _REMOVING
        for meter in meters:
            onos.remove_meter(meter)
            while self._clock.monotonic() < stop and any(
                listed.state == "PENDING_REMOVE" for listed in onos.meters(meter.id)
            ):
                time.sleep(0.01)
            if self._clock.monotonic() >= stop:
                return

    @property
    def clean(self) -> bool:
        """Return True if every meter of ours serves an endpoint."""
        return not self._leaving and self._ours.keys() <= self._claims.keys()

    def _find(self, snssai: str, rate: int | None) -> Meter | None:
        """Claim and return the endpoint's own meter with this rate, or else an unused one.

        A meter that an ended slice's flow still names is in use: the two would share its rate.
        """
        fitting = [m for m in self._ours.values() if m.rate == rate and m.id not in self._suspects]
        usable = [
            m
            for m in fitting
            if self._claims.get(m.id, "" if m.id in self._named else snssai) == snssai
        ]
        meter = min(usable, key=lambda m: (m.id not in self._claims, m.id), default=None)
        if meter:
            self._claims[meter.id] = snssai
        return meter


serve_old_names(__name__)
