"""Keeps one enforcer for each Substrate, and gives it the slices that run by the committed ledger.

To an enforcer, a boost is one more slice on the same endpoint. So it is read back by itself, and a
slice stays Active while its boost changes. The same goes for growth ahead of a profile's next step.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.touched import TargetRecord
from slicebroker.controller.running.members import with_members
from slicebroker.controller.running.slices import Committed, RunningSlices
from slicebroker.controller.running.steps import GivenSteps, early_growth
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.contract import ActiveSlice, Deliveries, Enforcing, State

_BOOST = "{}/boost"  # the key under which an enforcer knows a request's boost


@dataclass
class _Given:
    """An enforcer, and what it was last given. It outlasts reloads, so no target is read anew."""

    enforcer: Enforcing
    touched: TargetRecord | None = None
    targets: SubstrateSpec | None = None
    boosts: dict[str, ActiveSlice] = field(default_factory=dict)  # by request UID
    steps: GivenSteps = field(default_factory=GivenSteps)
    upcoming: set[str] = field(default_factory=set)  # slices whose devices are subscribed early
    at: int = 0  # the ledger's time at the last check
    releasing: bool = False


class Enforcers:
    """Keeps one enforcer for each Substrate, sends it the running slices, and collects verdicts."""

    def __init__(self, new_enforcer: Callable[[str], Enforcing]) -> None:
        self._new_enforcer = new_enforcer
        self._given: dict[str, _Given] = {}  # by the Substrate's name

    def sync(self, ledgers: Committed) -> list[str]:
        """Tell the enforcers which slices started, ended or changed, and return their UIDs.

        Once a Substrate and its last slice are gone, its targets are restored. Only then may its
        ledger be closed.
        """
        concerned: list[str] = []
        for running in ledgers.running.values():
            given, changed = self._given_for(running), running.take_changed()
            running.released = running.abandoned and _release(given, running)
            if not running.abandoned:
                concerned += _enforce(given, running, bool(changed), ledgers.requests)
            changed |= given.steps.lapsed(running.now)
            for uid in changed:
                _take_verdict(given, running, uid)
            concerned += changed
        self.keep_only(ledgers.running)
        return concerned

    def take_verdicts(self, ledgers: Committed) -> list[str]:
        """Copy new verdicts from the enforcers to the slices, and return the UIDs that changed."""
        changed = []
        for name, running in ledgers.running.items():
            given = self._given[name]
            changes = given.enforcer.take_changed()
            news = (uid for uid in changes if uid in running.slices or uid in given.upcoming)
            changed += [uid for uid in news if _take_verdict(given, running, uid)]
            changed += _take_boost_verdicts(given, running, given.boosts)
        return changed

    def note_deliveries(self, deliveries: Mapping[str, Deliveries]) -> None:
        """Give each Substrate's enforcer the rates that telemetry measured on its endpoints."""
        for name, given in self._given.items():
            given.enforcer.note_deliveries(deliveries.get(name) or Deliveries())

    def record_targets(self, ledgers: Committed) -> None:
        """Bring each record of touched targets up to date. The next commit stores it."""
        for name, running in ledgers.running.items():
            touched = running.touched
            touched.applied = self._given[name].enforcer.outstanding(touched.applied)

    def keep_only(self, names: Collection[str]) -> None:
        """Stop the enforcers of all other Substrates, and leave their targets as they are."""
        for name in [name for name in self._given if name not in names]:
            self._given.pop(name).enforcer.stop()

    def stop(self) -> None:
        self.keep_only(())

    @property
    def healthy(self) -> bool:
        """Return True if no enforcement loop is stuck. Any thread may ask."""
        return all(given.enforcer.healthy for given in list(self._given.values()))

    def _given_for(self, running: RunningSlices) -> _Given:
        """Return a Substrate's enforcer and what it was last given, creating one if needed."""
        if running.name not in self._given:
            self._given[running.name] = _Given(self._new_enforcer(running.name))
        given = self._given[running.name]
        if given.touched is not running.touched:  # the ledger was read anew
            given.touched = running.touched
            given.enforcer.inherit(running.touched.applied)
        return given


def _enforce(
    given: _Given, running: RunningSlices, changed: bool, requests: Mapping[str, CachedObject]
) -> list[str]:
    """Send the enforcer the current slices, boosts and early growth, if any of them changed.

    Returns the UIDs of the slices whose boost or devices are affected.
    """
    if (targets := running.snapshot.targets) is None:
        return []
    boosts = {
        uid: ActiveSlice(running.slices[uid].step.snssai, amounts)
        for uid in running.boosts.amounts
        if (amounts := running.boost_of(uid))
    }
    # Growth follows from the ledger and the time, and devices are subscribed by the time too.
    ticked = given.at != running.now
    if given.targets is targets and given.boosts == boosts and not changed and not ticked:
        return []
    steps = {uid: each.step for uid, each in running.slices.items() if each.booking.steps}
    amounts_of = {uid: boost.amounts for uid, boost in boosts.items()}
    more = early_growth(running.snapshot.ledger, steps, amounts_of, running.now)
    growth = {uid: ActiveSlice(steps[uid].snssai, amounts) for uid, amounts in more.items()}
    same = given.targets is targets and (given.boosts, given.steps.growth) == (boosts, growth)
    given.at = running.now
    if same and not changed and not targets.core:
        return []

    if targets.core:
        slices = with_members(running, requests, targets.core.open5gs.lead_seconds)
    else:
        slices = {uid: each.step for uid, each in running.slices.items()}
    upcoming = slices.keys() - running.slices.keys()
    came_or_went, given.upcoming = given.upcoming ^ upcoming, upcoming
    read_back = given.enforcer if given.targets is targets else None
    given.steps.give(steps, growth, read_back, running.now)
    before = given.boosts
    given.targets, given.boosts, given.releasing = targets, boosts, False
    as_slices = {_BOOST.format(uid): boost for uid, boost in boosts.items()}
    given.enforcer.enforce(targets, slices | as_slices | given.steps.extra)

    concerned = [uid for uid in before if before[uid] != boosts.get(uid)]
    concerned += [uid for uid in came_or_went if _take_verdict(given, running, uid)]
    return concerned + _take_boost_verdicts(given, running, before | boosts)


def _take_verdict(given: _Given, running: RunningSlices, uid: str) -> bool:
    """Copy the enforcer's verdict on a slice into its record. Return True if that changed it."""
    known, record = running.verdict_on(uid), running.slices.get(uid)
    running.upcoming.pop(uid, None)
    if record is None and uid not in given.upcoming:
        given.steps.uncover(uid)
        return known is not None
    verdict = given.enforcer.verdict(uid)
    if (
        known is not None
        and verdict.state is State.PENDING
        and given.steps.covers(uid, running.now)
    ):
        return False
    given.steps.uncover(uid)
    if record is None:
        running.upcoming[uid] = verdict
    else:
        record.verdict = verdict
    return verdict is not known and verdict != known


def _take_boost_verdicts(given: _Given, running: RunningSlices, uids: Collection[str]) -> list[str]:
    """Copy the verdicts on these slices' boosts into their records. Return those that changed."""
    changed = []
    for uid in filter(running.slices.__contains__, uids):
        verdict = given.enforcer.verdict(_BOOST.format(uid)) if uid in given.boosts else None
        if verdict != running.slices[uid].boost_verdict:
            running.slices[uid].boost_verdict = verdict
            changed.append(uid)
    return changed


def _release(given: _Given, running: RunningSlices) -> bool:
    """Have the enforcer undo everything. Return True once every target is read back as restored."""
    if not given.releasing:
        if running.snapshot.targets:
            given.enforcer.enforce(running.snapshot.targets, {})
        given.enforcer.release()
        given.targets, given.releasing = None, True
    return given.enforcer.released
