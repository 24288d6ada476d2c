"""Works out whose devices belong on which endpoint now. It reads the requests, not the ledger.

The ledger holds no devices. A request's spec cannot change, and a booking ends with its request.
"""

from collections.abc import Mapping

from slicebroker.admission.reservation import Reservation
from slicebroker.controller.ledger.state import SubstrateState
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.contract import ActiveSlice, Members


def with_members(
    state: SubstrateState, requests: Mapping[str, CachedObject], lead_seconds: int
) -> dict[str, ActiveSlice]:
    """Return the enforceable slices with their devices, and those that start soon with no amounts.

    A slice gets its devices early only if no other tenant holds the endpoint before it. Otherwise
    they could use what that tenant has paid for.
    """
    reservations, now = state.ledger.reservations, state.now
    by_name: dict[tuple[str, str], CachedObject] = {}

    def members_of(booking: Reservation) -> Members:
        record = requests.get(booking.uid)
        if record and "replaces" in record.spec and "devices" not in record.spec and not by_name:
            by_name.update(((each.namespace, each.name), each) for each in requests.values())
        return Members(booking.namespace, booking.snssai, _devices_of(record, by_name))

    slices, tenants = {}, dict[str, set[str]]()
    for uid, held in state.enforceable.items():
        if booking := reservations.get(uid):
            held = ActiveSlice(held.snssai, held.amounts, members_of(booking))
            tenants.setdefault(booking.snssai, set()).add(booking.namespace)
        slices[uid] = held
    soon = [r for r in reservations.values() if now < r.start < min(r.end, now + lead_seconds + 1)]
    for booking in sorted(soon, key=lambda each: (each.start, each.uid)):
        if booking.uid not in state.unwritten:
            before = tenants.setdefault(booking.snssai, set())
            before.add(booking.namespace)
            if len(before) == 1:
                slices[booking.uid] = ActiveSlice(booking.snssai, {}, members_of(booking))
    return slices


def _devices_of(
    record: CachedObject | None, by_name: Mapping[tuple[str, str], CachedObject]
) -> tuple[str, ...] | None:
    """Return the request's devices. A replacement that names none has those of the old slice.

    Returns None if the request that names them is not there, such as during a restore.
    """
    visited = set()
    while record and record.uid not in visited:
        if "devices" in record.spec or "replaces" not in record.spec:
            return tuple(record.spec.get("devices", ()))
        visited.add(record.uid)
        record = by_name.get((record.namespace, record.spec["replaces"]))
    return None
