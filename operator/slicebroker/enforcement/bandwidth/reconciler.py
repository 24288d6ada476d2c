"""Keeps one resource's flows, and its queues or meters, at the plan."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from slicebroker.api.snssai import identity
from slicebroker.api.targets import BandwidthTarget
from slicebroker.enforcement.bandwidth.bypass import BypassDetector
from slicebroker.enforcement.bandwidth.flow_monitor import FlowMonitor
from slicebroker.enforcement.bandwidth.flows import (
    DROP,
    Flow,
    Overlaps,
    Selector,
    StaleReason,
    app_id,
    rule,
    selector_of,
)
from slicebroker.enforcement.bandwidth.meters import Meters
from slicebroker.enforcement.bandwidth.methods import SHAPERS
from slicebroker.enforcement.bandwidth.onos import OnosClient, Refused
from slicebroker.enforcement.bandwidth.shaper import SwitchClients
from slicebroker.enforcement.bandwidth.shapes import Shape
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.errors import Outdated, TargetError
from slicebroker.enforcement.settings import DesiredRate, held_back
from slicebroker.enforcement.tracker import WAITING_FOR_ROOM, Observation, StatusTracker
from slicebroker.kube.loop import ReconcileLoop, Result
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)

_EVERY_ENDPOINT, _SPARE_METERS = "", "spare meters"


@dataclass(frozen=True)
class DesiredSwitch:
    """The rates that one resource should have on one switch."""

    target: BandwidthTarget
    revision: int = 0
    settings: Sequence[DesiredRate] = ()  # empty: remove everything
    successor: BandwidthTarget | None = None  # where the resource has moved to


@dataclass
class _Pass:
    """What one pass read. A part stays None if its server is down, or is left to a successor."""

    flows: list[Flow] | None = None  # all on the device
    ours: list[Flow] = field(default_factory=list)
    placed: dict[str, Flow] = field(default_factory=dict)  # the flow of each wanted endpoint
    overlaps: dict[str, Overlaps] = field(default_factory=dict)
    hidden: list[TargetError] = field(default_factory=list)  # flows of ours that ONOS does not list
    connected: bool = False
    usable: bool = False  # whether the device can take our flows
    shapes: Mapping[str, Shape] | None = None
    faults: list[TargetError] = field(default_factory=list)
    waiting: set[str] = field(default_factory=set)  # points that may not grow yet

    @property
    def stray(self) -> list[Flow]:
        """Return our flows that serve no wanted endpoint."""
        return [flow for flow in self.ours if flow not in self.placed.values()]

    def shape(self, snssai: str) -> Shape | None:
        return self.shapes.get(snssai) if self.shapes else None


# A switch is reached through two servers. Each is represented by the function that finds its
# address in a target.
_Server = Callable[[BandwidthTarget], object]


def _onos_server(target: BandwidthTarget) -> object:
    return target.onos.url, target.onos.device_id.lower()


def _shaper_server(target: BandwidthTarget) -> object:
    return SHAPERS[target.method].location(target)[:1]


def _drops(flow: Flow | None) -> bool:
    return flow is not None and flow.confirmed and flow.steers(DROP)


class BandwidthReconciler:
    """Runs the loop that reads and sets one resource's rates on one switch.

    ONOS and a shaper's own server can fail separately. The work on the other server then goes on.
    """

    def __init__(
        self,
        context: Context,
        tracker: StatusTracker,
        resource: str,
        desired: DesiredSwitch,
        wake: Callable[[], None],
    ) -> None:
        self.resource = resource
        self.desired = desired
        self.touched = False  # whether the switch may hold entries of ours
        self._context = context
        self._tracker = tracker
        self._wake_owner = wake
        self._app = app_id(context.substrate, resource, desired.target.is_uplink)
        self._meters = Meters(self._app, context.clock)
        self._flow_monitor = FlowMonitor(self._app, context.clock)
        self._connect(desired.target)
        self._cleared: DesiredSwitch | None = None
        self._failed: DesiredSwitch | None = None
        self._written: dict[_Server, DesiredSwitch] = {}  # the state last written to each server
        # Consecutive failed writes, by S-NSSAI.
        self._failures: dict[str, tuple[int, TargetError]] = {}
        self._bypasses: dict[str, BypassDetector] = {}  # by point, while a slice uses it
        self._log_once = LogOnce(log)
        period = context.period / 2  # so that a drift is found and repaired within one period
        self.loop = ReconcileLoop(
            f"switch {self._app}", self._reconcile, period, self._on_failure, context.clock
        )

    def set_desired(self, desired: DesiredSwitch) -> None:
        if desired != self.desired:
            self.desired = desired
            self.loop.wake()

    @property
    def cleared(self) -> bool:
        """Return True if no rate is wanted, and the last pass found nothing of ours."""
        return self._cleared is self.desired

    @property
    def unreachable(self) -> bool:
        """Return True if the last pass could do nothing towards the present desired state."""
        return self._failed is self.desired

    def _connect(self, target: BandwidthTarget) -> None:
        context, self._target = self._context, target
        timeout = context.deadlines.call
        self._onos = OnosClient(
            target.onos, context.cluster, timeout, context.period, context.guard, context.clock
        )
        clients = SwitchClients(context, target, self._app, self._onos, self._meters)
        self._shaper = SHAPERS[target.method](clients)

    def _reconcile(self) -> Result:
        """Read the switch, and correct the flows and rates that differ. Return when to run next."""
        desired, before = self.desired, (self.touched, self._failed, self._cleared)
        if desired.target != self._target:
            self._onos.close()
            self._connect(desired.target)

        # 1. Read the switch, and report its rates.
        seen = self._read(desired)
        wanted = [rate for rate in desired.settings if rate.needs_flow]
        used = (rate.point for rate in wanted if rate.used)
        self._bypasses = {point: self._bypasses.get(point) or BypassDetector() for point in used}
        self.touched |= bool(wanted) and (seen.flows is not None or bool(seen.shapes))
        observations = [(rate, self._observe(rate, seen)) for rate in wanted if rate.setting]
        self._tracker.report(desired.revision, observations)

        # 2. Write what differs: first the shaper's entries, then the flows that steer into them.
        failures: dict[str, TargetError] = {}
        wrote = self._write_shaper(desired, seen, failures)
        wrote |= self._write_onos(desired, seen, failures)
        self._note_errors(seen.faults + seen.hidden if wanted or self.touched else [], failures)

        # 3. Say whether anything is left over.
        clean = not (wrote or seen.stray or seen.faults or seen.hidden)
        clean &= seen.flows is None or self._meters.clean
        clean &= self._context.clock.monotonic() > self._onos.quiet_at
        self._cleared = desired if clean and not wanted else None
        self._failed = desired if seen.faults and not wrote else None
        if before != (self.touched, self._failed, self._cleared):
            self._wake_owner()
        if wrote and not failures:
            return Result.WROTE
        converged = all(got.current and got.value == rate.setting for rate, got in observations)
        converged &= all(_drops(seen.placed.get(rate.snssai)) for rate in wanted if rate.dropped)
        return Result.SETTLED if clean and converged else Result.WAITING

    def _on_failure(self) -> None:
        self._tracker.report_failure(self.desired.revision, self.desired.settings)
        self._context.on_error(self._target.method.value)

    def _manages(self, server: _Server, desired: DesiredSwitch) -> bool:
        """Return True if this reconciler should still read and write the server.

        After a resource has moved, its successor cleans up any server that both share. A server
        that looks different may be the same one under a new address, so it is cleared only once.
        Otherwise this reconciler would keep removing the successor's entries.
        """
        if desired.successor is None:
            return True
        shared = server(desired.successor) == server(desired.target)
        return not shared and self._written.get(server) is not desired

    def _read(self, desired: DesiredSwitch) -> _Pass:
        seen, rates = _Pass(), desired.settings
        if self._manages(_onos_server, desired):
            try:
                self._read_onos(seen, [rate for rate in rates if rate.needs_flow])
            except TargetError as error:
                seen.faults.append(error)
        if self._manages(_shaper_server, desired):
            flows = None if seen.flows is None else seen.placed
            try:
                shapes = self._shaper.read({rate.snssai: rate.setting for rate in rates}, flows)
            except TargetError as error:
                seen.faults.append(error)
            else:
                seen.shapes = shapes.by_endpoint
                seen.faults += filter(None, [shapes.fault])
        seen.waiting = held_back(rates, {rate.point: self._held(rate, seen) for rate in rates})
        return seen

    def _read_onos(self, seen: _Pass, wanted: Sequence[DesiredRate]) -> None:
        selectors = {rate.snssai: selector_of(rate.match) for rate in wanted}
        device = self._onos.describe()
        flows = self._flow_monitor.read(device, self._onos.flows())
        ours = [flow for flow in flows if flow.app == self._app]
        placed = {
            snssai: flow
            for snssai, selector in selectors.items()
            if (flow := self._flow_for(ours, selector)) and not flow.leaving
        }
        # A flow that drops packets needs no meter. The flow is changed in place, to leave no gap.
        dropped = {
            r.snssai: placed.pop(r.snssai) for r in wanted if r.dropped and r.snssai in placed
        }
        self._meters.read(self._onos, placed, device, self._flow_monitor.connected_for, ours)
        seen.flows, seen.ours = flows, ours
        seen.connected, seen.usable = device.available, not device.unusable()
        for other in self._flow_monitor.hiding:
            text = (
                f"{other} hides a flow of {self._app}, which cannot be removed until that flow is"
            )
            seen.hidden.append(TargetError("FlowClash", text))
        seen.placed = {s: flow for s, flow in placed.items() if not self._meters.dangles(s, flow)}
        seen.placed |= dropped
        for snssai, selector in selectors.items():
            seen.overlaps[snssai] = Overlaps.of(flows, self._app, selector, self._priority)
        if (error := device.unusable()) and (selectors or ours):
            seen.faults.append(error)

    @property
    def _priority(self) -> int:
        return self._target.onos.priority

    def _flow_for(self, ours: list[Flow], selector: Selector) -> Flow | None:
        place = ("0", self._priority, selector)
        return next((f for f in ours if (f.table, f.priority, f.selector) == place), None)

    def _held(self, rate: DesiredRate, seen: _Pass) -> int:
        """Return the highest rate that the endpoint has or is changing to."""
        if rate.setting is None:
            flow = self._flow_for(seen.ours, selector_of(rate.match)) if seen.ours else None
            if flow and (held := self._shaper.held_by(flow)) is not None:
                return held
        shape = seen.shape(rate.snssai)
        return shape.held if shape else 0

    def _observe(self, rate: DesiredRate, seen: _Pass) -> Observation:
        snssai, shape = rate.snssai, seen.shape(rate.snssai)
        if seen.faults or shape is None:
            return Observation(fault=seen.faults[0])
        overlaps, flow = seen.overlaps[snssai], seen.placed.get(snssai)
        fault = overlaps.clash(snssai) or shape.fault or (flow.missing(snssai) if flow else None)
        failures = filter(None, (self._failures.get(key) for key in (snssai, _EVERY_ENDPOINT)))
        return Observation(
            subject=f"the {self._target.method.lower()} or flow of {snssai}",
            value=shape.value,
            current=shape.current,
            held=shape.held,
            fault=fault or self._bypass(rate, flow, shape),
            obstacle=next((error for times, error in failures if times > 1), None),
            waiting=WAITING_FOR_ROOM if rate.point in seen.waiting else shape.waiting,
            deadline=self._context.deadlines.switch,
            note=f"the slice's flow overrides {overlaps.below}" if overlaps.below else "",
        )

    def _bypass(self, rate: DesiredRate, flow: Flow | None, shape: Shape) -> TargetError | None:
        """Return an error if the endpoint's traffic is seen to bypass its confirmed limit."""
        if not (rate.used and flow and shape.value):
            return None
        deliveries, now = self._tracker.deliveries, self._context.clock.monotonic()
        measured = deliveries.uplink if self._target.is_uplink else deliveries.downlink
        delivered, limit = measured.get(identity(rate.snssai)), max(shape.value, shape.held)
        detector = self._bypasses[rate.point]
        return detector.check(rate.snssai, flow, limit, delivered, deliveries.lag, now)

    def _write_shaper(
        self, desired: DesiredSwitch, seen: _Pass, failures: dict[str, TargetError]
    ) -> bool:
        if seen.shapes is None:
            return False
        settings = desired.settings
        rates = {r.snssai: r.setting for r in settings if r.setting and r.point not in seen.waiting}
        keep = {rate.snssai for rate in settings if rate.setting}
        # A queue is kept until its flow is gone, provided that we are able to remove the flow.
        flows = seen.ours if seen.connected and desired.successor is None else []
        try:
            wrote = self._shaper.write(rates, keep, flows)
        except Outdated:
            return True  # the next pass reads again
        except TargetError as error:
            failures[_EVERY_ENDPOINT] = error
            return True
        self._written[_shaper_server] = desired
        return wrote

    def _write_onos(
        self, desired: DesiredSwitch, seen: _Pass, failures: dict[str, TargetError]
    ) -> bool:
        # ONOS may discard writes for a switch that is not connected.
        writes = self._onos_writes(desired, seen) if seen.connected else []
        for key, write in writes:
            try:
                write()
            except Refused as refusal:
                failures[key] = refusal
            except TargetError as error:
                failures[_EVERY_ENDPOINT] = error
                break  # the write may have taken effect, so read before writing more
        if seen.flows is not None and not failures and (seen.connected or not seen.ours):
            self._written[_onos_server] = desired
        return bool(writes)

    def _onos_writes(
        self, desired: DesiredSwitch, seen: _Pass
    ) -> list[tuple[str, Callable[[], None]]]:
        """Return the calls to make to ONOS, each with the key that its failures count under.

        Removing spare meters is slow, so it comes last.
        """
        writes: list[tuple[str, Callable[[], None]]] = [
            (flow.id, partial(self._remove_flow, flow)) for flow in seen.stray if not flow.leaving
        ]
        for rate in desired.settings if seen.usable else ():
            if write := self._next_write(rate, seen):
                writes.append((rate.snssai, write))
        if spare := self._meters.removable(() if desired.successor else seen.ours):
            writes.append((_SPARE_METERS, partial(self._meters.remove, self._onos, spare)))
        return writes

    def _next_write(self, rate: DesiredRate, seen: _Pass) -> Callable[[], None] | None:
        """Return the call to ONOS that takes the endpoint one step towards its rate, if any."""
        shape = seen.shape(rate.snssai)
        if not rate.needs_flow or seen.overlaps[rate.snssai].level:
            return None
        flow, selector = seen.placed.get(rate.snssai), selector_of(rate.match)
        if flow is None and self._flow_for(seen.ours, selector):
            return None  # the endpoint's old flow has to be removed first
        if (
            rate.setting
            and shape
            and (create := self._shaper.missing_in_onos(rate.snssai, rate.setting))
        ):
            return None if rate.point in seen.waiting or shape.fault else create
        if (steering := DROP if rate.dropped else shape.steering if shape else None) is None:
            return None
        # A missed flow is posted again. Of two flows with the same match and priority, the switch
        # keeps the later.
        if flow and flow.steers(steering) and flow.stale is not StaleReason.MISSED:
            return None
        wanted = rule(selector, self._priority, steering)
        return partial(self._onos.add_flow, self._app, wanted)

    def _remove_flow(self, flow: Flow) -> None:
        self._flow_monitor.forget(flow)
        self._onos.remove_flow(flow)

    def _note_errors(self, faults: list[TargetError], failures: dict[str, TargetError]) -> None:
        self._failures = {
            key: (self._failures.get(key, (0,))[0] + 1, error) for key, error in failures.items()
        }
        texts = sorted(error.text for error in (*faults, *failures.values()))
        self._log_once.log_all({t: f"Substrate {self._context.substrate}: {t}" for t in texts})
        if texts:
            self._context.on_error(self._target.method.value)
