"""A ledger that keeps a list for each second, and tries every start and every allocation."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field

from tests.admission.market import SLOT


@dataclass
class Slice:
    namespace: str
    snssai: str
    seconds: dict  # by second: (millicores, bit/s in thousandths)
    chain: object = field(default_factory=object)
    replaced: bool = False


def need(mbps, users):
    """A Pipe gives 10 Mbit/s a core, in steps of 100m and 1M."""
    total = math.ceil(mbps * users)
    return (100 * total, total * 10**9) if total <= 40 else None


def held_by_slot(slices):
    """A chain holds in each slot the most that it has in any second of it."""
    by_chain = defaultdict(lambda: (0, 0))
    for each in slices:
        for second, amounts in each.seconds.items():
            key = each.chain, second // SLOT
            by_chain[key] = tuple(map(max, by_chain[key], amounts))
    slots = defaultdict(lambda: (0, 0))
    for (_, slot), amounts in by_chain.items():
        slots[slot] = tuple(map(sum, zip(slots[slot], amounts, strict=True)))
    return slots


class Brute:
    """Under OPA or Greedy, with `charge: Offer`."""

    def __init__(self, substrate):
        self.substrate = substrate
        self.capacity = [resource.capacity for resource in substrate.resources]
        self.slices = {}

    def seconds(self, spec, start):
        steps = [(0, spec.users), *((step.after, step.users) for step in spec.profile or ())]
        ends = [after for after, _ in steps[1:]] + [spec.duration]
        return {
            start + second: need(spec.sla.min_throughput_mbps, users)
            for (after, users), end in zip(steps, ends, strict=True)
            for second in range(after, end)
        }

    def decide(self, request, now):
        """The admitted slice and its cost, or None."""
        spec, old = request.spec, self.slices.get(request.spec.replaces)
        alive = old and not old.replaced and max(old.seconds) >= now
        if spec.replaces and not (alive and old.namespace == request.namespace):
            return None
        first = spec.start_time or max(now, min(old.seconds) if old else 0)
        last = first if spec.latest_start_time is None else spec.latest_start_time
        family = self._family(old)
        moves = self._moves(old, first, now)
        latest = last if moves or not old else min(last, max(old.seconds) + 1)
        others = [each for each in self.slices.values() if not any(each is f for f in family)]
        used = held_by_slot(others)
        own = held_by_slot(each for each in others if each.namespace == request.namespace)
        taken = {(e.snssai, second // SLOT) for e in others for second in e.seconds}
        wish = Slice(request.namespace, "", self.seconds(spec, 0))
        if None in wish.seconds.values():
            return None
        changes = [
            0,
            *(s for s, t in itertools.pairwise(wish.seconds) if wish.seconds[s] != wish.seconds[t]),
        ]
        marks = {s: wish.seconds[s] for c in changes for s in (c, c + 1) if s in wish.seconds}
        marks |= {s: a for s, a in wish.seconds.items() if s % 20 == 0 or s == spec.duration - 1}
        for start in range(first, latest + 1):
            wanted = held_by_slot([Slice("", "", {start + s: a for s, a in marks.items()})])
            snssai = self._endpoint(old, wanted, taken, now)
            snssai = snssai or (moves and self._endpoint(None, wanted, taken, now))
            cost = self._cost(wanted, used)
            if snssai and self._fits(request, wanted, used, own) and spec.value >= cost:
                new = Slice(request.namespace, snssai, self.seconds(spec, start))
                new.chain = old.chain if old and not moves else new.chain
                return new, cost
        return None

    def book(self, request, new):
        old = self.slices.get(request.spec.replaces)
        for each in self._family(old):
            cut = min(new.seconds) if new.chain is old.chain else 0
            each.seconds = {s: a for s, a in each.seconds.items() if s < cut}
            each.replaced = True
        self.slices[request.name] = new

    def _family(self, old):
        return [each for each in self.slices.values() if old and each.chain is old.chain]

    def _moves(self, old, first, now):
        """A booking moves if nothing of its chain comes before it, unless it is extended."""
        if not old or first == max(old.seconds) + 1:
            return False
        return now < min(old.seconds) and not any(
            e.seconds for e in self._family(old) if e is not old
        )

    def _endpoint(self, old, wanted, taken, now):
        """Of the free ones, the first that has been idle for K slots, or else for longest."""
        idle = {}
        for each in self.substrate.endpoints:
            free = each.shared or not any((each.snssai, slot) in taken for slot in wanted)
            if free and (old is None or old.snssai == each.snssai):
                before = (
                    slot for slot in range(now // SLOT, min(wanted)) if (each.snssai, slot) in taken
                )
                idle[each.snssai] = min(min(wanted) - 1 - max(before, default=0), 10)
        return max(idle, key=idle.get, default=None)

    def _fits(self, request, wanted, used, own):
        quotas = {quota.namespace: quota.max_share_percent for quota in self.substrate.quotas}
        share = quotas.get(request.namespace, 100) / 100
        return all(
            used[slot][r] + amounts[r] <= self.capacity[r]
            and own[slot][r] + amounts[r] <= self.capacity[r] * share
            for slot, amounts in wanted.items()
            for r in range(2)
        )

    def _cost(self, wanted, used):
        pricing = self.substrate.pricing
        if pricing.policy == "Greedy":
            return 0
        spread = pricing.max_value_density / pricing.min_value_density
        alpha = 2 * math.log(spread * pricing.max_imbalance * 10 + 1)
        return sum(
            pricing.min_value_density
            * (math.exp(alpha * used[slot][r] / (2 * self.capacity[r])) - 1)
            * amounts[r]
            / self.substrate.resources[r].max_per_slice
            for slot, amounts in wanted.items()
            for r in range(2)
        )
