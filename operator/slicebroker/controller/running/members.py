"""Works out whose devices belong on which endpoint now.

The ledger holds no devices, so they come from the requests. A request's spec and decision cannot
change, and a reservation ends with its request.
"""

from collections.abc import Mapping

from slicebroker.admission.answers.status import is_reconstructed
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.controller.ledger.snapshot import Snapshot
from slicebroker.controller.running.slices import RunningSlices
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.enforcement.contract import ActiveSlice, Members


def with_members(
    running: RunningSlices, requests: Mapping[str, CachedObject], lead_seconds: int
) -> dict[str, ActiveSlice]:
    """Return the running slices with their devices, and those that start soon with no amounts.

    A slice gets its devices early only if no other tenant holds the endpoint before it. Otherwise
    they could use what that tenant has paid for.
    """
    snapshot, now = running.snapshot, running.now

    def members_of(booking: Reservation) -> Members:
        devices = devices_of(snapshot, requests.get(booking.uid))
        return Members(booking.namespace, booking.snssai, devices)

    slices, tenants = {}, dict[str, set[str]]()
    for uid, each in running.slices.items():
        slices[uid] = ActiveSlice(each.step.snssai, each.step.amounts, members_of(each.booking))
        tenants.setdefault(each.booking.snssai, set()).add(each.booking.namespace)
    bookings = snapshot.ledger.reservations.values()
    soon = [r for r in bookings if now < r.start < min(r.end, now + lead_seconds + 1)]
    for booking in sorted(soon, key=lambda each: (each.start, each.uid)):
        before = tenants.setdefault(booking.snssai, set())
        before.add(booking.namespace)
        if len(before) == 1:
            slices[booking.uid] = ActiveSlice(booking.snssai, {}, members_of(booking))
    return slices


def devices_of(snapshot: Snapshot, record: CachedObject | None) -> tuple[str, ...] | None:
    """Return the devices that a request names, or that it kept from the slice that it replaced.

    Returns None if they are not known, because a restore lost the request or its decision.
    """
    if record is None:
        return None
    named = record.spec_field("devices")
    if named is not None or not record.spec_field("replaces"):
        return tuple(named or ())
    decision = snapshot.decision_on(record)
    if decision is None or is_reconstructed(decision):
        return None
    return tuple(decision.get("devices", ()))
