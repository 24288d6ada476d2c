"""Methods of release 0.2 whose work is no longer done, or is done another way."""

import contextlib
from collections.abc import Iterator

from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.bookings.reservation import Reservation
from slicebroker.admission.placing.placement import Placement
from slicebroker.admission.pricing.price_search import Search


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


def after_refusal(self: Search, now: float, fullness: float) -> Search:
    """Return the search as it is: a refusal no longer moves a price."""
    return self
