"""Checks with packets that a replacement leaves its endpoint neither unshaped nor cut off."""

import itertools
import time
from collections.abc import Callable
from functools import partial

from slicebroker.errors import Failure
from slicebroker.model.captures.trial import Timing
from slicebroker.model.captures.windows import Window
from testbed.lab.console import Report
from testbed.lab.dataplane import GNB
from testbed.lab.enforcement import SLA, EnforcementCheck
from testbed.lab.state import Slice
from testbed.lab.steal import on_a_quiet_host
from testbed.lab.system import Lab
from testbed.lab.traffic import Traffic, lost_and_sent, wire_rate

_USERS = (2, 3, 3, 2)  # it grows, is only extended, and shrinks
_APART = 4  # seconds between two swaps
_OVERLOAD, _MODEST = 6, 0.7  # times the larger rate, and the smaller
_MARGIN = 0.15  # of a single second's rate
_FIRST_BURST = {"Queue": 0, "Meter": 1}  # seconds of its rate that a new meter's bucket holds


class SwapCheck(EnforcementCheck):
    def __init__(self, lab: Lab, report: Report) -> None:
        super().__init__(lab, report, seconds=_APART * len(_USERS))
        self._endpoint = lab.plane.endpoints[0]
        self._names = map("swap-{}".format, itertools.count())

    def run(self) -> None:
        for method in ("Queue", "Meter"):
            self._report.heading(f"Three replacements under traffic, with bandwidth by {method}")
            self._configure(method, ample=(GNB, self._endpoint.upf))
            low, high = (self._take(users).transport for users in _USERS[:2])
            self._take(_USERS[0])
            most = (1 + _MARGIN + _FIRST_BURST[method]) * high
            self._flood(low, high, most)
            lost, sent = lost_and_sent(self._across(self._take, _MODEST * low))
            text = f"at {_MODEST:.0%} of the smaller rate, {lost} of {sent} packets were lost"
            self._report.claim(lost == 0, text)
            peak = max(_each_second(self._across(self._delete_and_ask, _OVERLOAD * high)))
            text = f"deleting and asking again instead gave a second {peak / 1e6:.2f} Mbit/s"
            self._report.claim(peak > most, text)
            self._delete()

    def _flood(self, low: int, high: int, most: float) -> None:
        rates = _each_second(self._across(self._take, _OVERLOAD * high))
        shaped = (1 - _MARGIN) * low <= min(rates) and max(rates) <= most
        self._report.claim(
            shaped and max(rates) > (1 - _MARGIN) * high,
            f"flooded, slices of {low / 1e6:g} and {high / 1e6:g} Mbit/s got "
            f"{min(rates) / 1e6:.2f} to {max(rates) / 1e6:.2f} in each second",
        )

    def _across(self, change: Callable[[int], Slice], bits: float) -> list[Window]:
        """Return what passes the switch while the slice is changed three times."""
        return on_a_quiet_host(partial(self._across_once, change, bits), self._report.line)

    def _across_once(self, change: Callable[[int], Slice], bits: float) -> list[Window]:
        timing = Timing(settle=1, measure=self._timing.measure + 2 * _APART, drain=0.3)
        with Traffic(self._lab.plane) as traffic:
            measure = partial(traffic.measure, self._endpoint, bits / 1e6, timing, "swap", "ran")
            windows = traffic.aside(measure)
            for users in _USERS[1:]:
                time.sleep(_APART)
                change(users)
            if windows.done():
                raise Failure("the traffic ended before the last change: the machine is too slow")
            return windows.result()

    def _take(self, users: int) -> Slice:
        """A new slice, which replaces the one before if there is one."""
        name = next(self._names)
        old = {"replaces": self._slices[0].name} if self._slices else {}
        status = self._lab.request(name, snssai=self._endpoint.snssai, users=users, sla=SLA, **old)
        if not status["decision"]["admitted"]:
            raise Failure(f"{name} was refused: {status['decision']['message']}")
        self._slices = [Slice.of(self._lab, name, status)]
        self._settle()
        return self._slices[0]

    def _delete_and_ask(self, users: int) -> Slice:
        """What a tenant would have to do without `replaces`. It shows that the check can fail."""
        self._delete()
        return self._take(users)

    def _delete(self) -> None:
        self._lab.delete(self._slices.pop().name)
        self._settle()


def _each_second(windows: list[Window]) -> list[float]:
    return [wire_rate([window]) for window in windows]
