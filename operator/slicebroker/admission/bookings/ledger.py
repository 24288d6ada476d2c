"""Holds the reservations on one substrate, and sums up what they use in every slot."""

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from slicebroker.admission.bookings.maintenance import withheld
from slicebroker.admission.bookings.reservation import Reservation as Reservation
from slicebroker.admission.bookings.space import MAX_RESERVATIONS as MAX_RESERVATIONS
from slicebroker.admission.bookings.space import Space
from slicebroker.admission.bookings.spending import Spending
from slicebroker.admission.bookings.timeline import Slots, Timeline, Windows, runs_of
from slicebroker.allocation.contract import Amounts
from slicebroker.api.snssai import identity
from slicebroker.api.substrate import CELL, EVERY_NAMESPACE, Endpoint, SubstrateSpec
from slicebroker.model.contract import Floats

_NOBODY = Timeline(1)  # the holders of an endpoint that was never booked


class Ledger:
    """The reservations on one substrate, with the use of each resource and endpoint over time.

    Vectors of amounts are in the order of the substrate's `all_resources`.

    A slice and its replacements follow each other without overlap. So they count as one *chain*,
    like the steps of a profile: a slot that two of them touch holds the larger amount of each
    resource.
    """

    def __init__(
        self,
        substrate: SubstrateSpec,
        reservations: Iterable[Reservation] = (),
        learned: object = None,
        limit: int = MAX_RESERVATIONS,
    ) -> None:
        self.substrate = substrate
        self.learned = learned  # the price policy's own state; it is replaced, never changed
        self.limit = limit
        resources = substrate.all_resources
        self.names = tuple(resource.name for resource in resources)
        self.capacity: Amounts = np.array([r.capacity for r in resources])
        self.scale: Amounts = np.array([r.max_per_slice for r in resources])
        self.reservations: dict[str, Reservation] = {}
        self.preemptible: dict[str, int] = {}  # by UID, the priority of those sold as such
        self.use = Timeline(len(self.names))
        self.withheld = withheld(substrate, self.capacity)  # by maintenance. It moves no price
        # The sum of those two, kept apart from `use` only if there is any maintenance.
        self._taken = self.withheld.copy() if substrate.maintenance else self.use
        self._holders: dict[str, Timeline] = {}  # how many chains hold each endpoint
        self._slices = None if any(e.shared for e in substrate.endpoints) else Timeline(1)
        # By namespace, the use of each one that has a quota and has booked.
        self._own_use: dict[str, Timeline] = {}
        self._caps = {q.namespace: self._cap(q.namespace) for q in substrate.quotas}
        self.spending: Mapping[str, Spending] = {}  # by namespace; it is replaced, never changed
        self._named: dict[tuple[str, str], str] = {}  # UIDs, by namespace and name
        self._before: dict[str, str] = {}  # by UID, the UID of the one before it in its chain
        self._after: dict[str, str] = {}
        self._expiries: list[tuple[int, str]] = []  # a heap; may still list freed reservations
        self._space = Space()
        self._frozen = False
        for reservation in reservations:
            self.book(reservation)

    def copy(self) -> "Ledger":
        """Return a copy that can be changed without changing this ledger."""
        other = self._with_own_timelines()
        other.reservations, other._named = self.reservations.copy(), self._named.copy()
        other._before, other._after = self._before.copy(), self._after.copy()
        other._expiries, other._space = self._expiries.copy(), self._space.copy()
        other.preemptible, other._frozen = self.preemptible.copy(), False
        return other

    def freeze(self) -> "Ledger":
        """Make this ledger read-only, and return it."""
        self._frozen = True
        return self

    def with_learned(self, learned: object) -> "Ledger":
        """Return a read-only view in which the price policy has this state."""
        view = self._view()
        view.learned = learned
        return view

    def with_spending(self, spending: Mapping[str, Spending]) -> "Ledger":
        """Return a read-only view in which the namespaces have spent this."""
        view = self._view()
        view.spending = spending
        return view

    def without(self, old: Reservation, *successors: Reservation) -> "Ledger":
        """Return a read-only view for deciding a replacement of `old`, and of its `successors`.

        In it, they hold nothing. Nor do the slices before `old` in its chain hold the slot in which
        it starts, since the replacement may share that slot with them.
        """
        last = (old, *successors)[-1]
        view, slots = self._with_own_timelines(), self.slots(old.start, last.end)
        earlier, later = self._neighbours(old)[0], self._neighbours(last)[1]
        view._count([*earlier, old, *successors, *later], slots, -1)
        view._count(later, slots, +1)
        return view

    def slots(self, start: int, end: int) -> Slots:
        """Return the slots that the period from `start` to `end`, in seconds, touches."""
        return Slots.touching(start, end, self.substrate.slot_duration)

    def book(self, reservation: Reservation) -> None:
        """Add a reservation to the ledger. The caller must have checked that it fits."""
        uid = reservation.uid
        if uid in self.reservations:
            raise ValueError(f"{uid} is booked already")
        self._require_unfrozen()
        earlier = self.predecessor(reservation)
        later = self.named(reservation.namespace, reservation.replaced_by)
        if earlier and earlier.uid not in self._after:
            self._before[uid], self._after[earlier.uid] = earlier.uid, uid
        follows = later and reservation.hands_over_to(later) and later.uid not in self._before
        if later and follows and not self._leads_to(later.uid, uid):
            self._after[uid], self._before[later.uid] = later.uid, uid
        self.reservations[uid] = reservation
        if reservation.contract.preemptible:
            self.preemptible[uid] = reservation.contract.priority
        self._named[reservation.namespace, reservation.name] = uid
        heapq.heappush(self._expiries, (self._held_until(reservation), uid))
        self._count_in_chain(reservation, +1)

    def free(self, uid: str) -> Reservation:
        """Remove a reservation, and return it."""
        self._require_unfrozen()
        reservation = self.reservations[uid]
        self._count_in_chain(reservation, -1)
        del self.reservations[uid]
        self.preemptible.pop(uid, None)
        if self._named.get((reservation.namespace, reservation.name)) == uid:
            del self._named[reservation.namespace, reservation.name]
        self._after.pop(self._before.pop(uid, ""), None)
        self._before.pop(self._after.pop(uid, ""), None)
        if len(self._expiries) > 2 * len(self.reservations) + 100:
            rows = self.reservations.values()
            self._expiries = sorted((self._held_until(each), each.uid) for each in rows)
        return reservation

    def drop_if_empty(self, uid: str) -> None:
        """Remove a reservation that was replaced before it began, and close its chain's gap.

        Otherwise a tenant could fill the ledger by replacing one reservation again and again.
        """
        if not self.reservations[uid].holds_nothing:
            return
        earlier = self.reservations.get(self._before.get(uid, ""))
        later = self.reservations.get(self._after.get(uid, ""))
        self.free(uid)
        if earlier and later:
            self.revise(replace(earlier, replaced_by=later.name))
            self.revise(replace(later, replaces=earlier.name))

    def revise(self, reservation: Reservation) -> None:
        """Replace the reservation that has the same UID with this one."""
        self.free(reservation.uid)
        self.book(reservation)

    def named(self, namespace: str, name: str) -> Reservation | None:
        """Return the reservation of the request with this namespace and name, or None."""
        return self.reservations.get(self._named.get((namespace, name), "")) if name else None

    def predecessor(self, reservation: Reservation) -> Reservation | None:
        """Return the reservation that this one takes over from, or None if the ledger lacks it."""
        earlier = self.named(reservation.namespace, reservation.replaces)
        return earlier if earlier and earlier.hands_over_to(reservation) else None

    def takes_over(self, reservation: Reservation) -> bool:
        """Return True if an earlier slice in this reservation's chain holds any capacity."""
        earlier = self.reservations.get(self._before.get(reservation.uid, ""))
        while earlier and earlier.holds_nothing:
            earlier = self.reservations.get(self._before.get(earlier.uid, ""))
        return earlier is not None

    def why_full(self, namespace: str) -> str | None:
        """Return why the ledger has no space for another reservation of this namespace, or None."""
        return self._space.why_full(namespace, self.limit)

    def may_expire_by(self, now: int) -> bool:
        """Return True if a reservation may have expired by `now`, and False if none has."""
        return bool(self._expiries) and self._expiries[0][0] <= now

    def expire(self, now: int, most: float = math.inf) -> list[Reservation]:
        """Remove and return the reservations whose last slot is over, or the first `most`."""
        freed: list[Reservation] = []
        self._require_unfrozen()
        while self.may_expire_by(now) and len(freed) < most:
            reservation = self.reservations.get(heapq.heappop(self._expiries)[1])
            if reservation is not None and self._held_until(reservation) <= now:
                freed.append(self.free(reservation.uid))
        return freed

    def room(self, slots: Slots, namespace: str | None = None) -> Amounts:
        """Return how much of each resource is for sale in all the slots, within a quota.

        An amount is negative where more is booked than the capacity, or than maintenance leaves.
        """
        return self._room(self._taken, slots, namespace)

    def unbooked(self, slots: Slots, namespace: str | None = None) -> Amounts:
        """Return what `room` would, if there were no maintenance."""
        return self._room(self.use, slots, namespace)

    def _room(self, taken: Timeline, slots: Slots, namespace: str | None) -> Amounts:
        room: Amounts = self.capacity - taken.peak(slots)
        if namespace is not None and (cap := self.quota_of(namespace)) is not None:
            use = self._own_use.get(namespace)
            room = np.minimum(room, cap - use.peak(slots) if use else cap)
        return room

    def rooms(self, windows: Windows, namespace: str) -> Amounts:
        """Return how much of each resource the namespace can still book, in each window."""
        rooms: Amounts = self.capacity - self._taken.peaks(windows)
        if (cap := self.quota_of(namespace)) is not None:
            use = self._own_use.get(namespace)
            rooms = np.minimum(rooms, cap - use.peaks(windows) if use else cap)
        return rooms

    def fullness(self, slots: Slots) -> float:
        """Return the slots' peak booked share of the fullest resource or the endpoints."""
        slices = 0 if self._slices is None else int(self._slices.peak(slots)[0])
        return self.share(self.use.peak(slots), slices)

    def fullnesses(self, windows: Windows) -> Floats:
        """Return each window's peak booked share of the fullest resource or the endpoints."""
        shares: Floats = (self.use.peaks(windows) / self.capacity).max(axis=1)
        if self._slices is not None:
            endpoints = self._slices.peaks(windows)[:, 0] / len(self.substrate.endpoints)
            shares = np.maximum(shares, endpoints)
        return np.minimum(shares, 1)

    def share(self, amounts: Amounts, slices: int = 1) -> float:
        """Return the largest share of any resource, or of the endpoints, that some slices take.

        `amounts` is what the `slices` hold together.
        """
        endpoints = 0 if self._slices is None else slices / len(self.substrate.endpoints)
        return min(max(endpoints, *(amounts / self.capacity).tolist()), 1.0)

    def most_for(self, namespace: str) -> Amounts:
        """Return the most that a namespace may hold: its quota, or else the whole capacity."""
        return self.capacity if (cap := self.quota_of(namespace)) is None else cap

    def quota_of(self, namespace: str) -> Amounts | None:
        """Return the most that a namespace's quota lets it hold, or None if it has no such cap."""
        return self._caps.get(namespace, self._caps.get(EVERY_NAMESPACE))

    def idle_slots_before(self, endpoint: Endpoint, slot: int) -> int:
        """Return for how many slots before this free one an endpoint has had no holder."""
        return slot - self._holders_of(endpoint.snssai).unchanged_since(slot)

    def is_free(self, endpoint: Endpoint, slots: Slots) -> bool:
        """Return True if the endpoint is shared, or if no slice holds it in these slots."""
        return endpoint.shared or not self._holders_of(endpoint.snssai).peak(slots)[0]

    def fits(self, reservation: Reservation, now: int) -> bool:
        """Return True if the rest of a reservation made elsewhere fits into this ledger."""
        endpoint = next(
            (e for e in self.substrate.endpoints if e.snssai == reservation.snssai), None
        )
        if endpoint is None or not reservation.amounts.keys() <= set(self.names):
            return False
        trial = self.copy()
        trial.book(reservation)  # so that it is counted as part of its chain
        left = self.slots(max(reservation.start, now), reservation.end)
        runs = (
            (Slots(max(s.first, left.first), s.stop), a) for s, a in self.holdings([reservation])
        )
        return all(
            (trial.unbooked(slots)[held > 0] >= 0).all()
            and (endpoint.shared or trial._holders_of(endpoint.snssai).peak(slots)[0] == 1)
            for slots, held in runs
            if slots.length > 0
        )

    def any_free(self, endpoints: Sequence[Endpoint], windows: Windows) -> np.ndarray:
        """Return, for each window, True if one of the endpoints is free for the whole window."""
        firsts = windows.firsts
        if any(endpoint.shared for endpoint in endpoints):
            return np.ones(len(firsts), dtype=bool)
        opened = np.zeros(len(firsts) + 1, dtype=np.int64)
        for endpoint in endpoints:
            earliest, latest = self._holders_of(endpoint.snssai).gaps(windows.length)
            np.add.at(opened, firsts.searchsorted(earliest), 1)
            np.add.at(opened, firsts.searchsorted(latest, "right"), -1)
        return opened.cumsum()[:-1] > 0

    def holdings(
        self, chain: Sequence[Reservation], within: Slots | None = None
    ) -> list[tuple[Slots, Amounts]]:
        """Return what a chain holds in each run of slots, in all or `within` some slots."""
        periods = []
        for start, end, amounts in (p for each in chain if not each.released for p in each.periods):
            slots = self.slots(start, end)
            if within:
                slots = Slots(max(slots.first, within.first), min(slots.stop, within.stop))
            if slots.length > 0:
                periods.append((slots, self.vector(amounts)))
        if len(periods) <= 1:
            return periods
        vectors = np.array([vector for _, vector in periods])
        runs = runs_of([slots for slots, _ in periods])
        return [(run, vectors[held].max(axis=0)) for run, held in runs]

    def changes(self, after: int) -> Amounts:
        """Return the slots later than `after` in which the room or an endpoint's holder changes."""
        lines = [self.use, self.withheld, *self._own_use.values()]
        lines += [self._holders_of(e.snssai) for e in self.substrate.endpoints if not e.shared]
        return np.unique(np.concatenate([line.changes(after) for line in lines]))

    @property
    def last_change(self) -> int:
        """Return the last slot in which a reservation or a maintenance window ends."""
        return max(self.use.last_change, self.withheld.last_change)

    def vector(self, amounts: Mapping[str, int]) -> Amounts:
        """Convert a reservation's amounts by name to a vector over all the substrate's resources.

        A reservation made before the Substrate had a cell does not record its promised rate. It
        counts with the most that it can send: its lowest bandwidth limit, or else the whole cell.
        """
        vector = [amounts.get(name, 0) for name in self.names]
        if self.substrate.cell and CELL not in amounts:
            links = (r.name for r in self.substrate.resources if r.is_downlink)
            vector[-1] = min([self.substrate.cell.capacity, *filter(None, map(amounts.get, links))])
        return np.array(vector)

    def _cap(self, namespace: str) -> Amounts | None:
        """Compute a namespace's share of each capacity, or None if it has no cap on that."""
        percent = self.substrate.quota_of(namespace).max_share_percent
        return None if percent is None else (self.capacity * (percent / 100) + 0.5).astype(np.int64)

    def _holders_of(self, snssai: str) -> Timeline:
        """Return the timeline of how many chains hold this endpoint."""
        return self._holders.get(identity(snssai), _NOBODY)

    def _held_until(self, reservation: Reservation) -> int:
        """Return the time, in seconds, at which the reservation's last slot ends."""
        return self.slots(reservation.start, reservation.end).stop * self.substrate.slot_duration

    def _require_unfrozen(self) -> None:
        if self._frozen:
            raise ValueError("this ledger is read-only: change a copy of it")

    def _view(self) -> "Ledger":
        """Return a read-only shallow copy, which shares all its data with this ledger."""
        view = object.__new__(Ledger)
        view.__dict__.update(self.__dict__, _frozen=True)
        return view

    def _with_own_timelines(self) -> "Ledger":
        """Return a read-only shallow copy whose timelines can change without affecting ours."""
        view = self._view()
        view.use = self.use.copy()
        view._taken = view.use if self._taken is self.use else self._taken.copy()
        view._slices = None if self._slices is None else self._slices.copy()
        view._holders = {snssai: line.copy() for snssai, line in self._holders.items()}
        view._own_use = {name: use.copy() for name, use in self._own_use.items()}
        return view

    def _leads_to(self, uid: str, other: str) -> bool:
        """Return True if `other` comes later in the chain, so that a link back would be a loop."""
        start = self.reservations[uid].start
        while (uid := self._after.get(uid, "")) and uid != other:
            if self.reservations[uid].start > start:  # a loop takes no time
                return False
        return uid == other

    def _neighbours(self, member: Reservation) -> tuple[list[Reservation], list[Reservation]]:
        """Return the earlier and later reservations of `member`'s chain that share its slots."""
        own = self.slots(member.start, member.end)
        sides: tuple[list[Reservation], list[Reservation]] = ([], [])
        for side, links in zip(sides, (self._before, self._after), strict=True):
            uid = member.uid
            while uid := links.get(uid, ""):
                other = self.reservations[uid]
                slots = self.slots(other.start, other.end)
                if slots.stop <= own.first or slots.first >= own.stop:
                    break
                side.append(other)
        return sides

    def _count_in_chain(self, member: Reservation, sign: int) -> None:
        """Add a reservation to the sums of use (`sign` +1), or subtract it (-1).

        Only the reservation's own slots are counted again.
        """
        slots = self.slots(member.start, member.end)
        earlier, later = self._neighbours(member)
        self._count(earlier, slots, -sign)
        self._count(later, slots, -sign)
        self._count([*earlier, member, *later], slots, sign)
        self._space.count(member, sign)

    def _count(self, chain: Sequence[Reservation], within: Slots, sign: int) -> None:
        """Add what a chain holds `within` some slots to the timelines, or subtract it (-1)."""
        if not (runs := self.holdings(chain, within)):
            return
        signed = [(slots, sign * held) for slots, held in runs]
        self.use.add_runs(signed)
        if self._taken is not self.use:
            self._taken.add_runs(signed)
        if self.quota_of(namespace := chain[0].namespace) is not None:
            if namespace not in self._own_use:
                self._own_use[namespace] = Timeline(len(self.names))
            self._own_use[namespace].add_runs(signed)
        whole = Slots(runs[0][0].first, runs[-1][0].stop)  # a chain has no gaps
        if (snssai := identity(chain[0].snssai)) not in self._holders:
            self._holders[snssai] = Timeline(1)
        self._holders[snssai].add(whole, (sign,))
        if self._slices is not None:
            self._slices.add(whole, (sign,))
