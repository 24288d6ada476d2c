"""Keeps the core's subscriptions and sessions in line with the slices, and reports on them."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from slicebroker.api.conditions import ConditionValue
from slicebroker.api.core import Open5gs, SimOwners
from slicebroker.api.quantity import MILLI
from slicebroker.api.request_status import DeviceState
from slicebroker.api.snssai import identity
from slicebroker.api.substrate import Endpoint, SubstrateSpec
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.contract import Access, Members, State, Verdict
from slicebroker.enforcement.core import paths
from slicebroker.enforcement.core.handover import EndpointView
from slicebroker.enforcement.core.sims import Sim, Subscription
from slicebroker.enforcement.core.smf import Session, SmfReport
from slicebroker.enforcement.core.subscribers import Subscribers
from slicebroker.enforcement.core.watches import AmfWatch, SmfWatch
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.secrets import Secret
from slicebroker.enforcement.tracker import StatusTracker
from slicebroker.kube.loop import ReconcileLoop, Result
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)

_HIGHEST_AMBR_KBPS = 4_000_000
_RETRY_SECONDS = 20  # before a device whose session is still listed is deregistered again


@dataclass(frozen=True)
class DesiredCore:
    """The slices' devices that one core should serve."""

    core: Open5gs
    spec: SubstrateSpec | None = None  # None: the core has left the Substrate, so undo everything
    members: frozenset[Members] = frozenset()


@dataclass
class _Memory:
    """What earlier passes saw on one endpoint. Times are on the monotonic clock."""

    leaving_since: dict[str, float] = field(default_factory=dict)  # by IMSI
    ending: frozenset[str] = frozenset()  # the IMSIs that are, or were just, to be deregistered
    waiting_since: dict[Members, float] = field(default_factory=dict)
    first_deregistered_at: dict[str, float] = field(default_factory=dict)  # by IMSI
    handed_to: set[Members] = field(default_factory=set)  # the slices whose handover is complete
    endpoint: Endpoint | None = None
    sessions: tuple[Session, ...] = ()  # the last ones listed, as a wrong match outlasts them

    def update(self, view: EndpointView, endpoint: Endpoint | None) -> None:
        """Remember a new view, and forget the devices and slices that are not in the view."""
        self.ending = view.releasing | view.to_deregister
        earlier = self.sessions if endpoint == self.endpoint else ()
        self.endpoint, self.sessions = endpoint, (view.reading and view.reading.sessions) or earlier
        self.waiting_since = {m: t for m, t in self.waiting_since.items() if m in view.holders}
        self.handed_to &= set(view.holders)
        tried = self.first_deregistered_at
        self.first_deregistered_at = {imsi: tried[imsi] for imsi in tried.keys() & self.ending}


class CoreReconciler:
    """Runs the loop that subscribes and unsubscribes one Substrate's SIMs, and ends sessions."""

    def __init__(
        self,
        context: Context,
        tracker: StatusTracker,
        desired: DesiredCore,
        wake: Callable[[], None],
    ) -> None:
        self.desired = desired
        self._context = context
        self._tracker = tracker
        self._wake_owner = wake
        self._connected_to: Open5gs | None = None
        self._database: Subscribers | None = None
        self._amf: AmfWatch | None = None
        self._smfs: Mapping[str, SmfWatch] = {}  # by URL
        self._sims: Mapping[str, Sim] = {}  # as last read
        self._sims_read_for: frozenset[str] | None = None  # the IMSIs that were asked for then
        self._memory: dict[str, _Memory] = {}  # by the S-NSSAI's identity
        self._cleared: DesiredCore | None = None
        self._last_fault: TargetError | None = None  # of the database, in the last pass
        self._log_once = LogOnce(log)
        name, period = f"core {context.substrate}", context.period / 2
        self._loop = ReconcileLoop(name, self._reconcile, period, self._on_failure, context.clock)
        self._loop.start()

    def set_desired(self, desired: DesiredCore) -> None:
        if desired != self.desired:
            self.desired = desired
            self._loop.wake()

    @property
    def cleared(self) -> bool:
        """Return True once the core has left the spec, and nothing of ours was found in it."""
        return self._cleared is self.desired

    @property
    def loops(self) -> list[ReconcileLoop]:
        watches = filter(None, [self._amf, *self._smfs.values()])
        return [self._loop, *(watch.loop for watch in watches)]

    def stop(self) -> None:
        self._loop.stop()
        self._disconnect()

    def _reconcile(self) -> Result:
        """Subscribe, unsubscribe and deregister the SIMs that differ. Return when to run next."""
        desired = self.desired
        database = self._connect(desired.core)

        # 1. Read the subscriptions. If that fails, go by the last ones, and write nothing.
        if self._last_fault:  # the read is likely to time out again, and new slices need not wait
            self._report(desired, self._views(desired), self._last_fault)
        fault = None
        try:
            self._read(database, desired)
        except TargetError as error:
            fault = error
        views = self._views(desired)

        # 2. Report each slice's verdict.
        self._report(desired, views, fault)

        # 3. Write what differs, and have the AMF end the sessions that must go.
        wrote = False
        try:
            for view in () if fault else views:
                wrote |= _write(database, view)
        except TargetError as error:
            fault = error
        ending = self._end_sessions(() if fault else views)
        self._note_errors(fault)

        busy = wrote or ending or any(view.leaving for view in views)
        if desired.spec is None and not (busy or fault):
            self._cleared = desired
            self._wake_owner()
        if wrote and not fault:
            return Result.WROTE
        return Result.WAITING if busy or fault else Result.SETTLED

    def _connect(self, core: Open5gs) -> Subscribers:
        context, wake = self._context, self._loop.wake
        if self._database is None or core != self._connected_to:
            self._disconnect()
            secret = Secret(
                context.cluster, core.database_secret, ("uri",), context.period, context.clock
            )
            timeout = context.deadlines.call
            self._database = Subscribers(secret, context.substrate, timeout, context.guard)
            self._amf = AmfWatch(context, core.sessions.amf_url, wake) if core.sessions else None
            urls = {smf.metrics_url for smf in (core.sessions and core.sessions.smfs) or ()}
            self._smfs = {url: SmfWatch(context, url, wake) for url in urls}
            self._connected_to = core
            if self._loop.stopped:  # `stop` ran meanwhile, and missed the new clients
                self._disconnect()
        return self._database

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        if self._amf:
            self._amf.loop.stop()
        for smf in self._smfs.values():
            smf.stop()

    def _read(self, database: Subscribers, desired: DesiredCore) -> None:
        named = frozenset(imsi for members in desired.members for imsi in members.devices or ())
        reports = (smf.latest for smf in self._smfs.values())
        listed = (r.listed.values() for r in reports if isinstance(r, SmfReport) and r.listed)
        attached = {session.imsi for each in listed for some in each for session in some}
        self._sims = database.read({m.snssai for m in desired.members}, named | attached)
        self._sims_read_for = named

    def _views(self, desired: DesiredCore) -> list[EndpointView]:
        """Return a view of each endpoint that has a slice, or a leftover of ours."""
        now, spec = self._context.clock.monotonic(), desired.spec
        snssais = {identity(members.snssai) for members in desired.members}
        snssais |= {snssai for snssai, memory in self._memory.items() if memory.ending}
        for sim in self._sims.values():
            snssais |= sim.leaving | {s for s, entry in sim.entries.items() if entry.ours}
        self._memory = {snssai: self._memory.get(snssai) or _Memory() for snssai in snssais}
        views = []
        for snssai, memory in sorted(self._memory.items()):
            sims = self._sims.items()
            leaving = (imsi for imsi, sim in sims if snssai in sim.leaving - sim.entries.keys())
            memory.leaving_since = {imsi: memory.leaving_since.get(imsi, now) for imsi in leaving}
            report = smf.latest if (smf := self._smf_of(desired, snssai)) else None
            # Read this after the SMF's report: a device is releasing before its session ends.
            releasing = frozenset(self._amf.releasing if self._amf else ())
            view = EndpointView(
                snssai,
                [members for members in desired.members if identity(members.snssai) == snssai],
                _grant(spec, spec.endpoint(snssai)) if spec else None,
                spec.sim_owners if spec else SimOwners(None),
                self._sims,
                now,
                can_end_sessions=self._amf is not None,
                reading=report.on(snssai) if isinstance(report, SmfReport) else None,
                leaving_since=memory.leaving_since,
                deregistered_at=self._amf.deregistered_at if self._amf else {},
                releasing=memory.ending & releasing,
                awaits_reading=smf is not None and report is None,
            )
            memory.update(view, spec.endpoint(snssai) if spec else None)
            if smf and (view.leaving or view.to_deregister):
                smf.loop.wake()
            views.append(view)
        return views

    def _smf_of(self, desired: DesiredCore, snssai: str) -> SmfWatch | None:
        return self._smfs.get(desired.core.smf_of(snssai) or "")

    def _end_sessions(self, views: Sequence[EndpointView]) -> bool:
        """Tell the AMF's loop which devices to deregister. Return True if there are any."""
        if self._amf is None:
            return False
        due: dict[str, float] = {}
        # The endpoints take turns, so that a slice with many devices delays no other handover.
        for turn in zip_longest(*(self._due_on(view) for view in views)):
            for imsi, after in filter(None, turn):
                due[imsi] = max(after, due.get(imsi, 0))
        self._amf.deregister(due)
        return bool(due)

    def _due_on(self, view: EndpointView) -> Iterator[tuple[str, float]]:
        """Yield each IMSI to deregister, with the time before which a deregistration is too old.

        A session that stays listed is tried only once more, because each try also ends the device's
        sessions on slices that it still pays for.
        """
        first = self._memory[view.snssai].first_deregistered_at
        for imsi in sorted(view.to_deregister):
            after = view.leaving_since.get(imsi, 0)
            if view.deregistered_at.get(imsi, -1) >= after:
                retry_at = first.setdefault(imsi, view.deregistered_at[imsi]) + _RETRY_SECONDS
                if view.attached is not None and view.now > retry_at:
                    after = retry_at
            yield imsi, after

    def _report(
        self, desired: DesiredCore, views: Sequence[EndpointView], fault: TargetError | None
    ) -> None:
        access = {m: self._access(desired, view, m, fault) for view in views for m in view.holders}
        self._tracker.report_access(desired.spec, access)

    def _access(
        self, desired: DesiredCore, view: EndpointView, members: Members, fault: TargetError | None
    ) -> Access:
        """Return a slice's verdict on the core, its condition Exclusive and its device states."""
        devices = {imsi: view.state_of(members, imsi) for imsi in view.devices_of(members)}
        for imsi in devices.keys() - (self._sims_read_for or set()) - self._sims.keys():
            if devices[imsi] is DeviceState.UNKNOWN_SIM:  # the SIM has not been looked up yet
                devices[imsi] = DeviceState.PENDING
        exclusive, amf = view.exclusivity(self._why_unseen(desired, view.snssai)), self._amf
        # Until the SIMs have been read, a count of sessions cannot be compared with them.
        unread = self._sims_read_for is None
        intrusion = None if unread and view.attached is None else view.intrusion
        if intrusion:
            exclusive = ConditionValue(False, intrusion.reason, intrusion.sentence)
        elif fault:
            exclusive = ConditionValue(None, fault.reason, fault.sentence)
        if (amf and not amf.asked) or view.awaits_reading:
            return Access(None, exclusive, devices)
        waiting, memory = intrusion, self._memory[view.snssai]
        is_shared = memory.endpoint is not None and memory.endpoint.shared
        if is_shared and members in memory.handed_to and exclusive.reason == "EndingSessions":
            waiting = None  # tenants come and go there, which must not disturb those who stay
        if waiting is None and DeviceState.PENDING in devices.values():
            doing = "are not yet known to be" if unread else "are being"
            text = f"the slice's SIMs {doing} subscribed to {view.snssai}"
            waiting = TargetError("Subscribing", text)
        verdict = self._verdict(desired, view, members, waiting, fault or self._last_fault)
        return Access(verdict, exclusive, devices)

    def _verdict(
        self,
        desired: DesiredCore,
        view: EndpointView,
        members: Members,
        waiting: TargetError | None,
        fault: TargetError | None,
    ) -> Verdict:
        memory, amf = self._memory[view.snssai], self._amf
        if waiting is None:
            memory.waiting_since.pop(members, None)
            memory.handed_to.add(members)
        if amf and amf.served is not None and view.snssai not in amf.served:
            text = f"the core's AMF does not serve {view.snssai}, so no device can use it"
            return TargetError("SnssaiUnknown", text).verdict(State.DEGRADED)
        if desired.spec and (wrong := paths.mismatch(desired.spec, view.snssai, memory.sessions)):
            return wrong.verdict(State.DEGRADED)
        if waiting is None:
            confirmed = (amf and amf.served is not None) or (view.reading and view.reading.count)
            note = "" if confirmed else f"the core has not confirmed that it serves {view.snssai}"
            return Verdict(State.ENFORCED, "Enforced", note)
        waited = view.now - memory.waiting_since.setdefault(members, view.now)
        cause = fault or (amf.error if amf and view.to_deregister else None)
        text = f"{waiting.text}: {cause.text}" if cause else waiting.text
        if waited <= self._context.deadlines.core:
            return TargetError(waiting.reason, text).verdict(State.PENDING)
        if cause:
            return TargetError(cause.reason, text).verdict(State.DEGRADED)
        if view.to_deregister & view.deregistered_at.keys():
            remedy = "; deregistering did not end it, so an administrator has to restart the SMF"
            return waiting.verdict(State.DEGRADED, remedy)
        return waiting.verdict(State.DEGRADED)

    def _why_unseen(self, desired: DesiredCore, snssai: str) -> str:
        smf = self._smf_of(desired, snssai)
        if smf is None:
            return "the Substrate names no SMF for it"
        return smf.latest.text if isinstance(smf.latest, TargetError) else "they are being read"

    def _note_errors(self, fault: TargetError | None) -> None:
        self._last_fault = fault
        found = (fault, self._amf and self._amf.error, *(s.latest for s in self._smfs.values()))
        texts = [error.text for error in found if isinstance(error, TargetError)]
        long_ago = self._context.clock.monotonic() - 2 * _RETRY_SECONDS
        texts += [
            f"deregistering did not end a session on {snssai}; restart that endpoint's SMF"
            for snssai, memory in self._memory.items()
            if any(moment < long_ago for moment in memory.first_deregistered_at.values())
        ]
        self._log_once.log_all({t: f"Substrate {self._context.substrate}: {t}" for t in texts})
        if texts:
            self._context.on_error("Core")

    def _on_failure(self) -> None:
        fault = TargetError("InternalError", "the core could not be read; see the operator's log")
        unknown = ConditionValue(None, fault.reason, fault.sentence)
        failed = Access(fault.verdict(State.DEGRADED), unknown, {})
        self._tracker.report_access(self.desired.spec, dict.fromkeys(self.desired.members, failed))
        self._context.on_error("Core")


def _write(database: Subscribers, view: EndpointView) -> bool:
    """Make the endpoint's changes to the database. Return True if there were any."""
    if going := view.to_unsubscribe:
        database.unsubscribe(view.snssai, going, note=view.can_end_sessions)
    if gone := view.to_forget - view.subscribed:
        database.forget(view.snssai, gone)
    if back := view.to_forget & view.subscribed:
        database.forget(view.snssai, back, if_subscribed=True)
    if (coming := view.to_subscribe) and view.grant:
        database.subscribe(view.snssai, coming, view.grant)
    if (outdated := view.to_correct) and view.grant:
        database.correct(view.snssai, outdated, view.grant)
    return bool(going or gone or back or coming or outdated)


def _grant(spec: SubstrateSpec, endpoint: Endpoint | None) -> Subscription | None:
    """Return the DNN and the uplink rate that a subscription to the endpoint grants.

    An upload reaches the gNB before the switch can limit it, so the gNB limits each device too. A
    session keeps the rate that it began with. The granted rate is therefore the most that any slice
    may have, so that a replacement or a larger slice needs no new session.
    """
    if endpoint is None or endpoint.dnn is None:
        return None
    most = (-(-r.max_per_slice // (1000 * MILLI)) for r in spec.resources if r.is_uplink)
    return Subscription(endpoint.dnn, min([_HIGHEST_AMBR_KBPS, *most]))
