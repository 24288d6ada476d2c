"""Works out which subscriptions and sessions must change on one endpoint, and who can use it.

Everything here is a pure function of what was read. A handover has four steps: unsubscribe the
previous tenant's SIMs, deregister those that have a session, see them gone from the SMF and the
AMF, and subscribe the next tenant's SIMs. A message may count other tenants' SIMs, but never names
one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from slicebroker.api.conditions import ConditionValue
from slicebroker.api.core import SimOwners
from slicebroker.api.request_status import DeviceState
from slicebroker.enforcement.contract import Members
from slicebroker.enforcement.core.sims import MOST_SLICES, Sim, Subscription
from slicebroker.enforcement.core.smf import Reading
from slicebroker.enforcement.errors import TargetError

SETTLE_SECONDS = 2  # the core ends a deregistered device's sessions within a second


@dataclass(frozen=True)
class EndpointView:
    """One endpoint's desired and observed state. Times are on the monotonic clock."""

    snssai: str  # as an `identity`
    holders: Sequence[Members]
    grant: Subscription | None  # None for an endpoint that has left the Substrate
    owners: SimOwners
    sims: Mapping[str, Sim]
    now: float
    can_end_sessions: bool = False
    reading: Reading | None = None  # None: there is no SMF to ask, or the SMF does not answer
    leaving_since: Mapping[str, float] = field(default_factory=dict)  # by IMSI
    deregistered_at: Mapping[str, float] = field(default_factory=dict)
    releasing: frozenset[str] = frozenset()  # deregistered, but perhaps still on the gNB
    awaits_reading: bool = False  # the endpoint's SMF is being asked for the first time

    # Subscriptions

    @cached_property
    def subscribed(self) -> set[str]:
        """Return the IMSIs that are subscribed to the endpoint, by anyone."""
        return {imsi for imsi, sim in self.sims.items() if self.snssai in sim.entries}

    @cached_property
    def ours(self) -> set[str]:
        """Return the IMSIs that this Substrate's operator has subscribed to the endpoint."""
        return {imsi for imsi in self.subscribed if self.sims[imsi].entries[self.snssai].ours}

    @cached_property
    def wanted(self) -> set[str]:
        """Return the IMSIs that the endpoint's slices name and their tenants own."""
        return {
            imsi
            for members in self.holders
            for imsi in self.devices_of(members)
            if self.owners.owner_of(imsi) == members.namespace
        }

    def devices_of(self, members: Members) -> Sequence[str]:
        """Return a slice's IMSIs. If it lists none, return those subscribed for its tenant."""
        if members.devices is not None:
            return members.devices
        return sorted(i for i in self.ours if self.owners.owner_of(i) == members.namespace)

    @property
    def to_unsubscribe(self) -> set[str]:
        """Return the IMSIs that we subscribed, that no slice wants, and that can safely go."""
        return {imsi for imsi in self.ours - self.wanted if self.sims[imsi].has_default}

    @property
    def to_subscribe(self) -> set[str]:
        """Return the wanted IMSIs that lack a subscription and can be given one now."""
        if self.grant is None or self.awaits_reading or self._must_wait:
            return set()
        return {imsi for imsi in self.wanted - self.subscribed if not self._obstacle(imsi)}

    @property
    def to_correct(self) -> set[str]:
        """Return the wanted IMSIs whose subscription of ours grants the wrong DNN or rate."""
        kept = self.ours & self.wanted if self.grant else ()
        return {i for i in kept if self.sims[i].entries[self.snssai].grants != (self.grant,)}

    # Sessions

    @cached_property
    def attached(self) -> set[str] | None:
        """Return the IMSIs that have a session, or None if the SMF does not name them."""
        if self.reading is None or self.reading.sessions is None:
            return None
        return {session.imsi for session in self.reading.sessions}

    @cached_property
    def leaving(self) -> set[str]:
        """Return the IMSIs that were unsubscribed, and are marked as perhaps having a session."""
        return {imsi for imsi, sim in self.sims.items() if self.snssai in sim.leaving}

    @cached_property
    def to_forget(self) -> set[str]:
        """Return the `leaving` SIMs whose session has ended, or that are subscribed again.

        It is not enough that a new slice wants the SIM. That slice may end before the SIM is
        subscribed, and then nothing would remember the session.
        """
        if not self.can_end_sessions:
            return self.leaving
        over = {imsi for imsi in self.leaving if imsi in self.subscribed or self._has_left(imsi)}
        return over - self.to_unsubscribe

    @cached_property
    def to_deregister(self) -> set[str]:
        """Return the SIMs whose session has to end.

        A SIM that is wanted again keeps its session, unless the SMF can be read and the SIM cannot
        be subscribed now. An SMF that only counts has to be seen empty first.
        """
        return self._stranded - (self.to_subscribe if self.reading else self.wanted)

    @cached_property
    def _stranded(self) -> set[str]:
        """Return the SIMs that have, or may have, a session without a subscription."""
        left = self.leaving - self.to_forget - self.subscribed
        if self.attached is None:
            return left
        # With an empty database, which may be the wrong one, every session looks unsubscribed.
        unsubscribed = self.attached - self.subscribed - self.wanted if self.sims else set()
        return left & self.attached | {i for i in unsubscribed if self._is_foreign(i)}

    def _has_left(self, imsi: str) -> bool:
        """Return True if the unsubscribed SIM's session is known to have ended."""
        if imsi in self.releasing:
            return False
        if self.reading and self.attached is not None:
            fresh = self.reading.began > self.leaving_since.get(imsi, self.now)
            return fresh and imsi not in self.attached
        done = self.deregistered_at.get(imsi, -1)
        seen_until = self.reading.began if self.reading else self.now
        return self.leaving_since.get(imsi, self.now) <= done <= seen_until - SETTLE_SECONDS

    def _is_foreign(self, imsi: str) -> bool:
        """Return True if the SIM is known to belong to none of the endpoint's tenants."""
        tenants = {members.namespace for members in self.holders}
        if (owner := self.owners.owner_of(imsi)) is not None:
            return bool(tenants) and owner not in tenants
        return bool(tenants) and tenants <= self.owners.namespaces

    @cached_property
    def _predecessors(self) -> set[str]:
        """Return the other tenants' SIMs that are being taken off the endpoint."""
        going = self.to_unsubscribe | (self.leaving - self.to_forget) | self._stranded
        going |= self.releasing
        tenants = {members.namespace for members in self.holders}
        return {imsi for imsi in going if self.owners.owner_of(imsi) not in tenants}

    @property
    def _unexplained(self) -> int:
        """Return by how much the SMF's count of sessions exceeds the number of subscribed SIMs."""
        counted = self.reading.count if self.reading and self.attached is None else 0
        return max(counted - len(self.subscribed), 0)

    @property
    def _must_wait(self) -> bool:
        """Return True if new sessions would hide the old ones from an SMF that only counts."""
        first = self.wanted.isdisjoint(self.subscribed)
        return first and self.attached is None and bool(self._predecessors or self._unexplained)

    # What the slices' statuses may claim

    @property
    def intrusion(self) -> TargetError | None:
        """Return an error if other tenants may be using the endpoint now."""
        if others := len(self._predecessors):
            text = f"{_sims(others)} of an earlier tenant may still have a session on {self.snssai}"
            return TargetError("EndingSessions", text)
        if others := sum(map(self._is_foreign, self.attached or ())):
            text = f"{self.snssai} is in use by {_sims(others)} of others, subscribed by hand"
            return TargetError("ForeignSessions", f"{text}; only an administrator can remove that")
        own = sum(not self._is_foreign(imsi) for imsi in self.subscribed)
        if (
            self.reading
            and self.attached is None
            and own < min(self.reading.count, len(self.subscribed))
        ):
            text = f"{self.snssai} has more sessions than this tenant has SIMs, and others were"
            return TargetError("ForeignSessions", f"{text} subscribed to it by hand")
        if self._unexplained and self._must_wait and not (self.leaving or self.to_unsubscribe):
            return TargetError(
                "ForeignSessions",
                f"the SMF counts sessions on {self.snssai} that have no subscription, and cannot "
                "name them; an administrator has to end them",
            )
        return None

    def exclusivity(self, why_unseen: str) -> ConditionValue:
        """Return the condition Exclusive, for an endpoint without an `intrusion`.

        `why_unseen` explains, for the message, why the sessions could not be read.
        """
        if others := sum(map(self._is_foreign, self.subscribed)):
            text = f"{_sims(others)} of others may use {self.snssai}, by a subscription that only "
            return ConditionValue(False, "OthersSubscribed", f"{text}an administrator can remove.")
        named = {members.namespace for members in self.holders} <= self.owners.namespaces
        if not named and (self.subscribed or (self.reading and self.reading.count)):
            text = "The Substrate does not say which SIMs are this tenant's."
            return ConditionValue(None, "OwnersUnknown", text)
        if self.reading is None:
            text = f"Earlier sessions on {self.snssai} may still be open: {why_unseen}."
            return ConditionValue(None, "SessionsUnknown", text)
        if self._unexplained:
            text = f"The SMF counts more sessions on {self.snssai} than there are subscribed SIMs."
            return ConditionValue(None, "SessionsUnknown", text)
        if len({members.namespace for members in self.holders}) > 1:
            text = f"{self.snssai} is shared: other tenants have slices on it too."
            return ConditionValue(False, "Shared", text)
        return ConditionValue(True, "Exclusive", f"Only SIMs of this tenant can use {self.snssai}.")

    def state_of(self, members: Members, imsi: str) -> DeviceState:
        """Return the state that a slice's status shows for one of its devices."""
        if self.owners.owner_of(imsi) != members.namespace:
            return DeviceState.NOT_ALLOWED
        if imsi not in self.subscribed:
            return self._obstacle(imsi) or DeviceState.PENDING
        entry = self.sims[imsi].entries[self.snssai]
        if self.grant and self.grant.dnn.lower() not in (g.dnn.lower() for g in entry.grants):
            return DeviceState.PENDING if entry.ours else DeviceState.OTHER_DNN
        if self.attached is not None:
            return DeviceState.ATTACHED if imsi in self.attached else DeviceState.SUBSCRIBED
        everyone = self.reading is not None and self.reading.count == len(self.subscribed)
        return DeviceState.ATTACHED if everyone else DeviceState.SUBSCRIBED

    def _obstacle(self, imsi: str) -> DeviceState | None:
        """Return the state that says why the SIM cannot be subscribed, or None if it can be."""
        if (sim := self.sims.get(imsi)) is None:
            return DeviceState.UNKNOWN_SIM
        if not sim.has_default:
            return DeviceState.NO_DEFAULT_SLICE
        return DeviceState.TOO_MANY_SLICES if sim.slices >= MOST_SLICES else None


def _sims(count: int) -> str:
    return f"{count} SIM{'s' * (count != 1)}"
