"""Packs a ledger's reservations into pages, so that a commit packs only those that changed."""

import zlib
from collections.abc import Mapping

from slicebroker.admission.bookings.reservation import Reservation, changed_uids
from slicebroker.api.ledger import EXTENDED_FORMAT, LEDGER_FORMAT, NAMED_FORMAT
from slicebroker.controller.ledger.formats import columns, named
from slicebroker.controller.ledger.packing import pack

_PAGES = 32


class PagePacker:
    """Packs reservations into pages, and repacks only the pages that changed.

    It uses format 3 if `with_names`, and otherwise the oldest format that can hold the rows.
    """

    def __init__(self, with_names: bool) -> None:
        self.with_names = with_names
        self._reservations: Mapping[str, Reservation] = {}
        self._pages: list[dict[str, Reservation]] = [{} for _ in range(_PAGES)]
        self._packed: dict[str, str] = {}

    def pack(self, reservations: Mapping[str, Reservation]) -> tuple[int, dict[str, str]]:
        """Pack the reservations. Return the format version, and the pages for `spec.pages`.

        `reservations` must not change afterwards, since the next call is compared with it.
        """
        outdated = set()
        for uid in sorted(changed_uids(self._reservations, reservations)):
            outdated.add(number := zlib.crc32(uid.encode()) % _PAGES)
            if uid in reservations:
                self._pages[number][uid] = reservations[uid]
            else:
                del self._pages[number][uid]
        self._reservations = reservations
        prefix, row_of = (named.BOOKINGS, named.row_of) if self.with_names else ("", columns.row_of)
        for number in outdated:
            self._packed[f"{prefix}{number}"] = pack(
                list(map(row_of, self._pages[number].values()))
            )
        pages = {name: text for name, text in self._packed.items() if text}
        if self.with_names:
            return NAMED_FORMAT, pages
        extended = any(r.steps or r.replaces or r.replaced_by for r in reservations.values())
        return EXTENDED_FORMAT if extended else LEDGER_FORMAT, pages
