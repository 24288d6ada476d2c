"""Keeps one enforcer for each Substrate, and gives it only what the stored ledger holds.

To an enforcer a boost is one more slice on the same endpoint. So it is read back by itself, and a
slice stays Active while its boost changes. The same goes for growth ahead of a profile's next step.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.manager import LedgerManager
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.members import with_members
from slicebroker.controller.next_steps import GivenSteps, early_growth
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.contract import ActiveSlice, Deliveries, Enforcing, State

_BOOST = "{}/boost"  # a key among the active slices, from a request's UID


@dataclass
class _Running:
    """An enforcer outlives reloads of its ledger, so that the targets are not read anew."""

    enforcer: Enforcing
    state: SubstrateState | None = None  # whose record of targets it was given
    targets: SubstrateSpec | None = None  # the spec that it was last given
    boosts: dict[str, ActiveSlice] = field(default_factory=dict)  # likewise, by request UID
    steps: GivenSteps = field(default_factory=GivenSteps)
    releasing: bool = False
    given_at: int = 0  # the ledger's time when it was last given the slices
    upcoming: set[str] = field(default_factory=set)  # slices whose devices are subscribed early


class Enforcers:
    def __init__(self, new_enforcer: Callable[[str], Enforcing]) -> None:
        self._new_enforcer = new_enforcer
        self._running: dict[str, _Running] = {}

    def sync(self, ledgers: LedgerManager) -> list[str]:
        """Hand over the slices that started, ended or changed, and return their UIDs.

        Once a Substrate and its last slice are gone, its targets are restored, and only then is its
        ledger closed.
        """
        concerned: list[str] = []
        for state in list(ledgers.states.values()):
            running = self._running_for(state)
            moved = state.moved - state.unwritten
            state.moved -= moved
            if not ledgers.is_abandoned(state):
                concerned += _enforce(running, state, bool(moved), ledgers.requests)
            elif _release(running, state):
                ledgers.close(state)
            moved |= running.steps.lapsed(state.now)
            for uid in moved:
                _take_verdict(running, state, uid)
            concerned += moved
        self.keep_only(ledgers.states)
        return concerned

    def take_verdicts(self, ledgers: LedgerManager) -> list[str]:
        """Take in what the enforcers have read back, and return the slices that it changes."""
        changed = []
        for name, state in ledgers.states.items():
            running = self._running[name]
            changes = running.enforcer.take_changed()
            news = (uid for uid in changes if uid in state.active or uid in running.upcoming)
            changed += [uid for uid in news if _take_verdict(running, state, uid)]
            changed += _take_boost_verdicts(running, state)
        return changed

    def note_deliveries(self, deliveries: Mapping[str, Deliveries]) -> None:
        """Pass on what telemetry has measured, by Substrate."""
        for name, running in self._running.items():
            running.enforcer.note_deliveries(deliveries.get(name) or Deliveries())

    def record_targets(self, ledgers: LedgerManager) -> None:
        """Have each ledger written again whose record of touched targets is out of date."""
        for name, state in ledgers.states.items():
            touched = state.touched
            touched.applied = self._running[name].enforcer.outstanding(touched.applied)
            touched.cover(state.targets, bool(state.ledger.reservations))
            state.dirty |= not touched.is_stored(state.stored)

    def keep_only(self, names: Collection[str]) -> None:
        """Stop the others, and leave their targets as they are."""
        for name in [name for name in self._running if name not in names]:
            self._running.pop(name).enforcer.stop()

    def stop(self) -> None:
        self.keep_only(())

    @property
    def healthy(self) -> bool:
        """Any thread may ask."""
        return all(running.enforcer.healthy for running in list(self._running.values()))

    def _running_for(self, state: SubstrateState) -> _Running:
        if state.name not in self._running:
            self._running[state.name] = _Running(self._new_enforcer(state.name))
        running = self._running[state.name]
        if running.state is not state:
            running.state = state
            running.enforcer.inherit(state.touched.applied)
        return running


def _enforce(
    running: _Running, state: SubstrateState, moved: bool, requests: Mapping[str, CachedObject]
) -> list[str]:
    """Tell the enforcer of any change. Return the slices whose boost or devices that concerns."""
    targets, boosts = state.committed_targets, _boosts_of(state)
    lent = {uid: boost.amounts for uid, boost in boosts.items()}
    stepped = state.stepped - state.unwritten
    more = (
        early_growth(state.ledger, stepped, lent, state.now)
        if stepped and not state.is_swapping
        else {}
    )
    growth = {uid: ActiveSlice(state.active[uid].snssai, each) for uid, each in more.items()}
    same = running.targets is targets and (running.boosts, running.steps.growth) == (boosts, growth)
    if targets and targets.core and running.given_at != state.now:
        same = False  # a booked slice may have come near enough for its devices to be subscribed
    if targets is None or (same and not moved):
        return []
    slices, running.given_at = state.enforceable, state.now
    if targets.core:
        slices = with_members(state, requests, targets.core.open5gs.lead_seconds)
    before_start = {uid for uid, each in slices.items() if each.members and not each.amounts}
    came_or_went, running.upcoming = running.upcoming ^ before_start, before_start
    steps = {uid: state.active[uid] for uid in stepped}
    read_back = running.enforcer if running.targets is targets else None
    running.steps.give(steps, growth, read_back, state.now)
    before = running.boosts
    running.targets, running.boosts, running.releasing = targets, boosts, False
    extra = {_BOOST.format(uid): boost for uid, boost in boosts.items()}
    running.enforcer.enforce(targets, slices | extra | running.steps.extra)
    changed = [uid for uid in before if before[uid] != boosts.get(uid)]
    changed += [uid for uid in came_or_went if _take_verdict(running, state, uid)]
    return changed + _take_boost_verdicts(running, state)


def _take_verdict(running: _Running, state: SubstrateState, uid: str) -> bool:
    """Whether it has changed."""
    if uid not in state.active and uid not in running.upcoming:
        running.steps.uncover(uid)
        return state.verdicts.pop(uid, None) is not None
    verdict, known = running.enforcer.verdict(uid), state.verdicts.get(uid)
    covered = known is not None and running.steps.covers(uid, state.now)
    if covered and verdict.state is State.PENDING:
        return False
    running.steps.uncover(uid)
    state.verdicts[uid] = verdict
    return verdict is not known and verdict != known


def _boosts_of(state: SubstrateState) -> dict[str, ActiveSlice]:
    return {
        uid: ActiveSlice(state.active[uid].snssai, amounts)
        for uid in state.boosts.wanted.amounts
        if uid in state.active and (amounts := state.boosts.enforceable(uid))
    }


def _take_boost_verdicts(running: _Running, state: SubstrateState) -> list[str]:
    before = state.boosts.verdicts
    now = {uid: running.enforcer.verdict(_BOOST.format(uid)) for uid in running.boosts}
    state.boosts.verdicts = now
    return [uid for uid, verdict in now.items() if verdict != before.get(uid)]


def _release(running: _Running, state: SubstrateState) -> bool:
    """Whether every target has been read back as it was before."""
    if not running.releasing:
        if state.committed_targets:
            running.enforcer.enforce(state.committed_targets, {})
        running.enforcer.release()
        running.targets, running.releasing = None, True
    return running.enforcer.released
