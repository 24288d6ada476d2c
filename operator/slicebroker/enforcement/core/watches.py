"""Runs one loop for the AMF and one for each SMF, so that a slow server delays nothing else.

Any thread may read a loop's latest findings. The loop calls `on_news` when they change.
"""

from collections.abc import Callable, Mapping

from slicebroker.enforcement.context import Context
from slicebroker.enforcement.core.amf import AmfClient
from slicebroker.enforcement.core.handover import SETTLE_SECONDS
from slicebroker.enforcement.core.smf import SmfClient, SmfReport
from slicebroker.enforcement.errors import TargetError
from slicebroker.kube.loop import ReconcileLoop, Result

_SILENT_AMF_SECONDS = 600  # between questions to an older AMF, which logs each as an error
# The AMF repeats a deregistration for 15 s. Then it has the gNB release the device, whether or not
# the device has answered.
_RELEASE_SECONDS = 17
_BATCH = 4  # deregistrations in one pass, so that a large slice does not hide a small one's end


class SmfWatch:
    """Polls one SMF. `latest` is its last report or error, or None before the first poll."""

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
    """Deregisters devices, but only right after the AMF has answered a harmless question.

    An AMF that hangs carries out all waiting requests when it wakes. Two deregistrations of one
    device that overlap like that leave a session in the SMF which nothing can remove.

    A device that ignores its deregistration, as srsUE does, loses its session in the core at once,
    but can go on sending through the gNB. The device is `releasing` until the AMF has forgotten it.
    """

    def __init__(self, context: Context, url: str, on_news: Callable[[], None]) -> None:
        self.url = url
        self.asked = False  # whether `served` or `error` has been set
        self.served: frozenset[str] | None = None
        self.error: TargetError | None = None
        self.deregistered_at: Mapping[str, float] = {}  # by IMSI, on the monotonic clock
        self.releasing: Mapping[str, float] = {}  # by IMSI, with the latest end of the release
        self._context = context
        self._client = AmfClient(url, context.deadlines.call, context.clock)
        self._on_news = on_news
        self._due: Mapping[str, float] = {}
        self._ask_at = 0.0
        self._quiet_until = 0.0  # after a fault, an earlier request may still be under way
        self.loop = ReconcileLoop(f"AMF {url}", self._step, context.period, clock=context.clock)
        self.loop.start()

    def deregister(self, due: Mapping[str, float]) -> None:
        """Have these IMSIs deregistered in order.

        Skip any last deregistered after its given time.
        """
        if due != self._due:
            self._due = due
            self.loop.wake()

    def _step(self) -> Result:
        before, now = self._findings(), self._context.clock.monotonic()
        self.deregistered_at = {i: t for i, t in self.deregistered_at.items() if i in self._due}
        self.releasing = {imsi: end for imsi, end in self.releasing.items() if now < end}
        try:
            if self.error or now >= self._ask_at or self._outstanding():
                self._ask()
            if self.error:
                self.error, self._quiet_until = (
                    None,
                    self._context.clock.monotonic() + SETTLE_SECONDS,
                )
            elif now >= self._quiet_until:
                self._deregister_outstanding()
                self.releasing = {i: t for i, t in self.releasing.items() if self._client.knows(i)}
                if self._outstanding():
                    self.loop.wake()
        except TargetError as error:
            self.error = error
        self.asked = True
        if self._findings() != before:
            self._on_news()
        return Result.WAITING if self._outstanding() or self.releasing else Result.SETTLED

    def _outstanding(self) -> list[str]:
        return [i for i, after in self._due.items() if after > self.deregistered_at.get(i, -1)]

    def _ask(self) -> None:
        self.served = self._client.served()
        pause = _SILENT_AMF_SECONDS if self.served is None else self._context.period / 2
        self._ask_at = self._context.clock.monotonic() + pause

    def _deregister_outstanding(self) -> None:
        for _ in range(_BATCH):
            # Computed again each time: a SIM may be wanted again by now.
            imsis = self._outstanding()
            if not imsis:
                return
            self._context.guard()
            end = self._context.clock.monotonic() + _RELEASE_SECONDS
            self.releasing = {**self.releasing, imsis[0]: end}
            self._client.deregister(imsis[0])
            self.deregistered_at = {
                **self.deregistered_at,
                imsis[0]: self._context.clock.monotonic(),
            }

    def _findings(self) -> object:
        return self.asked, self.served, str(self.error), self.deregistered_at, self.releasing
