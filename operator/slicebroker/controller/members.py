"""Works out whose devices belong on which endpoint now. It reads the requests, not the ledger.

The ledger holds no devices. A request's spec cannot change, and a booking ends with its request.
"""

from collections.abc import Mapping

from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.controller.ledger.accounts import FROM_A_BOOKING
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

    def members_of(booking: Reservation) -> Members:
        devices = devices_of(state, requests.get(booking.uid))
        return Members(booking.namespace, booking.snssai, devices)

    slices, tenants = {}, dict[str, set[str]]()
    for uid, held in state.enforceable.items():
        booking = state.as_stored(uid)
        slices[uid] = ActiveSlice(held.snssai, held.amounts, members_of(booking))
        tenants.setdefault(booking.snssai, set()).add(booking.namespace)
    soon = [r for r in reservations.values() if now < r.start < min(r.end, now + lead_seconds + 1)]
    for booking in sorted(soon, key=lambda each: (each.start, each.uid)):
        if booking.uid not in state.unwritten:
            before = tenants.setdefault(booking.snssai, set())
            before.add(booking.namespace)
            if len(before) == 1:
                slices[booking.uid] = ActiveSlice(booking.snssai, {}, members_of(booking))
    return slices


def devices_of(state: SubstrateState, record: CachedObject | None) -> tuple[str, ...] | None:
    """Return the devices that a request names, or that it kept from the slice that it replaced.

    Returns None if they are not known, because a restore lost the request or its decision.
    """
    if record is None:
        return None
    if "devices" in record.spec or "replaces" not in record.spec:
        return tuple(record.spec.get("devices", ()))
    decision = (state.undelivered.get(record.uid, {}) | record.status).get("decision")
    if decision is None or decision.get("message") == FROM_A_BOOKING:
        return None
    return tuple(decision.get("devices", ()))
