"""The record of a Substrate's touched targets, in annotations of its SliceLedger.

A target enters it in the commit that allows the first change to it, and leaves it once it has
been read back as cleared.
"""

import contextlib
import json
import logging
import zlib

from slicebroker.api.kinds import GROUP
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.ledger.format import Contents, pack, unpack
from slicebroker.controller.ledger.store import StoredLedger
from slicebroker.enforcement.applied_targets import ANNOTATION, AppliedTargets
from slicebroker.enforcement.wiring.plan import targets_to_record

log = logging.getLogger(__name__)

TARGETS = f"{GROUP}/touched-targets"  # packed
_ABSORBED = f"{GROUP}/absorbed-targets"  # a checksum of the Substrate's annotation


class TargetRecord:
    def __init__(self, stored: StoredLedger, contents: Contents) -> None:
        self._absorbed = stored.annotations.get(_ABSORBED, "")
        self._covered: tuple[SubstrateSpec | None, bool, AppliedTargets] = (
            None,
            False,
            AppliedTargets(),
        )
        found = None
        with contextlib.suppress(KeyError, ValueError, zlib.error):
            found = AppliedTargets.model_validate(
                unpack(stored.annotations[TARGETS]), extra="ignore"
            )
        self.applied = found or AppliedTargets()
        if contents.substrate is not None and not stored.retired:
            # Without a record, any target of the stored spec may have been touched.
            self.cover(contents.substrate, found is None or bool(contents.entries))

    @property
    def annotations(self) -> dict[str, str]:
        absorbed = {_ABSORBED: self._absorbed} if self._absorbed else {}
        return {TARGETS: pack(self.applied.manifest())} | absorbed

    def is_stored(self, stored: StoredLedger) -> bool:
        return self.annotations.items() <= stored.annotations.items()

    def cover(self, spec: SubstrateSpec, with_slices: bool) -> None:
        """Add whatever enforcing `spec` can change."""
        if self._covered[0] is not spec or self._covered[1] != with_slices:
            self._covered = (spec, with_slices, targets_to_record(spec, with_slices))
        self.applied |= self._covered[2]

    def absorb(self, noted: str) -> None:
        """Add what an older release noted on the Substrate, once."""
        checksum = f"{zlib.crc32(noted.encode()):08x}"
        if noted and checksum != self._absorbed:
            self._absorbed = checksum
            try:
                self.applied |= AppliedTargets.model_validate(json.loads(noted), extra="ignore")
            except ValueError:
                log.warning("A Substrate's annotation %s is damaged", ANNOTATION)
