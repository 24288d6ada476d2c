"""The reservations on one substrate, and what they add up to in every slot."""

import contextlib
import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from slicebroker.admission.bookings.reservation import Reservation as Reservation
from slicebroker.admission.bookings.timeline import Slots, Timeline, Windows, runs_of
from slicebroker.allocation.contract import Amounts
from slicebroker.api.snssai import identity
from slicebroker.api.substrate import CELL, Endpoint, SubstrateSpec
from slicebroker.model.contract import Floats

MAX_RESERVATIONS = 4000  # with names of ordinary length, a fifth of what one object may hold


class Ledger:
    """Vectors of amounts are in the order of the substrate's `all_resources`.

    A slice and its replacements follow each other without overlap. So they count as one *chain*,
    like the steps of a profile: a slot that two of them touch holds the more of each resource.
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
        self.use = Timeline(len(self.names))
        self._holders: dict[str, Timeline] = defaultdict(lambda: Timeline(1))
        self._slices = None if any(e.shared for e in substrate.endpoints) else Timeline(1)
        self._quotas = {
            quota.namespace: (
                (self.capacity * (quota.max_share_percent / 100) + 0.5).astype(np.int64),
                Timeline(len(self.names)),
            )
            for quota in substrate.quotas
        }
        self._named: dict[tuple[str, str], str] = {}  # UIDs, by namespace and name
        self._chains: dict[str, list[Reservation]] = {}  # by the UID of each member, in order
        self._expiries: list[tuple[int, str]] = []
        for reservation in reservations:
            self.book(reservation)

    def slots(self, start: int, end: int) -> Slots:
        return Slots.touching(start, end, self.substrate.slot_duration)

    def book(self, reservation: Reservation) -> None:
        """Record a reservation. Whether it fits is for the decision to say."""
        if reservation.uid in self.reservations:
            raise ValueError(f"{reservation.uid} is booked already")
        self.reservations[reservation.uid] = reservation
        heapq.heappush(self._expiries, (self._held_until(reservation), reservation.uid))
        earlier = self.predecessor(reservation)
        before = self._unlink(earlier) if earlier else []
        later = self.named(reservation.namespace, reservation.replaced_by)
        follows = later and reservation.hands_over_to(later) and later is not earlier
        after = self._unlink(later) if later and follows else []
        self._named[reservation.namespace, reservation.name] = reservation.uid
        self._link([*before, reservation, *after])

    def free(self, uid: str) -> Reservation:
        reservation = self.reservations.pop(uid)
        if self._named.get((reservation.namespace, reservation.name)) == uid:
            del self._named[reservation.namespace, reservation.name]
        chain = self._unlink(reservation)
        position = chain.index(reservation)
        for rest in filter(None, (chain[:position], chain[position + 1 :])):
            self._link(rest)
        return reservation

    def revise(self, reservation: Reservation) -> None:
        """Put it in the place of the one with its UID."""
        self.free(reservation.uid)
        self.book(reservation)

    def named(self, namespace: str, name: str) -> Reservation | None:
        return self.reservations.get(self._named.get((namespace, name), "")) if name else None

    def predecessor(self, reservation: Reservation) -> Reservation | None:
        """The slice that it takes over from, while that is in the ledger."""
        earlier = self.named(reservation.namespace, reservation.replaces)
        return earlier if earlier and earlier.hands_over_to(reservation) else None

    def takes_over(self, reservation: Reservation) -> bool:
        """Whether a slice before it in its chain holds anything."""
        chain = self._chains[reservation.uid]
        return any(earlier.start < earlier.end for earlier in chain[: chain.index(reservation)])

    @contextlib.contextmanager
    def leaving_out(self, reservation: Reservation) -> Iterator[None]:
        """Within the block, it and those before it in its chain hold nothing."""
        chain = self._chains[reservation.uid]
        self._count(chain, -1)
        try:
            yield
        finally:
            self._count(chain, +1)

    def expire(self, now: int) -> list[Reservation]:
        """Free the reservations whose last slot is over."""
        freed = []
        while self._expiries and self._expiries[0][0] <= now:
            reservation = self.reservations.get(heapq.heappop(self._expiries)[1])
            if reservation is not None and self._held_until(reservation) <= now:
                freed.append(self.free(reservation.uid))
        return freed

    def room(self, slots: Slots, namespace: str | None = None) -> Amounts:
        """What is left in every one of the slots, and within the quota of `namespace`.

        It is negative where a capacity was lowered below what is booked.
        """
        room: Amounts = self.capacity - self.use.peak(slots)
        if namespace is not None and namespace in self._quotas:
            cap, use = self._quotas[namespace]
            room = np.minimum(room, cap - use.peak(slots))
        return room

    def rooms(self, windows: Windows, namespace: str) -> Amounts:
        """`room` for each of the windows."""
        rooms: Amounts = self.capacity - self.use.peaks(windows)
        if namespace in self._quotas:
            cap, use = self._quotas[namespace]
            rooms = np.minimum(rooms, cap - use.peaks(windows))
        return rooms

    def fullness(self, slots: Slots) -> float:
        """The share that is booked of the fullest resource, or of the endpoints, at its peak."""
        slices = 0 if self._slices is None else int(self._slices.peak(slots)[0])
        return self.share(self.use.peak(slots), slices)

    def fullnesses(self, windows: Windows) -> Floats:
        """`fullness` for each of the windows."""
        shares: Floats = (self.use.peaks(windows) / self.capacity).max(axis=1)
        if self._slices is not None:
            endpoints = self._slices.peaks(windows)[:, 0] / len(self.substrate.endpoints)
            shares = np.maximum(shares, endpoints)
        return np.minimum(shares, 1)

    def share(self, amounts: Amounts, slices: int = 1) -> float:
        """The largest share that this many slices take of a resource or of the endpoints."""
        endpoints = 0 if self._slices is None else slices / len(self.substrate.endpoints)
        return min(max(endpoints, *(amounts / self.capacity).tolist()), 1.0)

    def most_for(self, namespace: str) -> Amounts:
        return self._quotas[namespace][0] if namespace in self._quotas else self.capacity

    def is_free(self, endpoint: Endpoint, slots: Slots) -> bool:
        return endpoint.shared or not self._holders_of(endpoint.snssai).peak(slots)[0]

    def fits(self, reservation: Reservation, now: int) -> bool:
        """Whether what is left of a booking that was made elsewhere could be taken over."""
        endpoint = next(
            (e for e in self.substrate.endpoints if e.snssai == reservation.snssai), None
        )
        if endpoint is None or not reservation.amounts.keys() <= set(self.names):
            return False
        self.book(reservation)  # on trial, so that it is counted as part of its chain
        left = self.slots(max(reservation.start, now), reservation.end)
        runs = (
            (Slots(max(s.first, left.first), s.stop), a) for s, a in self.holdings([reservation])
        )
        fits = all(
            (self.room(slots)[held > 0] >= 0).all()
            and (endpoint.shared or self._holders_of(endpoint.snssai).peak(slots)[0] == 1)
            for slots, held in runs
            if slots.length > 0
        )
        self.free(reservation.uid)
        return fits

    def any_free(self, endpoints: Sequence[Endpoint], windows: Windows) -> np.ndarray:
        """For each of the windows, whether one of the endpoints is free throughout."""
        firsts = windows.firsts
        if any(endpoint.shared for endpoint in endpoints):
            return np.ones(len(firsts), dtype=bool)
        opened = np.zeros(len(firsts) + 1, dtype=np.int64)
        for endpoint in endpoints:
            earliest, latest = self._holders_of(endpoint.snssai).gaps(windows.length)
            np.add.at(opened, firsts.searchsorted(earliest), 1)
            np.add.at(opened, firsts.searchsorted(latest, "right"), -1)
        return opened.cumsum()[:-1] > 0

    def holdings(self, chain: Sequence[Reservation]) -> list[tuple[Slots, Amounts]]:
        """What a chain holds, in runs of slots."""
        first = chain[0]
        if len(chain) == 1 and not first.steps and first.start < first.end:
            return [(self.slots(first.start, first.end), self.vector(first.amounts))]
        periods = [period for reservation in chain for period in reservation.periods]
        runs = runs_of([self.slots(period.start, period.end) for period in periods])
        vectors = np.array([self.vector(period.amounts) for period in periods])
        return [(run, vectors[held].max(axis=0)) for run, held in runs]

    def changes(self, after: int) -> Amounts:
        """The later slots in which use, or the holder of an endpoint, changes."""
        lines = [self.use, *(use for _, use in self._quotas.values())]
        lines += [self._holders_of(e.snssai) for e in self.substrate.endpoints if not e.shared]
        return np.unique(np.concatenate([line.changes(after) for line in lines]))

    def vector(self, amounts: Mapping[str, int]) -> Amounts:
        """What a booking of these amounts takes.

        One that was made before the Substrate had a cell does not say what it was promised. It
        counts with the most that it can send: its lowest bandwidth limit, or else the whole cell.
        """
        vector = [amounts.get(name, 0) for name in self.names]
        if self.substrate.cell and CELL not in amounts:
            links = (r.name for r in self.substrate.resources if r.is_downlink)
            vector[-1] = min([self.substrate.cell.capacity, *filter(None, map(amounts.get, links))])
        return np.array(vector)

    def _holders_of(self, snssai: str) -> Timeline:
        return self._holders[identity(snssai)]

    def _held_until(self, reservation: Reservation) -> int:
        return self.slots(reservation.start, reservation.end).stop * self.substrate.slot_duration

    def _link(self, chain: list[Reservation]) -> None:
        self._chains.update((reservation.uid, chain) for reservation in chain)
        self._count(chain, +1)

    def _unlink(self, member: Reservation) -> list[Reservation]:
        chain = self._chains[member.uid]
        for reservation in chain:
            del self._chains[reservation.uid]
        self._count(chain, -1)
        return chain

    def _count(self, chain: Sequence[Reservation], sign: int) -> None:
        for slots, held in self.holdings(chain):
            amounts, reservation = sign * held, chain[0]
            self.use.add(slots, amounts)
            self._holders_of(reservation.snssai).add(slots, (sign,))
            if self._slices is not None:
                self._slices.add(slots, (sign,))
            if reservation.namespace in self._quotas:
                self._quotas[reservation.namespace][1].add(slots, amounts)
