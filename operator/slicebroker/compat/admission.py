"""Methods of release 0.2 that changed a ledger for the length of a `with` block."""

import contextlib
from collections.abc import Iterator

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.placing.placement import Placement


@contextlib.contextmanager
def leaving_out(self: Ledger, reservation: Reservation) -> Iterator[None]:
    """Make the ledger look like `Ledger.without` inside the block."""
    before = vars(self).copy()
    vars(self).update(vars(self.without(reservation).copy()))
    try:
        yield
    finally:
        vars(self).update(before)


def view(self: Placement) -> contextlib.AbstractContextManager[None]:
    """Do nothing: a placement now always leaves the replaced slice out."""
    return contextlib.nullcontext()
