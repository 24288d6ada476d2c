"""The settings and clients that all reconcilers of one Substrate share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.kube.client import Cluster
from slicebroker.kube.loop import NotLeading


@dataclass(frozen=True)
class Deadlines:
    """How many seconds each kind of wait may last before it counts as a failure."""

    resize: float = 60
    # Before Kubernetes 1.32, a resize takes up to 100 s to show, and may queue behind another.
    early_resize: float = 300
    agent: float = 15
    switch: float = 45  # ONOS confirms meters every 10 s and flows every 5 s
    call: float = 5  # one call to ONOS, OVSDB or the core
    api_outage: float = 20
    give_up: float = 3600  # on clearing an unreachable target that has left the spec
    core: float = 30  # for subscriptions to be written and sessions to end


@dataclass(frozen=True)
class Context:
    """What a reconciler needs from its Enforcer: the cluster, the timing and the callbacks."""

    substrate: str
    cluster: Cluster
    period: float
    is_leader: Callable[[], bool]
    on_error: Callable[[str], None]
    deadlines: Deadlines
    stopped: threading.Event = field(default_factory=threading.Event)
    agent_namespace: str | None = None  # where to look for agents that can confirm a Resize
    clock: Clock = SYSTEM_CLOCK

    def guard(self) -> None:
        """Raise NotLeading unless this process may write. Call this right before every write."""
        if self.stopped.is_set() or not self.is_leader():
            raise NotLeading
