"""Counts what a namespace has spent this month, and how many free changes it has made."""

from decimal import Decimal
from typing import NamedTuple

from slicebroker.api.times import month_of


class Spending(NamedTuple):
    """One namespace's figures for the latest month in which it had any."""

    month: str = ""
    charged: Decimal = Decimal(0)  # after credits and refunds
    free_changes: int = 0  # refundable bookings that it cancelled or moved
    series: str = ""  # the latest series that it cancelled a booking of

    def at(self, now: int) -> "Spending":
        """Return the figures for the month of `now`, which start at zero."""
        month = month_of(now)
        return self if self.month == month else Spending(month)

    def plus(
        self, now: int, amount: Decimal, free_changes: int = 0, series: str = ""
    ) -> "Spending":
        """Return the figures with a charge added, or a refund if the amount is negative.

        The cancellations of one series count as a single change.
        """
        month, charged, changes, latest = self.at(now)
        changes += 0 if series and series == latest else free_changes
        return Spending(month, charged + amount, changes, series or latest)
