"""Generates the resource reference, in Markdown, from the same schemas as the CRDs."""

import json
from collections.abc import Iterator

from slicebroker.api import kinds
from slicebroker.api.crds import DEFINITIONS, Definition, Json, schema_of, spec_schema
from slicebroker.api.times import TIME_PATTERN


def reference() -> str:
    head = (
        "# Resource reference\n\n"
        f"All resources are in `{kinds.API_VERSION}`. `make generate` writes this page from the "
        "typed API,\nand `kubectl explain` shows the same. A quantity is written as in Kubernetes: "
        '`2`, `1800m`, `25M`, `"0.5"`.\nThe API server takes a fraction only in quotes.\n'
    )
    return "\n".join([head, *map(_section, DEFINITIONS)])


def _section(definition: Definition) -> str:
    scope = "Namespaced." if definition.kind.namespaced else "Cluster-scoped."
    short = ", ".join(f"`{name}`" for name in definition.short_names)
    lines = [
        f"## {definition.kind.name}\n",
        f"{definition.description} {scope}" + (f" Short: {short}." if short else "") + "\n",
        "| Field | Type | Meaning |",
        "|---|---|---|",
    ]
    described: dict[str, str] = {}
    first = next(d for d in DEFINITIONS if issubclass(definition.spec, d.spec))
    if first is definition:
        lines += _rows("spec", schema_of(definition.spec), described)
    else:
        differences = "" if first.spec is definition.spec else f" {definition.spec.__doc__}"
        lines.append(f"| `spec` | object | As in a {first.kind.name}.{differences} |")
        own, shared = spec_schema(definition)["properties"], spec_schema(first)["properties"]
        added = {name: field for name, field in own.items() if name not in shared}
        lines += _rows("spec", {"properties": added}, described)
    if definition.status is not None:
        lines += _rows("status", schema_of(definition.status, defaults=False), described)
    return "\n".join(lines) + "\n"


def _rows(path: str, schema: Json, described: dict[str, str]) -> Iterator[str]:
    for name, field in schema.get("properties", {}).items():
        notes = [field.get("description", "")]
        if name in schema.get("required", ()) and path.startswith("spec"):
            notes.append("Required.")
        if field.get("default", {}) != {} and "properties" not in field:
            notes.append(f"Default `{json.dumps(field['default']).strip(chr(34))}`.")
        inner = field.get("items", field)
        inner_path = f"{path}.{name}" + ("[]" if "items" in field else "")
        fields = ",".join(inner.get("properties", ()))
        repeated = fields and described.setdefault(fields, inner_path) != inner_path
        if repeated:
            notes.append(f"Fields as in `{described[fields]}`.")
        meaning = " ".join(notes).replace("|", "\\|")
        yield f"| `{path}.{name}` | {_type(field)} | {meaning} |"
        if not repeated:
            yield from _rows(inner_path, inner, described)


def _type(field: Json) -> str:
    if "enum" in field:
        return ", ".join(f"`{value}`" for value in field["enum"])
    if "items" in field:
        return "list"
    if "additionalProperties" in field:
        return f"map to {_type(field['additionalProperties'])}"
    if field.get("format") == "date-time" or TIME_PATTERN in str(field):
        return "time"
    return str(field.get("type", "quantity"))
