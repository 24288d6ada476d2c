"""An administrator who evicts slices and announces maintenance while the faults strike."""

import contextlib
import itertools
import json
import math
import time
from fractions import Fraction

from slicebroker.api import kinds
from slicebroker.api.maintenance import EVICTION_ORDER
from slicebroker.api.times import format_time
from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed.chaos.arena import Arena
from testbed.chaos.early_ends import Window
from testbed.chaos.tenants import Tenants
from testbed.servers.processes import wait_for

_NOTICE, _LENGTH = 6, 3  # seconds before a window, and in it


class Administrator:
    def __init__(self, arena: Arena, tenants: Tenants) -> None:
        self._site = arena.site
        self._checker = arena.checker
        self._tenants = tenants
        self._numbers = itertools.count()
        self._windows: list[Json] = []

    def evict(self) -> None:
        """Order a running slice's eviction. The order stays, so every later leader sees it too."""
        if found := self._tenants.a_running_slice():
            namespace, name = found
            self._checker.early_ends.evicted.add(name)
            order = {"namespace": namespace, "slice": name, "reason": "Chaos", "refund": True}
            text = json.dumps(order | {"createdBy": format_time(time.time())})
            self._patch(
                {"metadata": {"annotations": {f"{EVICTION_ORDER}{next(self._numbers)}": text}}}
            )

    def close_for_maintenance(self) -> None:
        """Announce a window that ends its slices, and leaves nothing or half in turn."""
        name, percent = f"works-{next(self._numbers)}", 50 * (len(self._windows) % 2)
        start, early_ends = int(time.time()) + _NOTICE, self._checker.early_ends
        window = Window(start, start + _LENGTH, Fraction(percent, 100), math.inf)
        early_ends.windows = early_ends.windows | {name: window}
        times = {"startTime": format_time(window.start), "endTime": format_time(window.end)}
        self._windows.append(
            {"name": name, "capacityPercent": percent, "bookedSlices": "End"} | times
        )
        self._patch({"spec": {"maintenance": self._windows[-100:]}})
        with contextlib.suppress(Failure):
            wait_for(self._site.substrate_status, "the operator to see the window", 3)
            known = window._replace(known_since=time.time())
            early_ends.windows = early_ends.windows | {name: known}
        self._tenants.ask_for_a_resident()  # it is refused unless the last one was ended

    def _patch(self, patch: Json) -> None:
        self._site.cluster.patch(kinds.SUBSTRATE.path(self._site.name), patch)
