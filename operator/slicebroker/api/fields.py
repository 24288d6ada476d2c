"""Field types that the resources share.

Each type carries both its check in Python and its schema for the API server, so that a file
and a cluster accept the same input. Objects are built from their manifest form: give a quantity
as "1800m" and a duration as "30m", and read them back as whole numbers.
"""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    Strict,
    WithJsonSchema,
)
from pydantic.alias_generators import to_camel

from slicebroker.api import quantity, snssai, times


class Schema(BaseModel):
    """The base of every part of a resource: camelCase, immutable, no unknown fields."""

    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        serialize_by_alias=True,
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        validate_default=True,
        use_attribute_docstrings=True,
    )

    def manifest(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)


def written(default: object) -> Any:
    """A field whose default is given as a manifest would write it, such as "1m"."""
    return Field(default=default)


def rules(*pairs: tuple[str, str]) -> dict[str, Any]:
    """CEL rules for the API server, as (rule, message) pairs."""
    return {"x-kubernetes-validations": [{"rule": r, "message": m} for r, m in pairs]}


def keyed_by(key: str) -> dict[str, Any]:
    """Marks a list whose items must differ in `key`."""
    return {"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": [key]}


def require_unique(values: list[Any], what: str) -> None:
    repeated = next((value for value in values if values.count(value) > 1), None)
    if repeated is not None:
        raise ValueError(f"{what} {repeated} appears twice")


def _positive_quantity(value: object) -> int:
    amount = quantity.parse_quantity(value)
    if amount == 0:
        raise ValueError("must be more than zero")
    return amount


def _matching(pattern: str, form: str, longest: int) -> Callable[[object], str]:
    def check(value: object) -> str:
        if not isinstance(value, str):
            raise ValueError(f"YAML read this as {str(value)[:40]}, not as text; quote it")
        if len(value) > longest or not re.fullmatch(pattern, value):
            if "IPv4" in form and value.count(":") > 1:
                raise ValueError(f"{value[:70]!r} is IPv6, and only {form} is supported")
            raise ValueError(f"{value[:70]!r} is not {form}, of at most {longest} characters")
        return value

    return check


def text(pattern: str, form: str, longest: int) -> tuple[PlainValidator, WithJsonSchema]:
    """Annotations for a string of a given form."""
    schema = {"type": "string", "pattern": pattern, "maxLength": longest}
    return PlainValidator(_matching(pattern, form, longest)), WithJsonSchema(schema)


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


# This rule refuses zero in words, where a pattern would show a regular expression. The API server
# finds a rule with `matches` or `isQuantity` too costly, so the operator names a zero such as 00.
IS_NOT_ZERO = "!(self in ['0', '0.0', '0m', '0k', '0M', '0G', '0T', '0Ki', '0Mi', '0Gi'])"
INT_OR_STRING = {"x-kubernetes-int-or-string": True}
LABEL = "[a-z0-9]([-a-z0-9]*[a-z0-9])?"

Number = Annotated[float, Strict()]
Money = Annotated[Number, Field(ge=0, le=1e12)]
Count = Annotated[int, Strict(), BeforeValidator(_whole)]
Label = Annotated[str, *text(f"^{LABEL}$", "a name in lower case, digits and hyphens", 63)]
Name = Annotated[str, *text(f"^{LABEL}([.]{LABEL})*$", "a name of a Kubernetes object", 253)]
Namespaces = Annotated[tuple[Label, ...], Field(max_length=256)]

Quantity = Annotated[
    int,
    PlainValidator(quantity.parse_quantity),
    PlainSerializer(quantity.format_quantity),
    WithJsonSchema(INT_OR_STRING | {"pattern": quantity.PATTERN, "minimum": 0}),
]
PositiveQuantity = Annotated[
    int,
    PlainValidator(_positive_quantity),
    PlainSerializer(quantity.format_quantity),
    WithJsonSchema(
        INT_OR_STRING
        | {"pattern": quantity.PATTERN, "minimum": 1}
        | rules((IS_NOT_ZERO, "must be a quantity above zero, such as 2, 1800m or 25M"))
    ),
]
Duration = Annotated[
    int,
    PlainValidator(times.parse_duration),
    PlainSerializer(times.format_duration),
    WithJsonSchema(
        {"type": "string", "maxLength": 60}
        | rules(
            (
                f"self.matches('{times.DURATION_PATTERN}') && self.matches('[1-9]')",
                "must be a duration longer than zero, such as 90s, 30m or 1h30m",
            )
        )
    ),
]
Offset = Annotated[  # a duration that may be zero
    int,
    PlainValidator(times.parse_offset),
    PlainSerializer(times.format_duration),
    WithJsonSchema(
        {"type": "string", "maxLength": 60}
        | rules(
            (f"self.matches('{times.DURATION_PATTERN}')", "must be a duration such as 0s or 1h30m")
        )
    ),
]
Time = Annotated[
    int,
    PlainValidator(times.parse_time),
    PlainSerializer(times.format_time),
    WithJsonSchema({"type": "string", "format": "date-time", "maxLength": 40}),
]
# The format date-time accepts text that CEL then cannot read, and no status could be written.
GivenTime = Annotated[
    Time,
    WithJsonSchema(
        {"type": "string", "maxLength": 40}
        | rules(
            (
                f"self.matches('{times.TIME_PATTERN}')",
                f"must be {times.TIME_FORM}, with its time zone",
            )
        )
    ),
]
Snssai = Annotated[
    str,
    PlainValidator(snssai.parse_snssai),
    WithJsonSchema(
        {"type": "string", "maxLength": snssai.LONGEST}
        | rules((f"self.matches('{snssai.PATTERN}')", f"must be {snssai.FORM}"))
    ),
]


class Condition(Schema):
    """One aspect of the current state."""

    type: str
    """Which aspect this is."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: str
    """Why, in one word."""
    message: str
    """Why, in a sentence."""
    last_transition_time: Time
    """When the status last changed."""
    observed_generation: int | None = None
    """The generation of the spec that was looked at."""


Conditions = Annotated[tuple[Condition, ...], Field(json_schema_extra=keyed_by("type"))]
