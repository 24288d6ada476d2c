"""What `slicebroker doctor` checks of a switch, through ONOS and OVSDB. It writes nothing."""

import time
from collections.abc import Callable, Iterable, Iterator

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.targets import BandwidthMethod, BandwidthTarget, Ovsdb
from slicebroker.diagnostics.finding import Finding
from slicebroker.enforcement.bandwidth.flow_monitor import lagging
from slicebroker.enforcement.bandwidth.flows import Flow, Overlaps, selector_of
from slicebroker.enforcement.bandwidth.meters import too_high_for_a_meter
from slicebroker.enforcement.bandwidth.onos import Device, OnosClient
from slicebroker.enforcement.bandwidth.ovsdb import OvsdbClient
from slicebroker.enforcement.bandwidth.ports import Bridge
from slicebroker.enforcement.bandwidth.queues import HIGHEST_RATE, Tables
from slicebroker.enforcement.context import Deadlines
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.settings import DesiredRate
from slicebroker.kube.client import Cluster
from slicebroker.kube.loop import NotLeading
from slicebroker.text import printable

_OPENFLOW_13 = "`ovs-vsctl set bridge BRIDGE protocols=OpenFlow13`"
_CONNECT = (
    "check `ovs-vsctl get-controller BRIDGE`, and run "
    f"{_OPENFLOW_13}: a bridge with the default protocols may never connect."
)
_ADD_ARP_FLOW = "give ONOS a lasting flow that forwards ARP: see docs/administrators/bandwidth.md."
_UNUSED_SECONDS = 10  # two of ONOS's polls
_REMEDIES = {
    "SecretUnavailable": "Create the Secret with the keys that `kubectl explain substrate` lists.",
    "OnosUnavailable": "Check onos.url, and that ONOS can be reached from here.",
    "OnosBadReply": "Check onos.url: it must end in /onos/v1.",
    "OnosLoginRefused": "Put the login of an ONOS user with the role admin in the Secret.",
    "DeviceNotFound": "Set onos.deviceId to one of the ids in GET /devices. "
    f"If the switch is not among them, {_CONNECT}",
    "DeviceDisconnected": f"On the switch, {_CONNECT}",
    "OpenFlowTooOld": f"Run {_OPENFLOW_13} on the switch.",
    "MeterIdsManual": "Turn off userDefinedIndex of ONOS's MeterManager, or use method Queue.",
    "FlowMissing": "Remove any other flow with this match and priority, or change onos.priority. "
    "ONOS's log says if the switch refuses the flow.",
    "RateOutOfRange": "Keep the resource's step and capacity within what the switch can apply.",
    "UserspaceDatapath": "Use the kernel datapath (datapath_type=system), or method Meter.",
    "PortFailed": "Create the device or correct its name: `ovs-vsctl show` has the error.",
    "FlowClash": "Remove the other flow, or raise onos.priority above its priority.",
    "PortNotFound": "Set ovsdb.port to one of the ports in `ovs-vsctl show`.",
    "PortCannotShape": "Set ovsdb.port to the one device that the packets leave by, or to a bond "
    "with bond_mode=active-backup, or use method Meter.",
    "QosClash": "Clear the port's QoS with `ovs-vsctl clear port PORT qos`, or use method Meter.",
    "PortOverbooked": "Lower the capacity, or raise ovsdb.linkRate or the QoS row's max-rate.",
} | dict.fromkeys(
    ("OvsdbUnavailable", "OvsdbBadReply", "OvsdbRefused"),
    "Check ovsdb.address, `ovs-vsctl get-manager`, and that it can be reached from here.",
)


def check_switch(
    app: str, target: BandwidthTarget, settings: list[DesiredRate], cluster: Cluster
) -> Iterator[Finding]:
    """Every method gets the checks of ONOS and the flows. Some have more of their own."""
    return _METHOD_CHECKS.get(target.method, _check_onos)(app, target, settings, cluster)


def _check_meters(
    app: str, target: BandwidthTarget, settings: list[DesiredRate], cluster: Cluster
) -> Iterator[Finding]:
    def more(onos: OnosClient) -> Iterator[TargetError]:
        if settings and (error := too_high_for_a_meter(settings[0].room)):
            yield error
        try:
            onos.check_numbers_meters()
        except TargetError as refusal:
            yield refusal

    return _check_onos(app, target, settings, cluster, more=more)


def _check_queues(
    app: str, target: BandwidthTarget, settings: list[DesiredRate], cluster: Cluster
) -> Iterator[Finding]:
    assert target.ovsdb, "the API demands it for this method"
    subject, device = f"OVSDB {target.ovsdb.address}", target.onos.device_id.lower()
    try:
        with OvsdbClient(target.ovsdb, cluster, Deadlines.call, 60).connect() as connection:
            tables = Tables(connection, target.ovsdb, app, device)
    except TargetError as error:
        yield from _check_onos(app, target, settings, cluster)
        yield Finding.of(subject, error, _REMEDIES)
        return
    yield from _check_onos(app, target, settings, cluster, tables.flow_bridge)
    yield _check_port(subject, tables, target.ovsdb, settings[0].room)
    if (bridge := tables.flow_bridge) and not bridge.secure:
        seen = "without ONOS it drops its flows after 15 s, and slices then pass unlimited"
        remedy = f"To keep them, set fail_mode=secure. First {_ADD_ARP_FLOW}"
        yield Finding(True, printable(f"bridge {bridge.name}"), seen, remedy)


_METHOD_CHECKS: dict[BandwidthMethod, Callable[..., Iterator[Finding]]] = {
    BandwidthMethod.QUEUE: _check_queues,
    BandwidthMethod.METER: _check_meters,
}


def _never() -> None:
    raise NotLeading


def _check_onos(
    app: str,
    target: BandwidthTarget,
    settings: list[DesiredRate],
    cluster: Cluster,
    bridge: Bridge | None = None,
    more: Callable[[OnosClient], Iterable[TargetError]] = lambda _: (),
) -> Iterator[Finding]:
    subject = f"ONOS {target.onos.url}"
    onos = OnosClient(target.onos, cluster, Deadlines.call, 60, _never)
    try:
        device, flows = onos.describe(), onos.flows()
        missing = _missing(onos, app, device, flows)
    except TargetError as error:
        yield Finding.of(subject, _with_cause(error, bridge), _REMEDIES)
        return
    else:
        problems = [*_problems(onos, device), *more(onos)]
    finally:
        onos.close()
    for problem in problems:
        yield Finding.of(subject, _with_cause(problem, bridge), _REMEDIES)
    if not problems:
        yield Finding(True, subject, f"the login works and the switch {onos.device} is connected")
    if bridge and bridge.secure and not any(flow.forwards_arp for flow in flows):
        seen = "it has fail_mode=secure and no flow for ARP, so without ONOS all traffic soon stops"
        remedy = f"Set fail_mode=standalone, or {_ADD_ARP_FLOW}"
        yield Finding(True, printable(f"bridge {bridge.name}"), seen, remedy)
    for desired in settings:
        subject = f"{'uplink ' * target.is_uplink}flow of {desired.snssai}"
        selector = selector_of(desired.match)
        ours = (flow for flow in flows if flow.app == app and flow.selector == selector)
        overlaps = Overlaps.of(flows, app, selector, target.onos.priority)
        if clash := overlaps.clash(desired.snssai):
            yield Finding.of(subject, clash, _REMEDIES)
        elif any(flow.selector == selector for flow in missing):
            seen = "ONOS lists it, but its last poll did not find it on the switch"
            yield Finding(False, subject, seen, _REMEDIES["FlowMissing"])
        elif desired.used and any(f.life >= _UNUSED_SECONDS and not f.packets for f in ours):
            seen = "a slice is running, and its flow has matched no packet"
            remedy = (
                "That is usual while nothing is sent. Otherwise correct the endpoint's match, and "
                "check that its traffic crosses this switch."
            )
            yield Finding(True, subject, seen, remedy)
        elif overlaps.below:
            seen = printable(
                f"{overlaps.below} shapes the same packets; a slice's flow overrides it"
            )
            yield Finding(True, subject, seen, "Remove it if it is left over from a manual set-up.")
        else:
            yield Finding(True, subject, "no other flow is in its way")


def _problems(onos: OnosClient, device: Device) -> Iterator[TargetError]:
    if error := device.unusable():
        yield error
    try:
        onos.check_may_write()
    except TargetError as refusal:
        yield refusal


def _missing(onos: OnosClient, app: str, device: Device, flows: list[Flow]) -> list[Flow]:
    """Our flows that lag behind the others, also once a poll that was under way has ended."""
    late = {(flow.id, flow.last_seen) for flow in lagging(flows, device) if flow.app == app}
    if not late or not device.available:
        return []
    time.sleep(1)
    return [flow for flow in onos.flows() if (flow.id, flow.last_seen) in late]


def _with_cause(error: TargetError, bridge: Bridge | None) -> TargetError:
    """OVSDB may show why a switch with the right id does not connect."""
    if bridge is None or error.reason not in ("DeviceNotFound", "DeviceDisconnected"):
        return error
    cause = "it does not reach ONOS"
    if not bridge.has_controller:
        cause = "it has no controller"
    elif bridge.protocols != ["OpenFlow13"]:
        cause = f"its protocols are {', '.join(bridge.protocols) or 'the default'}"
    return TargetError(
        "DeviceDisconnected", f"{error.text}: that is bridge {bridge.name}, and {cause}"
    )


def _check_port(subject: str, tables: Tables, target: Ovsdb, capacity: int) -> Finding:
    if problem := tables.unusable() or tables.overbooked(capacity):
        return Finding.of(subject, problem, _REMEDIES)
    for snssai, (_, queue) in tables.ours.items():
        if queue.rate and (problem := tables.too_low(snssai, queue.rate)):
            return Finding.of(subject, problem, _REMEDIES)
    if not tables.applied:
        seen = "ovs-vswitchd has not applied the latest changes to the database"
        return Finding(False, subject, seen, "Check that ovs-vswitchd is running.")
    seen = f"port {target.port} has room for {format_quantity(capacity * MILLI)} bit/s of queues"
    if tables.foreign_qos:
        seen += "; they will join a linux-htb QoS that is not slicebroker's"
    elif target.link_rate > HIGHEST_RATE * MILLI:
        seen += (
            f"; they cap the port at {format_quantity(HIGHEST_RATE * MILLI)}, the most for a QoS"
        )
    return Finding(True, subject, seen)
