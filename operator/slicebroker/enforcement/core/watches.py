"""A loop for the AMF and one for each SMF, so that one which is slow delays nothing else.

Any thread may read what they last found. They call `on_news` when that has changed.
"""

from collections.abc import Callable, Mapping

from slicebroker.enforcement.context import Context
from slicebroker.enforcement.core.amf import AmfClient
from slicebroker.enforcement.core.smf import SmfClient, SmfReport
from slicebroker.enforcement.errors import TargetError
from slicebroker.kube.loop import ReconcileLoop, Result

_SILENT_AMF_SECONDS = 600  # between questions to an AMF that logs each one as an error


class SmfWatch:
    def __init__(self, context: Context, url: str, on_news: Callable[[], None]) -> None:
        self.latest: SmfReport | TargetError | None = None
        self._client = SmfClient(url, context.deadlines.call, context.clock)
        self._on_news = on_news
        self.loop = ReconcileLoop(f"SMF {url}", self._step, context.period / 2, clock=context.clock)
        self.loop.start()

    def stop(self) -> None:
        self.loop.stop()
        self._client.close()

    def _step(self) -> Result:
        before = self.latest
        try:
            self.latest = self._client.read()
        except TargetError as error:
            self.latest = error
        if _findings(self.latest) != _findings(before):
            self._on_news()
        return Result.SETTLED


def _findings(report: SmfReport | TargetError | None) -> object:
    return (report.counts, report.listed) if isinstance(report, SmfReport) else str(report)


class AmfWatch:
    def __init__(self, context: Context, url: str, on_news: Callable[[], None]) -> None:
        self.url = url
        self.asked = False  # whether `served` or `error` has been set
        self.served: frozenset[str] | None = None
        self.error: TargetError | None = None
        self.deregistered_at: Mapping[str, float] = {}  # by IMSI, on the monotonic clock
        self._context = context
        self._client = AmfClient(url, context.deadlines.call, context.clock)
        self._on_news = on_news
        self._due: Mapping[str, float] = {}
        self._ask_at = 0.0
        self.loop = ReconcileLoop(f"AMF {url}", self._step, context.period, clock=context.clock)
        self.loop.start()

    def deregister(self, due: Mapping[str, float]) -> None:
        """Have each of these IMSIs deregistered, unless that was done after the time given."""
        if due != self._due:
            self._due = due
            self.loop.wake()

    def _step(self) -> Result:
        before, clock = self._findings(), self._context.clock
        self.deregistered_at = {i: t for i, t in self.deregistered_at.items() if i in self._due}
        try:
            for imsi in sorted(self._due):
                # `_due` may have changed meanwhile: the SIM may be wanted again by now.
                if self._due.get(imsi, -1) > self.deregistered_at.get(imsi, -1):
                    self._context.guard()
                    self._client.deregister(imsi)
                    self.deregistered_at = {**self.deregistered_at, imsi: clock.monotonic()}
            if self.error or clock.monotonic() >= self._ask_at:
                self.served = self._client.served()
                pause = _SILENT_AMF_SECONDS if self.served is None else self._context.period / 2
                self._ask_at = clock.monotonic() + pause
            self.error = None
        except TargetError as error:
            self.error = error
        self.asked = True
        if self._findings() != before:
            self._on_news()
        return Result.WAITING if self.error and self._due else Result.SETTLED

    def _findings(self) -> object:
        return self.asked, self.served, str(self.error), self.deregistered_at
