"""Works out the start that a request asks for, and checks that its period can be sold."""

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.sizing.offering import Request
from slicebroker.api.times import format_duration, format_time

START_GRACE = 60  # seconds that a start may lie before the request's creation: clocks differ


def asked_start(request: Request, old: Reservation | None, now: int) -> int:
    """Return the first start time to try for a request.

    Without a startTime, that is now, or the start of the replaced slice `old` if that is later.
    """
    start, latest = request.spec.start_time, request.spec.latest_start_time
    if start is None:
        return max(now, old.start) if old else now
    return start if latest is None else max(start, min(latest, now))


def period_fault(
    ledger: Ledger, request: Request, old: Reservation | None, start: int, now: int
) -> str | None:
    """Return why the requested period cannot be sold, or None if it can.

    `old` is the slice that the request takes over from. A booking that is moved is not passed.
    """
    substrate, duration = ledger.substrate, request.spec.duration
    latest = request.spec.latest_start_time
    # If the start passed while the request waited for the operator, the rest of the period is sold.
    past = min(request.created, now) - START_GRACE
    if duration > substrate.max_duration:
        remedy = f"; end by {format_time(start + substrate.max_duration)}" if old else ""
        return (
            f"spec.duration: {format_duration(duration)} is above the longest stay, "
            f"{format_duration(substrate.max_duration)}{remedy}"
        )
    if latest is not None and latest < now - START_GRACE:
        return _at("latestStartTime", latest, f"is in the past; it is {format_time(now)}")
    if latest is not None and start > max(latest, now):
        return _at("latestStartTime", latest, f"is before the start, {format_time(start)}")
    if start < past or start + duration <= now:
        return _at("startTime", start, f"is in the past; it is {format_time(now)}")
    if start > now + substrate.booking_horizon:
        horizon = format_duration(substrate.booking_horizon)
        last = format_time(now + substrate.booking_horizon)
        return _at(
            "startTime", start, f"is beyond the booking horizon of {horizon}; start by {last}"
        )
    if old and start > old.end:
        return _at("startTime", start, f"leaves a gap: {old.name} ends at {format_time(old.end)}")
    return None


def _at(field: str, moment: int, fault: str) -> str:
    """Format an error message about a time field of the spec."""
    return f"spec.{field}: {format_time(moment)} {fault}"
