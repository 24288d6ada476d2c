"""The interface between the CPU reconciler and a method of limiting a container."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import ClassVar, Protocol

from slicebroker.api.targets import ContainerTarget
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.cpu.agents import Agents
from slicebroker.enforcement.cpu.pod_watches import PodWatches
from slicebroker.enforcement.cpu.pods import Container, ContainerKey
from slicebroker.enforcement.cpu.writer import BackgroundWriter
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.tracker import Observation
from slicebroker.kube.rbac import Permission


@dataclass(frozen=True)
class CpuClients:
    """The clients that the limiters of one Substrate share."""

    context: Context
    writer: BackgroundWriter
    pods: PodWatches
    agents: Agents


class Limiter(Protocol):
    """Reads and sets containers' CPU limits by one method.

    In each pass, the reconciler calls `prepare`, then `read` and either `set` or `keep` for each
    container, and then `restore`. A limiter reads from watches and writes in the background, so no
    call waits for a container. A subclass need not override the steps that it does not use.
    """

    needs_agent: ClassVar[bool]  # whether the method works only on a node with an agent
    # Whether its changes can be found again only through the record of targets.
    needs_record: ClassVar[bool]

    def __init__(self, clients: CpuClients) -> None: ...

    @staticmethod
    def permissions(target: ContainerTarget) -> Iterable[Permission]:
        """Return the RBAC permissions that the method needs, besides watching the pods."""
        return ()

    def prepare(self, used: bool) -> TargetError | None:
        """Begin a pass. Return the error that keeps the method from working in it, if any.

        `used` says whether any target has this method.
        """
        return None

    def owner(self, container: Container) -> str | None:
        """Return the Substrate that has limited the container by this method, if any."""

    def read(self, container: Container, setting: int | None) -> Observation:
        """Return an observation of the container's limit. `setting` is the desired limit."""

    def set(self, container: Container, limit: int) -> None:
        """Take one step towards this limit. The reconciler calls this again in each pass."""

    def keep(self, container: Container) -> None:
        """Leave the container's limit as it is, for this pass."""
        return

    def restore(
        self,
        targeted: Iterable[Container],
        in_use: Collection[ContainerKey],
        unsynced: Collection[str],
    ) -> bool:
        """Take one step towards restoring each changed container that is not `in_use`.

        Return True once all of them have their original limits. The `targeted` containers are those
        that any target names, which may carry an earlier operator's change. The pods in the
        `unsynced` namespaces are unknown.
        """
        return True
