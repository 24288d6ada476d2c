"""Judges a run from what tenants, ledger and targets show. It imports nothing of slicebroker."""

import threading
from collections import Counter
from dataclasses import replace
from fractions import Fraction

from testbed.chaos.bills import bill_faults, total_faults
from testbed.chaos.early_ends import EarlyEnds
from testbed.chaos.reading import (
    Json,
    Slice,
    amount,
    booked_at,
    boosts_in,
    early_ends_in,
    record_in,
    rows_in,
    seconds,
    slice_of,
)

_LONGEST = 3600  # seconds of a slice that are checked. The others are all shorter than a resident


class Checker:
    """Give it every version of every request, in the API server's order. Slots last a second.

    `clock_lead` is how many seconds an operator's clock may be ahead.
    """

    def __init__(self, substrate: Json, clock_lead: float = 0) -> None:
        self.violations: list[str] = []
        self.decisions: dict[str, Json] = {}  # the first that was sent or seen, by UID
        self.refunds: dict[str, float] = {}  # that final reports have shown, by the sale's ID
        self.lost_time: dict[str, float] = {}  # the part of each of those for an early end
        self.early_ends = EarlyEnds()
        self.admissions = 0
        self.swaps = 0
        self.boost_changes = 0  # that statuses have shown
        self._substrate = substrate
        self._clock_lead = clock_lead
        self._phases: dict[str, tuple[str, str | None]] = {}  # name and phase of those that exist
        self._slices: dict[str, Slice] = {}  # those of them that were admitted
        self._deleted: set[str] = set()  # the names of deleted requests
        self._told_of_swap: set[str] = set()  # the slices whose own status names a successor
        # Replacements whose decision has not been seen, each with the slice that it names. Others
        # may already have been sold what such a slice gave up, so it is counted only afterwards.
        self._contests: dict[str, str] = {}
        self._lock = threading.RLock()

    def sent(self, uid: str, name: str, status: Json) -> None:
        """An operator tried to write this. A second decision counts even if it is turned away."""
        if "decision" in status:
            decision = status["decision"] | {"allocation": status.get("allocation")}
            with self._lock:
                first = self.decisions.setdefault(uid, decision)
                if first != decision:
                    self.violated(f"{name} was decided twice: {first}, and then {decision}")
                if "report" in status:
                    refund = status["report"]["refund"]
                    self.lost_time[decision["saleId"]] = status.get("earlyEnd", {}).get("refund", 0)
                    if self.refunds.setdefault(decision["saleId"], refund) != refund:
                        self.violated(f"the report of {name} has shown two different refunds")

    def announced(self, request: Json) -> None:
        """For each request of a list, before any is `seen`: a list is not in order of time."""
        uid, old = request["metadata"]["uid"], request.get("spec", {}).get("replaces")
        with self._lock:
            if old and self._phases.get(uid, ("", None))[1] in (None, "Pending"):
                self._contests[uid] = old

    def seen(self, request: Json, now: float) -> None:
        uid, name = request["metadata"]["uid"], request["metadata"]["name"]
        status = request.get("status", {})
        with self._lock:
            self.sent(uid, name, status)
            self.announced(request)
            self._phases[uid] = (name, status.get("phase"))
            if "decision" in status and uid in self._contests:
                self._end_contest(uid, name, status["decision"])
            if not status.get("decision", {}).get("admitted"):
                return
            is_new = uid not in self._slices
            if is_new:
                created = seconds(request["metadata"].get("creationTimestamp", "1971-01-01T00:00Z"))
                self._slices[uid] = replace(slice_of(name, status), created=created)
                self.admissions += 1
            if "replacedBy" in status:
                self._told_of_swap.add(uid)
                self._hand_over(uid, status["replacedBy"], seconds(status["replacedAt"]))
            if "earlyEnd" in status:
                self._end_early(uid, status)
            if is_new:
                self._check_room(self._slices[uid])
            boost = {resource: amount(lent) for resource, lent in status.get("boost", {}).items()}
            self.boost_changes += boost != self._slices[uid].boost
            self._slices[uid] = replace(self._slices[uid], boost=boost)
            held = self._slices[uid]  # one that was replaced before it began is over at once
            early = now + self._clock_lead < held.end and held.start < held.end
            if status["phase"] in ("Pending", "Rejected") or (
                status["phase"] == "Completed" and early
            ):
                self.violated(f"{name} was admitted and then lost: {status['message']}")

    def ending(self, ledger: Json) -> None:
        """An operator tried to write this SliceLedger, in which slices may end early."""
        with self._lock:
            tried = self.early_ends.tried
            for uid, end, _ in early_ends_in(ledger):
                tried[uid] = min(end, tried.get(uid, end))

    def stored(self, ledger: Json) -> None:
        """An operator tried to write this SliceLedger. Bookings and boosts must fit together."""
        boosts, now = boosts_in(ledger), ledger["spec"]["timeFloor"]  # the last start or end
        rows = (row for row in rows_in(ledger) if row["start"] <= now < row["end"])
        running = {row["uid"]: (row["name"], booked_at(row, now)) for row in rows}
        for uid in boosts.keys() - running.keys():
            self.violated(f"the ledger boosts {uid}, which does not run")
        for resource in self._substrate["resources"]:
            key = resource["name"]
            held = {
                name: Fraction(booked.get(key, 0) + boosts.get(uid, {}).get(key, 0), 1000)
                for uid, (name, booked) in running.items()
            }
            if not any(key in lent for lent in boosts.values()):
                continue
            if sum(held.values()) > amount(resource["capacity"]):
                self.violated(f"boosts take {key} past its capacity in the ledger: {sorted(held)}")
            for name in (n for n in held if held[n] > amount(resource["maxPerSlice"])):
                self.violated(f"a boost takes {name} past maxPerSlice of {key}")

    def beyond_capacity(self, in_force: dict[str, Fraction]) -> list[str]:
        """`in_force` is the sum of the limits that the targets have, by resource."""
        return [
            f"the limits in force add up to more than the capacity of {resource['name']}"
            for resource in self._substrate["resources"]
            if in_force.get(resource["name"], 0) > amount(resource["capacity"])
        ]

    def gone(self, uid: str) -> None:
        with self._lock:
            if known := self._phases.pop(uid, None):
                self._deleted.add(known[0])
            self._slices.pop(uid, None)

    def existing(self) -> set[str]:
        with self._lock:
            return set(self._phases)

    def active(self, now: float) -> list[Slice]:
        with self._lock:
            return [s.at(now) for s in self._slices.values() if s.start <= now < s.end]

    def unsettled(self, now: float) -> list[str]:
        """Requests whose phase is not what their decision and the clock call for."""
        with self._lock:
            wrong = []
            for uid, (name, phase) in self._phases.items():
                due = "Rejected"
                if held := self._slices.get(uid):
                    passed = (held.start <= now) + (held.end <= now)
                    due = ("Scheduled", "Active", "Completed")[
                        passed if held.start < held.end else 2
                    ]
                    sale = self.decisions[uid].get("saleId")
                    if sale and held.start < held.end <= now and sale not in self.refunds:
                        wrong.append(f"{name} has no final report")
                    if held.replaced_by and uid not in self._told_of_swap:
                        wrong.append(f"{name} does not say that {held.replaced_by} replaces it")
                if phase != due:
                    wrong.append(f"{name} is {phase or 'undecided'}")
            return wrong

    def untold_ends(self, ledger: Json) -> list[str]:
        """Return the early ends in this stored SliceLedger that no status has shown yet."""
        with self._lock:
            ends = ((self._slices.get(uid), end) for uid, end, _ in early_ends_in(ledger))
            late = [held.name for held, end in ends if held and end < held.end]
        return [f"{name} does not say that it ends early" for name in late]

    def settled(self) -> None:
        """Every status is written. A replacement that went undecided contests nothing any more."""
        with self._lock:
            names, self._contests = set(self._contests.values()), {}
            tried, self.early_ends.tried = self.early_ends.tried, {}
            for held in [h for uid, h in self._slices.items() if h.name in names or uid in tried]:
                self._check_room(held)

    def bill_faults(self, ledger: Json, pages: list[Json], copies: list[Json]) -> list[str]:
        """Return what is wrong with the bills. Once all is settled, nothing may be."""
        with self._lock:
            faults = bill_faults(
                self.decisions.values(), self.refunds, pages, copies, self.lost_time
            )
        return faults + total_faults(record_in(ledger, "accounts")["totals"], pages)

    def booked(self, now: float) -> list[Slice]:
        """Return the slices that have yet to begin."""
        with self._lock:
            return [s for s in self._slices.values() if now < s.start < s.end]

    def _end_contest(self, uid: str, name: str, decision: Json) -> None:
        named = self._contests.pop(uid)
        for old_uid, old in [item for item in self._slices.items() if item[1].name == named]:
            if decision["admitted"]:
                start, moved = seconds(decision["startTime"]), decision.get("moved")
                self._hand_over(old_uid, name, min(start, old.start) if moved else start)
                if decision["snssai"] != old.snssai and not moved:
                    self.violated(f"{name} did not keep the endpoint of {named}")
            elif old.replaced_by == name:
                self.violated(f"{named} was ended for {name}, which was refused")
            self._check_room(self._slices[old_uid])

    def _hand_over(self, uid: str, successor: str, moment: int) -> None:
        """Either of the two statuses may be the first to tell of a swap. They have to agree."""
        old = self._slices[uid]
        end = old.uncut_end or old.end
        if old.replaced_by not in ("", successor):
            if self._was_withdrawn(successor, moment):
                return  # this status is the older one
            if self._was_withdrawn(old.replaced_by, end):
                old = replace(old, replaced_by="")
        if old.replaced_by not in ("", successor):
            self.violated(f"{old.name} was replaced twice: by {old.replaced_by} and {successor}")
        elif moment > end or (old.replaced_by and moment != end):
            self.violated(f"{old.name} ends at {end}, but {successor} starts at {moment}")
        self.swaps += not old.replaced_by
        start = min(old.start, moment)
        new = replace(old, start=start, end=min(moment, old.end), replaced_by=successor)
        self._slices[uid] = replace(new, uncut_end=old.uncut_end and moment)

    def _was_withdrawn(self, name: str, moment: int) -> bool:
        """Return True if a replacement was deleted, or was ended before it started at `moment`.

        Another replacement may then take over.
        """
        for uid in (uid for uid, known in self._phases.items() if known[0] == name):
            held = self._slices.get(uid)
            ends = (self.early_ends.tried.get(uid), held and held.uncut_end and held.end)
            return any(end and end <= moment for end in ends)
        return name in self._deleted

    def _end_early(self, uid: str, status: Json) -> None:
        """A slice's status shows an early end, which may only ever move to an earlier time."""
        old, moment = self._slices[uid], seconds(status["earlyEnd"]["time"])
        if moment > old.end:
            self.violated(f"{old.name} ends at {old.end}, and is ended early at {moment}")
        if moment >= old.end:
            return
        is_named = old.name in self.early_ends.evicted or "replaces" in status["decision"]
        if fault := self.early_ends.fault(old, status, is_named):
            self.violated(fault)
        start, uncut = min(old.start, moment), old.uncut_end or old.end
        self._slices[uid] = replace(old, start=start, end=moment, uncut_end=uncut)

    def _check_room(self, new: Slice) -> None:
        exclusive = {e["snssai"] for e in self._substrate["endpoints"] if not e.get("shared")}
        tried = self.early_ends.tried.items()
        ends = {self._slices[uid].name: end for uid, end in tried if uid in self._slices}
        for second in range(new.start, min(new.end, new.start + _LONGEST)):
            holders = [h for h in self.active(second) if h.name not in self._contests.values()]
            holders = [h for h in holders if second < ends.get(h.name, h.end)]
            names = sorted(holder.name for holder in holders)
            for resource in self._substrate["resources"]:
                sold = sum(holder.amounts.get(resource["name"], 0) for holder in holders)
                if sold > amount(resource["capacity"]) * self.early_ends.share_for(new, second):
                    return self.violated(f"{resource['name']} is oversold at {second}: {names}")
            if new.snssai in exclusive and Counter(h.snssai for h in holders)[new.snssai] > 1:
                return self.violated(f"{new.snssai} is booked twice at {second}: {names}")
        return None

    def violated(self, what: str) -> None:
        if what not in self.violations:
            self.violations.append(what)


class Overstay:
    """Finds what stays wrong although the operator has had the time and the looks to see it."""

    SECONDS, LOOKS = 15, 10

    def __init__(self) -> None:
        self._since: dict[str, tuple[float, int]] = {}

    def among(self, wrong: list[str], now: float, looks: int) -> list[str]:
        self._since = {text: self._since.get(text, (now, looks)) for text in wrong}
        return [
            text
            for text, (then, looked) in self._since.items()
            if now - then > self.SECONDS and looks - looked > self.LOOKS
        ]


def plan(substrate: Json, active: list[Slice]) -> dict[str, Fraction]:
    """What each target must be set to. One that is left out must be as it was found."""
    wanted: dict[str, Fraction] = {}

    def add(point: str, more: Fraction) -> None:
        wanted[point] = wanted.get(point, Fraction(0)) + more

    endpoints = {endpoint["snssai"]: endpoint for endpoint in substrate["endpoints"]}
    for resource in substrate["resources"]:
        how = resource["enforcement"]
        if "container" in how:
            add("cpu gnb", amount(how["container"]["base"]))
        for held in active:
            endpoint = endpoints[held.snssai]
            if "bandwidth" in how:
                point = f"{how['bandwidth']['method']} {endpoint['match']['ipv4Src']}"
            else:
                point = (
                    f"cpu {'gnb' if 'container' in how else endpoint['upf']['selector']['name']}"
                )
            add(point, held.amounts[resource["name"]] + held.boost.get(resource["name"], 0))
    return wanted
