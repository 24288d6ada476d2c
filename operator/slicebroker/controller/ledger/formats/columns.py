"""The rows of formats 1 and 2, which releases 0.1 and 0.2 read. This layout is frozen.

A row is a list: [uid, namespace, name, snssai, start, end, {resource: thousandths}, terms, cost].
Format 2 lets a row have a tenth column, an object with any of `steps` ([[start, amounts], ...]),
`replaces` and `replacedBy`. Neither format says what was paid.
"""

from typing import Any

from slicebroker.admission.bookings.reservation import Payment, Reservation, Step
from slicebroker.api.ledger import EXTENDED_FORMAT, LEDGER_FORMAT
from slicebroker.api.parsing import OutsideSchema
from slicebroker.kube.client import Json

_COLUMNS = {LEDGER_FORMAT: 9, EXTENDED_FORMAT: 10}
_EXTRAS = frozenset({"steps", "replaces", "replacedBy"})


def row_of(r: Reservation) -> list[object]:
    """Convert a reservation to a row of format 1 or 2."""
    booking = [r.uid, r.namespace, r.name, r.snssai, r.start, r.end, dict(r.amounts)]
    return [*booking, r.terms, r.paid.cost, *filter(None, [extras_of(r)])]


def extras_of(reservation: Reservation) -> Json:
    """Return a row's tenth column: steps and replacement links. It is empty in format 1."""
    extras = {
        "steps": reservation.steps,
        "replaces": reservation.replaces,
        "replacedBy": reservation.replaced_by,
    }
    return {key: value for key, value in extras.items() if value}


def reservation_of(row: list[Any], version: int) -> Reservation:
    """Parse a row into a reservation. Raises OutsideSchema at an unknown column or field."""
    if len(row) > _COLUMNS[version]:
        raise OutsideSchema(f"a reservation has {len(row)} columns")
    uid, namespace, name, snssai, start, end, amounts, terms, cost, *more = row
    extras = more[0] if more else {}
    if unknown := extras.keys() - _EXTRAS:
        raise OutsideSchema(f"a reservation has {min(unknown)}")
    return Reservation(
        uid,
        namespace,
        name,
        snssai,
        int(start),
        int(end),
        amounts_in(amounts),
        tuple(Step(int(begin), amounts_in(held)) for begin, held in extras.get("steps", ())),
        extras.get("replaces", ""),
        extras.get("replacedBy", ""),
        Payment(0, float(cost)),
        paid_is_unknown=True,
        terms=terms,
    )


def amounts_in(stored: Json) -> dict[str, int]:
    """Parse the stored amounts of a row into integers by resource name."""
    return {resource: int(amount) for resource, amount in stored.items()}
