"""The record of the targets that the operator may have changed.

Without the record, a target that leaves the spec while no operator runs could not be found and
cleared. Orders to agents need no record, because each order names its Substrate. The operator keeps
the record on the SliceLedger. A standalone Enforcer has no ledger, so it keeps the record in an
annotation of the Substrate.
"""

import json
import logging
from collections.abc import Callable

from pydantic import Field

from slicebroker.api import kinds
from slicebroker.api.core import Open5gs
from slicebroker.api.fields import Schema
from slicebroker.api.targets import BandwidthTarget, ContainerTarget
from slicebroker.enforcement.context import Context
from slicebroker.enforcement.keys import container_point, switch_key
from slicebroker.kube.client import ApiError
from slicebroker.kube.loop import ReconcileLoop, Result
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)

ANNOTATION = "slicebroker.io/enforced-targets"


class Switch(Schema):
    """A switch in the record, with the name of the resource that it limits."""

    resource: str
    target: BandwidthTarget

    @property
    def key(self) -> str:
        return switch_key(self.resource, self.target)


class AppliedTargets(Schema):
    """The targets that may carry the operator's changes. `older | newer` merges two records."""

    containers: list[ContainerTarget] = Field(default=[])
    switches: list[Switch] = Field(default=[])
    core: Open5gs | None = None

    def __or__(self, newer: "AppliedTargets") -> "AppliedTargets":
        containers = {container_point(c): c for c in (*self.containers, *newer.containers)}
        switches = {switch.key: switch for switch in (*self.switches, *newer.switches)}
        return AppliedTargets(
            containers=[containers[point] for point in sorted(containers)],
            switches=[switches[key] for key in sorted(switches)],
            core=newer.core or self.core,
        )


class AnnotationStore:
    """Keeps the record of targets in an annotation of the Substrate.

    The store reads the annotation once, and then writes it whenever `keep` is given a new record.
    """

    def __init__(self, context: Context, on_loaded: Callable[[], None]) -> None:
        self.found: AppliedTargets | None = None  # an earlier operator's record, once read
        self.complete = False  # False: there was no Substrate to read the record from
        self._context = context
        self._path = kinds.SUBSTRATE.path(context.substrate)
        self._on_loaded = on_loaded
        self._stored = AppliedTargets()
        self._wanted: AppliedTargets | None = None
        self._log_once = LogOnce(log)
        self.loop = ReconcileLoop(
            f"applied targets {context.substrate}", self._step, context.period, clock=context.clock
        )

    def keep(self, wanted: AppliedTargets) -> None:
        """Have this record written to the annotation, in the background."""
        if wanted != self._wanted:
            self._wanted = wanted
            self.loop.wake()

    def _step(self) -> Result:
        try:
            if self.found is None:
                self._load()
            elif (wanted := self._wanted) is not None and wanted != self._stored:
                self._store(wanted)
        except ApiError as error:
            self._log_once.log(f"cannot keep {ANNOTATION} on {self._path}: {error}")
            if self.found is None and error.status == 403:
                self.found = AppliedTargets()
                self._on_loaded()
            return Result.WAITING
        self._log_once.clear()
        return Result.SETTLED

    def _load(self) -> None:
        substrate = self._context.cluster.get(self._path, metadata_only=True)
        noted = (substrate or {}).get("metadata", {}).get("annotations", {}).get(ANNOTATION, "{}")
        try:
            self._stored = AppliedTargets.model_validate(json.loads(noted), extra="ignore")
            self.complete = substrate is not None
        except ValueError:
            log.warning("the annotation %s on %s is damaged", ANNOTATION, self._path)
        self.found = self._stored
        self._on_loaded()

    def _store(self, wanted: AppliedTargets) -> None:
        note = json.dumps(wanted.manifest(), separators=(",", ":"))
        annotations = {ANNOTATION: note if wanted != AppliedTargets() else None}
        self._context.guard()
        try:
            self._context.cluster.patch(self._path, {"metadata": {"annotations": annotations}})
        except ApiError as error:
            if error.status != 404:
                raise
        self._stored = wanted
