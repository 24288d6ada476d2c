"""What all the reconcilers of one Substrate's targets share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.kube.client import Cluster
from slicebroker.kube.loop import NotLeading


@dataclass(frozen=True)
class Deadlines:
    """Seconds before a wait counts as a failure."""

    resize: float = 60
    early_resize: float = 300  # before 1.32 one takes up to 100 s to show, and may follow another
    agent: float = 15
    switch: float = 45  # ONOS confirms meters every 10 s and flows every 5 s
    call: float = 5  # one call to ONOS, OVSDB or the core
    api_outage: float = 20
    give_up: float = 3600  # on clearing a target that has left the spec and is out of reach
    core: float = 30  # for subscriptions to be written and sessions to end


@dataclass(frozen=True)
class Context:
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
        """Call it right before every write."""
        if self.stopped.is_set() or not self.is_leader():
            raise NotLeading
