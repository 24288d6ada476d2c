"""Released classes that need more than a new name, since their work is now divided differently."""

import time
from collections.abc import Callable, Collection, Container, Iterator, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.kinds import Kind
from slicebroker.compat.ledger_state import LedgerManager
from slicebroker.controller import gauges
from slicebroker.controller.ledger.writer import LedgerWriter
from slicebroker.controller.measuring.manager import Measuring
from slicebroker.controller.reconciler import Reconciler
from slicebroker.controller.running.enforcers import Enforcers
from slicebroker.controller.status.updater import StatusUpdater
from slicebroker.controller.status.writer import AsyncWriter
from slicebroker.controller.watch.cache import Cache
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.contract import Enforcing, Verdict
from slicebroker.enforcement.cpu.agents import Agents
from slicebroker.enforcement.cpu.cgroup_limiter import CgroupLimiter
from slicebroker.enforcement.cpu.limiter import CpuClients
from slicebroker.enforcement.cpu.pod_watches import PodWatches
from slicebroker.enforcement.cpu.writer import BackgroundWriter
from slicebroker.kube.client import Cluster
from slicebroker.telemetry.poller import Poller

Caches = Mapping[Kind, Cache]


class Books(LedgerManager):
    """The ledgers together with their enforcers."""

    def __init__(
        self, cluster: Cluster, caches: Caches, new_enforcer: Callable[[str], Enforcing]
    ) -> None:
        super().__init__(cluster, caches)
        self.enforcers = Enforcers(new_enforcer)

    def commit(self) -> list[str]:
        return super().commit() + self.enforcers.sync(self)

    def new_verdicts(self) -> Iterator[str]:
        return iter(self.enforcers.take_verdicts(self))

    def export(self, now: int) -> None:
        gauges.export_ledgers(self, now)

    def stop(self) -> None:
        self.enforcers.stop()

    @property
    def verdicts(self) -> dict[str, Verdict]:
        slices = (item for running in self.running.values() for item in running.slices.items())
        return {uid: each.verdict for uid, each in slices if each.verdict}

    @property
    def healthy(self) -> bool:
        return self.enforcers.healthy


class Reign(Reconciler):
    def __init__(
        self,
        caches: Caches,
        books: Books,
        outbox: AsyncWriter,
        catalog: Catalog,
        may_act: Callable[[], bool],
        keep_finished: int | None,
    ) -> None:
        poller = partial(Poller, cluster=books._cluster, on_poll=lambda: None)
        parts = (books.enforcers, Measuring(caches, catalog, poller), outbox)
        super().__init__(caches, books, *parts, catalog, may_act, keep_finished)


class Commits(LedgerWriter):
    def __init__(self) -> None:
        super().__init__(time)  # as found now: callers patch it


class Orders(CgroupLimiter):
    """It was the method Cgroup and the watch on the agents in one."""

    def __init__(
        self, context: Context, writes: BackgroundWriter, wake: Callable[[], None]
    ) -> None:
        agents = Agents(context, writes, wake)
        super().__init__(CpuClients(context, writes, PodWatches(context, wake), agents))
        self.mirror, self.begin_pass, self.stop = agents.informer, agents.begin_pass, agents.stop

    def send(self, unseen_namespaces: Collection[str]) -> bool:
        return self._agents.send(unseen_namespaces)


class Publisher(StatusUpdater):
    def __init__(self, caches: Caches, books: Books, outbox: AsyncWriter) -> None:
        super().__init__(caches, books, outbox, time)

    def publish(self, scheduler: Any, unsynced: Container[str] = ()) -> None:
        """A caller's own scheduler has its queue under the name `lineup`."""
        if not hasattr(scheduler, "queue"):
            names = ("waiting", "invalid", "answers")
            outcomes = {name: getattr(scheduler, name, {}) for name in names}
            scheduler = SimpleNamespace(queue=scheduler.lineup, **outcomes)
        super().publish(scheduler, unsynced)
