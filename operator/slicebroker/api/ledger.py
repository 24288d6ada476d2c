"""SliceLedger: the stored form of one Substrate's reservations."""

from typing import Annotated

from pydantic import Field

from slicebroker.api.fields import Schema

LEDGER_FORMAT = 1
EXTENDED_FORMAT = 2  # format 1, while it holds a profile or a replacement
NAMED_FORMAT = 3


class LedgerSpec(Schema):
    """The reservations of the Substrate of the same name. Only the operator writes it.

    It is all spec, because a restore from a backup drops a status.
    """

    format_version: int
    """The version of this format. An operator leaves a newer one alone."""
    written_as: str = ""
    """The UID of this object when it was last written. Another UID shows a restore."""
    written_generation: int = 0
    """Its generation after that write. Another shows that someone else has written it."""
    reservations: int = 0
    """The number of reservations."""
    time_floor: int = 0
    """The latest start or end that has passed, in seconds since 1970."""
    substrate: str = ""
    """The Substrate that the reservations are enforced by, packed."""
    pages: Annotated[
        dict[str, str], Field(json_schema_extra={"x-kubernetes-map-type": "atomic"})
    ] = Field(default={})
    """The reservations, packed in pages. From format 3, also the accounts, boosts and targets."""
    undelivered: str = ""
    """Decisions that may not have reached their request's status yet, packed."""
    policy_state: str = ""
    """What the price policy has learned, packed."""
