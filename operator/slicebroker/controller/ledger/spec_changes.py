"""Checks which edits to a Substrate can be accepted while slices are booked on it."""

from collections.abc import Collection

from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.sizing.catalog import NotReady
from slicebroker.api.parsing import parse_spec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.api.times import format_time
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.errors import BadInput


def substrate_spec(name: str, record: CachedObject | None) -> SubstrateSpec:
    """Parse a cached Substrate's spec. Raises NotReady if the Substrate is missing or invalid."""
    if record is None:
        raise NotReady.for_substrate(name)
    try:
        return parse_spec(SubstrateSpec, record.spec, f"Substrate {name}")
    except BadInput as error:
        raise NotReady("SubstrateInvalid", str(error)) from error


def enforceable(
    name: str, new: SubstrateSpec, old: SubstrateSpec, reservations: Collection[Reservation]
) -> SubstrateSpec:
    """Return the spec to enforce by: `new`, plus the dropped endpoints that slices still hold.

    Raises NotReady if such an endpoint cannot be kept, or if `new` drops a booked resource. Under a
    new name, that resource's capacity would be sold twice.
    """
    offered = {resource.name for resource in new.all_resources}
    if missing := {n for r in reservations for n in r.amounts} - offered:
        holders = [r for r in reservations if min(missing) in r.amounts]
        raise _refusal(name, f"the resource {min(missing)}", holders)
    dropped = {e.snssai for e in old.endpoints} - {e.snssai for e in new.endpoints}
    holders = [r for r in reservations if r.snssai in dropped] if dropped else []
    held = {reservation.snssai for reservation in holders}
    if not held:
        return new
    merged = new.manifest()
    merged["endpoints"] += [e.manifest() for e in old.endpoints if e.snssai in held]
    try:
        return parse_spec(SubstrateSpec, merged)
    except BadInput as error:  # its match went to another endpoint, say
        raise _refusal(name, f"the endpoint {', '.join(sorted(held))}", holders) from error


def _refusal(name: str, what: str, holders: list[Reservation]) -> NotReady:
    """Return the error for a Substrate edit that drops something which is still booked."""
    until = format_time(max(reservation.end for reservation in holders))
    return NotReady(
        "ChangeRefused",
        f"Substrate {name} drops {what}, which is booked until {until}; put it back or wait",
    )
