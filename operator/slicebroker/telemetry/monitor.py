"""Turns each poll of one Substrate into judgements on its slices, and those into boosts.

The monitor reads no clock and calls no server. It changes only the `Boosts` that it is given, and
those come into force only through a write of the ledger.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.api.conditions import ConditionValue
from slicebroker.api.quantity import MILLI
from slicebroker.api.snssai import identity
from slicebroker.api.telemetry import Telemetry
from slicebroker.enforcement.contract import State
from slicebroker.telemetry.boost import BoostPolicy, Fall, Obstacle, Rise
from slicebroker.telemetry.history import History, weight_of
from slicebroker.telemetry.lending import MOST_BOOSTED, Boosts, Limit
from slicebroker.telemetry.queries import SHARED, Sample, Snapshot
from slicebroker.telemetry.sla import Finding, Promise

_LINK_CALM, _LINK_FULL = 0.7, 0.95  # the shares of a rate in use at which its shortage is 0 and 1
_MOST_FOR_THE_POOL = 4  # a slice's margin is computed on at most this many times its own amount
_STEADY = 10  # polls in a row, before one obstacle is reported in place of another
_REMEDIES: dict[str, str] = {
    "Boosting": "The slice is getting a boost of {resource}.",
    "BoostNotEnforced": "The slice was given a boost, but a pod or a switch has not applied it.",
    Limit.CAPACITY: "The slice is short of {resource}, and no unsold capacity is left for a boost.",
    Limit.SLICES: (
        "The slice is short of {resource}, "
        f"but the limit of {MOST_BOOSTED} boosted slices is reached."
    ),
    Limit.QUOTA: "The slice is short of {resource}, but its namespace has reached its quota.",
    Limit.MAX_PER_SLICE: "The slice is short of {resource}, but has reached maxPerSlice.",
    Obstacle.NO_SHORTAGE: "No resource is seen to be short, so no further boost is given.",
    Obstacle.NOT_HELPING: "A larger boost did not help, so the increase was taken back.",
}

Pool = tuple[str, str]  # a resource, and the one endpoint that uses it, or SHARED


@dataclass
class Watched:
    """The monitor's record of one running slice.

    The caller keeps `allocation_state` and `boost_state` up to date.
    """

    history: History
    measured_from: float  # an earlier poll would cover time before the slice's limits were set
    allocation_state: State = State.ENFORCED
    boost_state: State = State.ENFORCED  # of the present boost, or of having none
    remedy: tuple[str, str] | None = None  # a reason and a resource, while the slice is failing
    lent: Mapping[str, int] = field(default_factory=dict)  # the boost that `policy` last saw
    settled_at: float = -math.inf
    step: int = 0  # the index in the slice's profile
    policy: BoostPolicy = field(init=False)
    _other_remedies: int = 0

    def __post_init__(self) -> None:
        self.policy = BoostPolicy(self.history.promise.beta)

    def begin_step(self, step: int, promise: Promise, measured_from: float) -> None:
        """Move to a new profile step. Keep the missed time, and start a new boost policy."""
        self.step, self.measured_from = step, measured_from
        self.history.change_promise(promise)
        self.policy, self.lent = BoostPolicy(promise.beta), {}

    def note_remedy(self, reason: str, resource: str = "") -> None:
        """Record what is being done about a miss, or what prevents a boost.

        One obstacle replaces another only after several polls. Each change costs a status write and
        an Event, and a noisy shortage would cause many.
        """
        differs = self.remedy != (reason, resource)
        self._other_remedies = self._other_remedies + 1 if differs else 0
        at_once = self.remedy is None or "Boosting" in (reason, self.remedy[0])
        if at_once or self._other_remedies >= _STEADY:
            self.remedy, self._other_remedies = (reason, resource), 0

    @property
    def condition(self) -> ConditionValue:
        """Return the condition SLAMet, with the remedy added if the downlink is failing."""
        measured = self.history.condition
        if not (self.history.failing_downlink and self.remedy):
            return measured
        reason, resource = self.remedy
        remedy = _REMEDIES[reason].format(resource=resource)
        return ConditionValue(False, str(reason), f"{measured.message} {remedy}")


class Monitor:
    """Judges one Substrate's running slices after each poll, and adjusts their boosts."""

    def __init__(self) -> None:
        self.slices: dict[str, Watched] = {}  # by request UID
        self._polled_at: float | None = None
        self._pool_settled_at: dict[Pool, float] = {}

    def process(
        self, snapshot: Snapshot, polled_at: float, ledger: Ledger, boosts: Boosts, now: int
    ) -> float:
        """Judge every slice by this poll, and adjust `boosts`.

        Return the seconds that the slices have missed since the last poll, summed. `polled_at` is
        on the clock of `measured_from`, and `now` is on the ledger's clock.
        """
        telemetry = ledger.substrate.telemetry
        if telemetry is None:
            return 0
        interval = telemetry.interval_seconds
        seconds = interval if self._polled_at is None else polled_at - self._polled_at
        seconds, self._polled_at = min(seconds, 2 * interval), polled_at
        if snapshot.outage:
            for watched in self.slices.values():
                watched.history.lose_sight()
            return 0
        missed = 0.0
        enforced = {r.name for r in ledger.substrate.resources if r.enforcement and not r.is_uplink}
        rises: dict[Pool, dict[str, Rise]] = defaultdict(dict)
        for uid, sample in self._samples(snapshot, ledger, boosts, now).items():
            watched = self.slices[uid]
            if polled_at < watched.measured_from:
                continue
            judgement = watched.history.add(sample, seconds, telemetry)
            missed += seconds * (judgement.finding is Finding.MISSED)
            may_boost = telemetry.boosting and watched.allocation_state is State.ENFORCED
            if not may_boost or not watched.history.failing_downlink:
                watched.remedy = None
            settled = self._has_settled(watched, boosts.of(uid), polled_at, telemetry)
            if not (may_boost and settled and judgement.finding.is_known):
                continue
            judgement = judgement.of_the_downlink  # an upload earns no boost
            boostable = enforced & ledger.reservations[uid].amounts.keys()
            shortage = {name: share for name, share in sample.shortage.items() if name in boostable}
            watched.policy.observe(judgement, shortage, seconds, weight_of(seconds, telemetry))
            match watched.policy.propose(watched.lent, telemetry):
                case Rise(resource) as rise:
                    endpoint = identity(ledger.reservations[uid].snssai)
                    rises[resource, SHARED if resource in sample.shared else endpoint][uid] = rise
                case Fall() as fall:
                    _decrease_boost(uid, fall, ledger, boosts, now)
                case Obstacle() as obstacle:
                    watched.note_remedy(obstacle)
        for pool, proposals in rises.items():
            self._increase_boosts(pool, proposals, polled_at, ledger, boosts, now, telemetry)
        return missed

    def _samples(
        self, snapshot: Snapshot, ledger: Ledger, boosts: Boosts, now: int
    ) -> dict[str, Sample]:
        """Return each slice's sample, by UID.

        Slices that share an endpoint share its traffic, in proportion to what they booked.
        """
        holders: dict[str, list[str]] = defaultdict(list)
        for uid in self.slices:
            holders[identity(ledger.reservations[uid].snssai)].append(uid)
        samples = {}
        for endpoint, uids in holders.items():
            sample = _with_link_shortages(snapshot.sample(endpoint), uids, ledger, boosts, now)
            promises = [self.slices[uid].history.promise for uid in uids]
            users = sum(promise.most_users for promise in promises)
            rates = [promise.most_users * (promise.usual_rate or 1) for promise in promises]
            total = sum(rates)
            uplinks = [promise.booked_uplink or 1 for promise in promises]
            for uid, promise, rate, up in zip(uids, promises, rates, uplinks, strict=True):
                samples[uid] = replace(
                    sample,
                    throughput=sample.throughput and sample.throughput * (rate / total),
                    offered=sample.offered and sample.offered * (rate / total),
                    users=sample.users and sample.users * (promise.most_users / users),
                    uplink=sample.uplink and sample.uplink * (up / sum(uplinks)),
                    uplink_offered=sample.uplink_offered
                    and sample.uplink_offered * (up / sum(uplinks)),
                )
        return samples

    def _has_settled(
        self, watched: Watched, boost: Mapping[str, int], polled_at: float, telemetry: Telemetry
    ) -> bool:
        """Return True if this poll's whole window lies after the slice's boost came into force."""
        if boost != watched.lent:
            watched.lent, watched.settled_at = dict(boost), math.inf
            watched.policy.restart()
        if watched.boost_state is not State.ENFORCED:
            watched.settled_at = math.inf
        elif watched.settled_at == math.inf:
            watched.settled_at = polled_at + telemetry.window_seconds - 0.5
        if watched.boost_state is State.DEGRADED and watched.allocation_state is State.ENFORCED:
            watched.remedy = ("BoostNotEnforced", "")
        return polled_at >= watched.settled_at

    def _increase_boosts(
        self,
        pool: Pool,
        proposals: Mapping[str, Rise],
        polled_at: float,
        ledger: Ledger,
        boosts: Boosts,
        now: int,
        telemetry: Telemetry,
    ) -> None:
        """Increase the boosts of slices that share one container or link.

        The boosts grow together, with one margin for all of them, or not at all.
        """
        resource, endpoint = pool
        settled_at = self._pool_settled_at.get(pool, -math.inf)
        if polled_at < settled_at + telemetry.window_seconds + telemetry.interval_seconds:
            for uid in proposals:  # their misses may be from before a neighbour's boost
                watched = self.slices[uid]
                watched.policy.restart()
                watched.settled_at = settled_at
            return
        holdings = {
            uid: ledger.reservations[uid].amounts_at(now).get(resource, 0)
            + boosts.of(uid).get(resource, 0)
            for uid in self.slices
            if endpoint in (SHARED, identity(ledger.reservations[uid].snssai))
        }
        reach = min(
            sum(holdings.values()) / sum(holdings[u] for u in proposals), _MOST_FOR_THE_POOL
        )
        step = _step_of(resource, ledger)
        for uid, rise in proposals.items():
            watched, before = self.slices[uid], boosts.of(uid).get(resource, 0)
            headroom, limit = boosts.headroom(ledger, uid, resource, now)
            wanted = max(round(holdings[uid] * (rise.deficit + rise.margin * reach) / step), 1)
            watched.note_remedy("Boosting" if headroom else limit, resource)
            if headroom:
                boosts.set(uid, resource, before + min(wanted * step, headroom))
                watched.policy.rose(resource, before)
                delay = telemetry.interval_seconds + telemetry.window_seconds
                self._pool_settled_at[pool] = polled_at + delay


def _decrease_boost(uid: str, fall: Fall, ledger: Ledger, boosts: Boosts, now: int) -> None:
    """Apply a proposed decrease to the slice's boost, in whole steps of the resource."""
    boost, step = boosts.of(uid).get(fall.resource, 0), _step_of(fall.resource, ledger)
    holding = ledger.reservations[uid].amounts_at(now).get(fall.resource, 0) + boost
    less = boost - max(round(holding * fall.share / step), 1) * step
    boosts.set(uid, fall.resource, less if fall.down_to is None else min(fall.down_to, boost))


def _step_of(name: str, ledger: Ledger) -> int:
    return next(resource.step for resource in ledger.substrate.resources if resource.name == name)


def _with_link_shortages(
    sample: Sample, uids: list[str], ledger: Ledger, boosts: Boosts, now: int
) -> Sample:
    """Return the sample with a shortage for each downlink resource that has no shortage query.

    That shortage follows from how much of the endpoint's rate the throughput fills.
    """
    if sample.throughput is None or ledger.substrate.telemetry is None:
        return sample
    asked = {each.resource for each in ledger.substrate.telemetry.shortage or ()}
    held: Counter[str] = Counter()
    for uid in uids:
        held.update(ledger.reservations[uid].amounts_at(now))
        held.update(boosts.of(uid))
    links = {}
    for resource in ledger.substrate.resources:
        if resource.is_downlink and resource.name not in asked and held[resource.name]:
            use = sample.throughput * 1e6 * MILLI / held[resource.name]
            links[resource.name] = min(max((use - _LINK_CALM) / (_LINK_FULL - _LINK_CALM), 0), 1)
    return replace(sample, shortage={**sample.shortage, **links})
