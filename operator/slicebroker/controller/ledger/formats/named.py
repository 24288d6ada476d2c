"""Format 3, in which every section and every field of a row has a name.

`spec.pages` holds the sections. `bookings-0` to `bookings-31` are lists of rows. The others are the
records that formats 1 and 2 keep in annotations: `accounts`, `boosts`, `touched-targets` and
`absorbed-targets`. A section or a field that this release does not know makes it leave the ledger
alone, since it might hold capacity or money.
"""

from slicebroker.admission.bookings.reservation import Contract, Ending, Payment, Reservation, Step
from slicebroker.api.kinds import GROUP
from slicebroker.api.parsing import OutsideSchema
from slicebroker.controller.ledger.formats.columns import amounts_in, extras_of
from slicebroker.kube.client import Json

BOOKINGS = "bookings-"  # followed by the page's number
# The name of each record's section, by the name of its annotation in formats 1 and 2.
RECORDS = {
    f"{GROUP}/{name}": name
    for name in ("accounts", "boosts", "touched-targets", "absorbed-targets")
}
_FIELDS = frozenset(
    {"uid", "namespace", "name", "snssai", "start", "end", "amounts", "terms", "cost", "paid"}
    | {"steps", "replaces", "replacedBy", "sale", "refundableUntil", "priceFactor"}
    | {"priority", "preemptible", "ending", "released"}
)


def row_of(reservation: Reservation) -> Json:
    """Convert a reservation to a row of format 3."""
    contract = reservation.contract
    rare = {
        "priority": contract.priority,
        "preemptible": contract.preemptible,
        "ending": reservation.ending and reservation.ending._asdict(),
        "released": reservation.released,
    }
    return {
        "uid": reservation.uid,
        "namespace": reservation.namespace,
        "name": reservation.name,
        "snssai": reservation.snssai,
        "start": reservation.start,
        "end": reservation.end,
        "amounts": dict(reservation.amounts),
        "terms": reservation.terms,
        "cost": reservation.paid.cost,
        # Only a reservation from an older format whose request is yet to be restored lacks this.
        **({} if reservation.paid_is_unknown else {"paid": reservation.paid.amount}),
        **({"sale": contract.sale_id} if contract.sale_id else {}),
        **({"refundableUntil": contract.refundable_until} if contract.refundable_until else {}),
        **({} if contract.price_factor == 1 else {"priceFactor": contract.price_factor}),
        **{name: value for name, value in rare.items() if value},
        **extras_of(reservation),
    }


def reservation_of(row: Json) -> Reservation:
    """Parse a row into a reservation. Raises OutsideSchema at a field of a newer release."""
    if unknown := row.keys() - _FIELDS:
        raise OutsideSchema(f"a reservation has {min(unknown)}")
    return Reservation(
        row["uid"],
        row["namespace"],
        row["name"],
        row["snssai"],
        int(row["start"]),
        int(row["end"]),
        amounts_in(row["amounts"]),
        tuple(Step(int(begin), amounts_in(held)) for begin, held in row.get("steps", ())),
        row.get("replaces", ""),
        row.get("replacedBy", ""),
        Payment(float(row.get("paid", 0)), float(row["cost"])),
        contract=Contract(
            str(row.get("sale", "")),
            int(row.get("refundableUntil", 0)),
            float(row.get("priceFactor", 1)),
            int(row.get("priority", 0)),
            bool(row.get("preemptible")),
        ),
        ending=Ending(**row["ending"]) if "ending" in row else None,
        released=bool(row.get("released")),
        paid_is_unknown="paid" not in row,
        terms=row["terms"],
    )


def pages_in(sections: dict[str, str]) -> list[str]:
    """Return the packed pages of reservations. Raises OutsideSchema at an unknown section."""
    for name in sorted(sections):
        if not name.startswith(BOOKINGS) and name not in RECORDS.values():
            raise OutsideSchema(f"it has a section {name}")
    return [packed for name, packed in sections.items() if name.startswith(BOOKINGS)]
