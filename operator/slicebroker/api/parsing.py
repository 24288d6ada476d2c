"""Turns a manifest into a typed spec, or into messages that name each field and its fault."""

import difflib
import typing
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from slicebroker.api.fields import Schema
from slicebroker.errors import BadInput
from slicebroker.text import printable

S = TypeVar("S", bound=Schema)
_MOST_FAULTS = 10
_PATTERNED = ("snssai", "sliceClass")  # their validators check no more than the CRD's patterns


class OutsideSchema(BadInput):
    """The spec breaks this release's CRD, as by an unknown field or choice.

    If an API server stored it all the same, it has the CRD of another release.
    """


def parse_spec(schema: type[S], spec: object, place: str = "") -> S:
    """Return `spec` as a `schema`, or raise BadInput with a line for each fault.

    Each line starts with `place`.
    """
    if excess := _excess(schema, spec):
        raise OutsideSchema(f"{place}: spec{excess}" if place else f"spec{excess}")
    try:
        return schema.model_validate(spec, by_name=False)
    except ValidationError as error:
        faults = error.errors()
        # A list whose items are all at fault is also reported as empty, which would mislead.
        faults = [f for f in faults if f["type"] != "too_short" or not f["input"]] or faults
        lines = [f"{_path(f)}: {_cause(schema, f)}" for f in faults[:_MOST_FAULTS]]
        kind = OutsideSchema if any(map(_breaks_the_crd, faults)) else BadInput
        raise kind("\n".join(f"{place}: {x}" if place else x for x in lines)) from None


def unknown_field(name: object, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(str(name)[:60], known, 1)
    hint = f"did you mean {close[0]}?" if close else f"known are {', '.join(known)}"
    return f"unknown field; {hint}"


def field_names(schema: type[Schema]) -> set[str]:
    """At every depth."""
    fields = schema.model_fields
    inner = (field_names(s) for field in fields.values() for s in _schemas_in(field.annotation))
    return {field.alias or name for name, field in fields.items()}.union(*inner)


def _excess(schema: type[Schema], given: object) -> str | None:
    """Return the path and the fault of the first list or mapping that has too many items, if any.

    pydantic would report a fault for each item, at about 1 kB each.
    """
    if not isinstance(given, dict):
        return None
    shapes = _shapes(schema)
    if len(given) > len(shapes) + _MOST_FAULTS and schema.model_config["extra"] == "forbid":
        key = next(key for key in given if key not in shapes)
        return f".{printable(str(key), 60)}: {unknown_field(key, list(shapes))}"
    for key, value in given.items():
        if not isinstance(value, (list, dict)) or key not in shapes:
            continue
        most, inner = shapes[key]
        if most is not None and len(value) > most:
            return f".{key}: may have at most {most} items"
        if inner and (fault := _excess(inner, value)):
            return f".{key}{fault}"
        if inner and isinstance(value, list):
            for index, item in enumerate(value):
                if fault := _excess(inner, item):
                    return f".{key}[{index}]{fault}"
    return None


@cache
def _shapes(schema: type[Schema]) -> dict[str, tuple[int | None, type[Schema] | None]]:
    """Return for each field the most items that it may have, and the schema of what it holds."""
    return {
        field.alias or name: (
            next(_max_lengths([field, field.annotation]), None),
            next(_schemas_in(field.annotation), None),
        )
        for name, field in schema.model_fields.items()
    }


def _max_lengths(annotations: Iterable[Any]) -> Iterator[int]:
    """Yield the `max_length` of fields and of their optional forms, but not of their items."""
    for each in annotations:
        if isinstance(each, FieldInfo):
            yield from (rule.max_length for rule in each.metadata if hasattr(rule, "max_length"))
        elif typing.get_origin(each) not in (tuple, list, dict):
            yield from _max_lengths(typing.get_args(each))


def _breaks_the_crd(fault: ErrorDetails) -> bool:
    """The checks that a CRD cannot make are all validators of ours."""
    return fault["type"] != "value_error" or any(step in _PATTERNED for step in fault["loc"])


def _path(fault: ErrorDetails) -> str:
    steps = (f"[{s}]" if isinstance(s, int) else f".{printable(s, 60)}" for s in fault["loc"])
    return "spec" + "".join(steps)


def _cause(schema: type[Schema], fault: ErrorDetails) -> str:
    match fault["type"]:
        case "missing":
            return "is required"
        case "extra_forbidden":
            return unknown_field(fault["loc"][-1], _fields_at(schema, fault["loc"][:-1]))
        case "value_error":
            return printable(str(fault["ctx"]["error"]))
        case "model_type" | "dict_type":
            return "must be a mapping of fields"
        case "tuple_type":
            return "must be a list"
        case "too_long":
            return f"may have at most {fault['ctx']['max_length']} items"
        case "too_short":
            return "must not be empty"
    rule = fault["msg"].replace("Input should", "must")
    given = fault["input"]
    return rule if isinstance(given, dict | list) else f"{rule}, not {repr(given)[:40]}"


def _fields_at(schema: type[Schema], location: tuple[int | str, ...]) -> list[str]:
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    steps = [step for step in location if isinstance(step, str)]
    if not steps:
        return list(fields)
    return _fields_at(next(_schemas_in(fields[steps[0]].annotation)), tuple(steps[1:]))


def _schemas_in(annotation: Any) -> Iterator[type[Schema]]:
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _schemas_in(argument)
