"""Requests that arrive, replace each other, expire and get deleted all the while."""

import contextlib
import itertools
import random
import threading
import time
from collections import defaultdict
from collections.abc import Iterator

from slicebroker.api.times import format_time
from slicebroker.kube.client import ApiError
from testbed.chaos.arena import CLASSES, URGENT, Arena
from testbed.chaos.devices import SIMS
from testbed.e2e.site import Site

_RESIDENT = "resident"


class Tenants:
    def __init__(self, arena: Arena, seed: int) -> None:
        self._arena = arena
        self._random = random.Random(seed)
        self._classes = itertools.cycle(CLASSES)
        self._names = map("r{}".format, itertools.count())
        self.named: set[str] = set()  # by a replacement
        self._replacements: set[str] = set()
        self._sites: dict[str, Site] = defaultdict(lambda: arena.site)  # by a request's name

    @contextlib.contextmanager
    def busy(self) -> Iterator[None]:
        done = threading.Event()

        def work() -> None:
            while not done.wait(self._random.uniform(0, 0.5)):
                with contextlib.suppress(ApiError):  # the API server may be restarting
                    if (roll := self._random.random()) < 0.15:
                        self.delete_a_slice()
                    elif roll > 0.85:
                        self.change_plans()
                    else:
                        self.ask(next(self._names), self._a_slice() if roll < 0.4 else None)

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def ask(self, name: str, replaces: str | None = None) -> None:
        pick = self._random.choice
        ahead = pick([None, None, None, 3, 8])
        seconds, wait = pick([2, 4, 6, 10, 20, 90]), pick([None, None, 10, 30])
        afters = sorted(
            self._random.sample(range(1, min(seconds, 20)), min(pick([0, 0, 1, 3]), seconds - 1))
        )
        self._replacements.update([name] if replaces else ())
        self.named.update([replaces] if replaces else ())
        site = self._sites[name] = self._sites[replaces] if replaces else pick(self._arena.sites)
        site.request(
            name,
            devices=self._random.sample(SIMS[site.tenant], pick([0, 1, 2, 2])),
            sliceClass=next(self._classes),
            users=pick([1, 1, 2, 3]),
            sla={"minThroughputMbps": pick([1, 2, 3])},
            value=pick([1e12, 1e12, 1e12, 0.01]),
            duration=f"{seconds}s",
            startTime=ahead and format_time(time.time() + ahead),
            snssai=None if replaces else pick([None, None, None, "1-000001", "1-000005"]),
            replaces=replaces,
            latestStartTime=wait and format_time(time.time() + wait),
            profile=[{"after": f"{after}s", "users": pick([1, 2, 3])} for after in afters] or None,
        )

    def change_plans(self) -> None:
        """Cancel a booking that has not begun, or move it."""
        booked = (each.name for each in self._arena.checker.booked(time.time()))
        if names := [n for n in booked if n not in self._replacements and _RESIDENT not in n]:
            name = self._random.choice(names)
            if self._random.random() < 0.5:
                self._sites[name].delete(name)
            else:
                self.ask(next(self._names), name)

    def replace_a_slice_twice(self) -> bool:
        if name := self._a_slice():
            for _ in range(2):
                self.ask(next(self._names), name)
        return name is not None

    def swap_a_slice(self) -> None:
        """Make room, and ask for a small, lasting slice that is likely to be admitted."""
        self.delete_a_slice()
        self.ask_for_a_lasting_slice()

    def ask_for_a_lasting_slice(self) -> None:
        terms = {"users": 1, "sla": {"minThroughputMbps": 1}, "duration": "90s"}
        self._arena.site.request(next(self._names), sliceClass=next(self._classes), **terms)

    def ask_for_a_resident(self) -> None:
        """It outlasts the run, so its boost fills each gap and must give way to each newcomer."""
        terms = {"users": 1, "sla": {"minThroughputMbps": 1}, "duration": "24h"}
        name, latest = f"{_RESIDENT}-{next(self._names)}", format_time(time.time() + 300)
        self._arena.site.request(name, snssai="1-000004", latestStartTime=latest, **terms)

    def declare_an_emergency(self) -> None:
        """Ask with the highest priority for the endpoint of a preemptible slice, if one runs."""
        running = self._arena.checker.active(time.time() + 2)
        if held := [each for each in running if each.preemptible and each.snssai != "1-000005"]:
            terms = {"users": 1, "sla": {"minThroughputMbps": 1}, "duration": "4s"}
            snssai = self._random.choice(held).snssai
            site = self._sites[name := next(self._names)] = self._arena.sites[1]
            site.request(name, sliceClass=URGENT, snssai=snssai, **terms)
        else:
            self.ask_for_a_lasting_slice()

    def a_running_slice(self) -> tuple[str, str] | None:
        """Return the namespace and the name of any running slice but the resident."""
        name = self._a_slice()
        if name is None:
            return None
        return self._sites[name].tenant, name

    def delete_a_slice(self) -> str | None:
        """The name of the running slice that was deleted, if there was one."""
        if name := self._a_slice():
            self._sites[name].delete(name)
        return name

    def _a_slice(self) -> str | None:
        running = [s for s in self._arena.checker.active(time.time()) if _RESIDENT not in s.name]
        return self._random.choice(running).name if running else None
