"""Picks the next setting to measure, as a pure function of the results so far.

A resource's knee is the amount under which a load overloads it. Short runs first find the knees
of the heaviest and the lightest load. Most of the later, longer runs then lie near a knee, because
that is where a model decides how much a slice needs.

A UPF that is short of CPU sends in bursts, and those overflow a link that would carry the same
traffic smoothly. So while its CPU is varied, each link has only a little more than the load needs,
as it will in a slice. The model then blames the CPU for what its bursts lose.
"""

import math
import random
import statistics
from collections.abc import Sequence
from dataclasses import replace

from slicebroker.api.quantity import format_quantity
from slicebroker.errors import Failure
from slicebroker.modelling.plan import Plan, Range, Setting
from slicebroker.modelling.runs import Result

# Of each resource. Half of them must still be enough to train on.
LEAST_SETTINGS = 12
_MOST_LOSS, _MOST_ADDED_DELAY = 0.02, 0.12  # beyond these, a resource counts as overloaded
_DESCENT = 3  # an amount is divided by this until it is too small, so that no UE is starved
_FULL = (0.1, 0.8)  # the losses of a link that show its knee
_LINK_BESIDE = 1.2  # times its knee
_NEAR_ENOUGH = 1.2
_LOWEST, _HIGHEST = 0.6, 3.0  # times the knee: the range that the model is to cover
# Times the knee, for each load in turn. Any stretch of this list covers both sides of the knee.
_NEAR = (1.05, 0.85, 1.3, 0.95, 1.15, 0.75, 1.6, 1.0, 1.22, 0.9, 1.45, 1.1, 1.9)
_FAR_EVERY = 5  # one setting in this many may lie anywhere in the range


class Search:
    """Answers from the results of one plan. The first of them is the run without any limit."""

    def __init__(self, plan: Plan, results: Sequence[Result]) -> None:
        self._plan, self._results = plan, results

    def next_setting(self) -> Setting:
        """Return the setting to measure next. Raises Failure if a limit does not bind."""
        plan = self._plan
        if not self._results:
            return Setting("", 0, plan.users, is_kept=False)
        for users in dict.fromkeys((plan.users, 1)):  # the first runs prove that each limit binds
            for each in sorted(plan.ranges, key=lambda each: not each.is_link):
                if amount := self._amount_to_try(each, users):
                    return self._with_links(Setting(each.name, amount, users, is_kept=False))
        fewest = min(plan.ranges, key=lambda each: len(self.kept(each)))
        return self._with_links(self._setting_to_keep(fewest))

    def kept(self, resource: Range) -> list[Result]:
        """Return the long runs of one resource."""
        return [each for each in self._of(resource) if each.setting.is_kept]

    def settings_lacking(self) -> int:
        """Return how many more long runs it takes before a model can be trained."""
        return sum(max(LEAST_SETTINGS - len(self.kept(each)), 0) for each in self._plan.ranges)

    def knee(self, resource: Range, users: int) -> float:
        """Return the amount that best divides the overloaded runs of this load from the others.

        A load that has not been seen on both sides of its knee lies on the line between the two
        loads that were searched. A link's knee follows from how much it loses when it is full.
        """
        if resource.is_link and (full := self._full(resource)):
            return users * statistics.median(
                each.setting.amount / each.setting.users / (1 - each.loss) for each in full
            )
        runs = [(r.setting.amount, self._is_overloaded(r)) for r in self._of(resource, users)]
        if users not in (1, self._plan.users) and len({over for _, over in runs}) < 2:
            low, high = (self.knee(resource, each) for each in (1, self._plan.users))
            return low + (high - low) * (users - 1) / (self._plan.users - 1)
        amounts = sorted({amount for amount, _ in runs})
        edges = zip([amounts[0] / 1.2, *amounts], [*amounts, amounts[-1] * 1.2], strict=True)
        cuts = [math.sqrt(below * above) for below, above in edges]
        knee = min(cuts, key=lambda cut: sum(over != (amount < cut) for amount, over in runs))
        if users in (1, self._plan.users):
            return knee
        return min(max(knee, self.knee(resource, 1)), self.knee(resource, self._plan.users))

    def _with_links(self, setting: Setting) -> Setting:
        """Return a setting of a UPF's CPU with each link a little above its knee, rounded up."""
        if not self._plan.range_of(setting.resource).is_upf:
            return setting
        links = (each for each in self._plan.ranges if each.is_link)
        wanted = ((each, _LINK_BESIDE * self.knee(each, setting.users)) for each in links)
        beside = {each.name: each.nearest(amount + each.step / 2) for each, amount in wanted}
        return replace(setting, beside=beside)

    def _full(self, link: Range) -> list[Result]:
        """Return the runs in which a link was never idle, and still passed a good part."""
        return [each for each in self._of(link) if _FULL[0] < each.loss < _FULL[1]]

    def _amount_to_try(self, resource: Range, users: int) -> int | None:
        """Return the next amount in the search for a knee, or None once the knee is found."""
        if resource.is_link and self._full(resource):
            return None
        runs = [each for each in self._of(resource, users) if not each.setting.is_kept]
        is_heaviest = users == self._plan.users
        ample = resource.most
        if not is_heaviest:  # what carries the heaviest load carries this one too
            ample = resource.nearest(1.2 * self.knee(resource, self._plan.users))
        enough = min((r.setting.amount for r in runs if not self._is_overloaded(r)), default=ample)
        short = max((r.setting.amount for r in runs if self._is_overloaded(r)), default=0)
        if not short and (enough > resource.step or not runs):
            return resource.nearest(enough / _DESCENT)
        if not short and is_heaviest:
            least = format_quantity(resource.step)
            raise Failure(
                f"{resource.name} does not bind: even {least}, its least amount, carries "
                f"{users * self._plan.rate_mbps:g} Mbit/s. Check with slicebroker doctor that it "
                "limits the right target. Then lower its base or its step, raise --rate-mbps, or "
                f"sell it unmeasured with --fixed {resource.name}={least}"
            )
        middle = resource.nearest(math.sqrt(short * enough))
        return middle if short < middle < enough and enough > _NEAR_ENOUGH * short > 0 else None

    def _setting_to_keep(self, resource: Range) -> Setting:
        """Return a corner of the model's range at first, and then mostly settings near a knee."""
        most_users, kept = self._plan.users, self.kept(resource)
        chance = random.Random(f"{resource.name} {len(kept)}")
        least, most = (self.knee(resource, users) for users in (1, most_users))
        low, high = resource.nearest(_LOWEST * least), resource.nearest(_HIGHEST * most)
        # The heaviest load is never tried on the least amount, which could cost a UE its session.
        corners = [(low, 1), (high, most_users), (resource.nearest(_LOWEST * most), most_users)]
        corners = list(dict.fromkeys([*corners, (high, 1)]))
        if len(kept) < len(corners):
            return Setting(resource.name, *corners[len(kept)])
        users = 1 + len(kept) % most_users
        knee = self.knee(resource, users)
        if len(kept) % _FAR_EVERY == _FAR_EVERY - 1:
            users = chance.randint(1, most_users)
            lowest = max(_LOWEST * self.knee(resource, users), low)
            wanted = math.exp(chance.uniform(math.log(lowest), math.log(high)))
        else:
            turn = sum(each.setting.users == users for each in kept) + users
            wanted = knee * _NEAR[turn % len(_NEAR)] * chance.uniform(0.97, 1.03)
        # A setting that is measured twice teaches less than its neighbour would.
        done = [each.setting.amount for each in kept if each.setting.users == users]
        steps = (resource.nearest(wanted + n * resource.step) for n in (0, 1, -1, 2, 3, 4))
        return Setting(resource.name, min(steps, key=done.count), users)

    def _of(self, resource: Range, users: int | None = None) -> list[Result]:
        return [
            each
            for each in self._results
            if each.setting.resource == resource.name and users in (None, each.setting.users)
        ]

    def _is_overloaded(self, result: Result) -> bool:
        unlimited = self._results[0]
        return (
            result.loss > unlimited.loss + _MOST_LOSS
            or result.delay > unlimited.delay + _MOST_ADDED_DELAY
        )
