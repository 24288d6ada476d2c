"""The record of the targets that a Substrate's enforcement has touched, which its ledger stores.

A target enters the record in the commit that allows the first change to it. It leaves the record
once it has been read back as cleared.
"""

import contextlib
import json
import logging
import zlib
from collections.abc import Mapping

from slicebroker.api.kinds import GROUP
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.packing import pack, unpack
from slicebroker.enforcement.applied_targets import ANNOTATION, AppliedTargets
from slicebroker.enforcement.wiring.plan import targets_to_record

log = logging.getLogger(__name__)

TARGETS = f"{GROUP}/touched-targets"  # packed
_ABSORBED = f"{GROUP}/absorbed-targets"  # a checksum of the Substrate's annotation
NOTHING_TOUCHED = {TARGETS: pack(AppliedTargets().manifest())}


def touched_in(records: Mapping[str, str]) -> dict[str, str]:
    """Return only the ledger's records that are about the targets which enforcement has touched."""
    return {key: records[key] for key in (TARGETS, _ABSORBED) if key in records}


class TargetRecord:
    """The targets that enforcement may have changed, as held in memory.

    `spec` is the spec that the stored ledger is enforced by, if it has one.
    """

    def __init__(
        self, records: Mapping[str, str], spec: SubstrateSpec | None, with_slices: bool
    ) -> None:
        self._absorbed = records.get(_ABSORBED, "")
        found = None
        with contextlib.suppress(KeyError, ValueError, zlib.error):
            found = AppliedTargets.model_validate(unpack(records[TARGETS]), extra="ignore")
        self.applied = found or AppliedTargets()
        # Caches for `annotations` and `cover`, which run in every round and seldom change.
        self._packed: tuple[AppliedTargets | None, str] = (None, "")
        self._covered: tuple[SubstrateSpec, bool, AppliedTargets] | None = None
        self._covers: AppliedTargets | None = None  # `applied`, as `cover` last left it
        if spec is not None:  # without a record, any of its targets may have been touched
            self.cover(spec, found is None or with_slices)

    @property
    def annotations(self) -> dict[str, str]:
        """Return the record as it is stored, by the names of its annotations."""
        if self._packed[0] is not self.applied:
            self._packed = (self.applied, pack(self.applied.manifest()))
        return {TARGETS: self._packed[1]} | ({_ABSORBED: self._absorbed} if self._absorbed else {})

    def cover(self, spec: SubstrateSpec, with_slices: bool) -> None:
        """Add to the record every target that enforcing `spec` can change."""
        if not self._covered or self._covered[0] is not spec or self._covered[1] != with_slices:
            self._covered = (spec, with_slices, targets_to_record(spec, with_slices))
            self._covers = None
        if self._covers is not self.applied:
            self._covers = self.applied = self.applied | self._covered[2]

    def absorb(self, noted: str) -> None:
        """Add the targets that release 0.1 noted in the Substrate's annotation, once."""
        checksum = f"{zlib.crc32(noted.encode()):08x}"
        if noted and checksum != self._absorbed:
            self._absorbed = checksum
            try:
                self.applied |= AppliedTargets.model_validate(json.loads(noted), extra="ignore")
            except ValueError:
                log.warning("A Substrate's annotation %s is damaged", ANNOTATION)
