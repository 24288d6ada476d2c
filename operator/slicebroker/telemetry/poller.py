"""Polls Prometheus on a separate thread, so that the main loop never waits for an answer."""

from collections.abc import Callable
from dataclasses import dataclass

from slicebroker.api.telemetry import Telemetry
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.kube.client import Cluster
from slicebroker.kube.loop import ReconcileLoop, Result
from slicebroker.telemetry.prometheus import Prometheus
from slicebroker.telemetry.queries import Snapshot, read_snapshot


@dataclass(frozen=True)
class Poll:
    began: float  # on the monotonic clock
    snapshot: Snapshot


class Poller:
    """Polls one Substrate's queries at its interval. Any thread may read `latest`.

    `on_poll` runs on the poller's thread, and must not block.
    """

    def __init__(
        self,
        substrate: str,
        telemetry: Telemetry,
        cluster: Cluster | None,
        on_poll: Callable[[], None],
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.telemetry = telemetry
        self.latest: Poll | None = None
        self._client = Prometheus(telemetry.prometheus, cluster, clock)
        self._on_poll = on_poll
        self._clock = clock
        self._loop = ReconcileLoop(
            f"telemetry {substrate}", self._poll, telemetry.interval_seconds, clock=clock
        )
        self._loop.start()

    def stop(self) -> None:
        """Stop polling, without waiting for a poll that is under way."""
        self._loop.stop()
        self._client.close()

    def _poll(self) -> Result:
        began = self._clock.monotonic()
        self.latest = Poll(began, read_snapshot(self._client, self.telemetry, self._clock.time()))
        self._on_poll()
        return Result.SETTLED
