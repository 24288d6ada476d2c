"""SliceJournal and SliceStatement: pages of the dated lines that make up a tenant's bill."""

from decimal import Decimal
from enum import StrEnum
from typing import Annotated

from pydantic import Field, PlainSerializer, WithJsonSchema

from slicebroker.api.fields import Label, Name, Schema, Time
from slicebroker.api.kinds import GROUP

NAMESPACE_LABEL = f"{GROUP}/namespace"  # of a page: whose lines it holds
# An administrator asks for a credit by an annotation on the Substrate: this, and then an ID.
CREDIT_ORDER = f"credit.{GROUP}/"

# Text, because a binary fraction would not add up exactly.
Amount = Annotated[Decimal, PlainSerializer(str), WithJsonSchema({"type": "string"})]


class LineType(StrEnum):
    CHARGE = "Charge"
    CREDIT = "Credit"
    REFUND = "Refund"
    OPENING_BALANCE = "OpeningBalance"


class Line(Schema):
    """One charge, credit or refund."""

    id: str
    """Identifies the line, so that it is written only once."""
    time: Time
    """When it was charged, credited or refunded."""
    type: LineType
    """OpeningBalance is the sum of earlier charges that have no lines of their own."""
    amount: Amount
    """What the tenant owes for it. A credit or a refund is negative."""
    slice: str = ""
    """The name of the SliceRequest."""
    description: str = ""
    """What it is for."""
    slices: int = Field(default_factory=int)
    """How many admitted slices it stands for."""


class PageSpec(Schema):
    """Some of the lines of one namespace on one Substrate in one month. The operator writes it."""

    substrate: str
    """The Substrate."""
    namespace: str
    """The namespace that the lines are for."""
    month: str
    """The calendar month in UTC, such as 2027-01."""
    page: int
    """The page's number within the month, from 1."""
    lines: Annotated[
        tuple[Line, ...], Field(json_schema_extra={"x-kubernetes-list-type": "atomic"})
    ]
    """The lines, in the order in which they were written."""


class CreditOrder(Schema):
    """A credit that an administrator gives by hand."""

    namespace: Label
    amount: Annotated[Amount, Field(gt=0, le=10**15, decimal_places=6)]
    reason: Annotated[str, Field(min_length=1, max_length=200)]
    slice: Name | None = None
    take_back: bool = False  # it undoes an earlier credit, and so adds to the bill
