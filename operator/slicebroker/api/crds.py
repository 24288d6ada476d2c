"""Generates the CustomResourceDefinitions from the typed resources."""

from dataclasses import dataclass
from typing import Any

import yaml

from slicebroker.api import kinds
from slicebroker.api.agent import AgentSpec, AgentStatus
from slicebroker.api.billing import PageSpec
from slicebroker.api.fields import Schema, rules
from slicebroker.api.ledger import LedgerSpec
from slicebroker.api.overview import OverviewSpec
from slicebroker.api.request import QuoteSpec, RequestSpec
from slicebroker.api.request_status import QuoteStatus, RequestStatus
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec, SubstrateStatus

Json = dict[str, Any]


@dataclass(frozen=True)
class Column:
    name: str
    path: str
    type: str = "string"
    wide: bool = False


@dataclass(frozen=True)
class Definition:
    kind: kinds.Kind
    description: str
    spec: type[Schema]
    status: type[Schema] | None = None
    short_names: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()
    write_once: tuple[str, ...] = ()  # fields of the status
    first_status: Json | None = None  # until the operator writes one
    other_spec: type[Schema] | None = None  # has one field, which is given in place of all others


# To kstatus, an object without a status is healthy.
_UNSEEN = {
    "type": "Ready",
    "status": "Unknown",
    "reason": "NotSeenYet",
    "message": "The operator has not seen it yet.",
    "lastTransitionTime": "1971-01-01T00:00:00Z",
    "observedGeneration": 0,
}


def _ready(type_: str, field: str = "status") -> str:
    return f'.status.conditions[?(@.type=="{type_}")].{field}'


_PAGE_COLUMNS = (Column("Substrate", ".spec.substrate"), Column("Month", ".spec.month"))
DEFINITIONS = (
    Definition(
        kinds.REQUEST,
        "A tenant's request for a network slice: an SLA, a period and an offer.",
        RequestSpec,
        RequestStatus,
        short_names=("slice", "slices", "sr"),
        columns=(
            Column("Class", ".spec.sliceClass"),
            Column("Phase", ".status.phase"),
            Column("Reason", ".status.reason"),
            Column("Starts", ".status.decision.startTime"),
            Column("Ends", ".status.endTime"),
            Column("Charge", ".status.decision.charge", "number"),
            Column("S-NSSAI", ".status.decision.snssai"),
            Column("Offer", ".spec.value", "number", wide=True),
            Column("Refund", ".status.report.refund", "number", wide=True),
            Column("SLA met", _ready("SLAMet"), wide=True),
            Column("Replaced by", ".status.replacedBy", wide=True),
            Column("Message", ".status.message", wide=True),
        ),
        write_once=("decision", "allocation"),
    ),
    Definition(
        kinds.CLASS,
        "A kind of slice on offer: a substrate, a slice model and the traffic of one user.",
        ClassSpec,
        short_names=("slc",),
        columns=(
            Column("Substrate", ".spec.substrate"),
            Column("Model", ".spec.model"),
            Column("Priority", ".spec.priority", "integer"),
            Column("Preemptible", ".spec.preemptible", "boolean"),
        ),
    ),
    Definition(
        kinds.SUBSTRATE,
        "The resources for sale, how they are priced and where they are enforced.",
        SubstrateSpec,
        SubstrateStatus,
        short_names=("subst",),
        columns=(
            Column("Ready", _ready("Ready")),
            Column("Booked", _ready("WithinCapacity", "reason")),
            Column("Policy", ".spec.pricing.policy"),
            Column("Slices", ".status.reservations", "integer"),
            Column("Use", ".status.use"),
            Column("Message", _ready("Ready", "message"), wide=True),
        ),
        first_status={"conditions": [_UNSEEN]},
    ),
    Definition(
        kinds.QUOTE,
        "A question: what would come of this request now? `slicebroker quote` asks it.",
        QuoteSpec,
        QuoteStatus,
        columns=(
            Column("Reason", ".status.reason"),
            Column("Minimum offer", ".status.minimumOffer", "number"),
        ),
        other_spec=OverviewSpec,
    ),
    Definition(
        kinds.LEDGER,
        "The operator's record of the reservations on one Substrate.",
        LedgerSpec,
        columns=(Column("Reservations", ".spec.reservations", "integer"),),
    ),
    Definition(
        kinds.AGENT,
        "The CPU limits that the agent on one node is to write to cgroups, and its reports.",
        AgentSpec,
        AgentStatus,
        columns=(
            Column("Ordered", ".metadata.generation", "integer"),
            Column("Answered", ".status.observedGeneration", "integer"),
        ),
    ),
    Definition(
        kinds.JOURNAL,
        "A page of one tenant's charges, credits and refunds. `slicebroker charges` reads these.",
        PageSpec,
        columns=(Column("Tenant", ".spec.namespace"), *_PAGE_COLUMNS),
    ),
    Definition(
        kinds.STATEMENT,
        "The tenant's own copy of a SliceJournal.",
        PageSpec,
        columns=_PAGE_COLUMNS,
    ),
)

_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def _structural(node: Json, shared: Json, defaults: bool) -> Json:
    """Rewrite pydantic's JSON Schema in the subset of OpenAPI 3.0 that a CRD allows."""
    node = dict(node)
    if "anyOf" in node:  # an optional field
        node = node.pop("anyOf")[0] | node
    if "$ref" in node:
        node = shared[node.pop("$ref").rpartition("/")[2]] | node
    node = {_BOUNDS.get(key, key): value for key, value in node.items() if key != "title"}
    # A default in a status would make the stored status differ from the written one.
    if node.get("default") in (None, [], "") or not defaults:
        node.pop("default", None)
    for side in ("Minimum", "Maximum"):
        if f"exclusive{side}" in node:
            node[side.lower()], node[f"exclusive{side}"] = node[f"exclusive{side}"], True
    if "description" in node:
        node["description"] = " ".join(node["description"].split())
    if "properties" in node:
        node.pop("additionalProperties", None)
        node["properties"] = {
            name: _structural(child, shared, defaults) for name, child in node["properties"].items()
        }
    for key in ("items", "additionalProperties"):
        if key in node:
            node[key] = _structural(node[key], shared, defaults)
    if node.get("default") == {}:  # the server checks a default against the rules as it stands
        children = node.get("properties", {})
        node["default"] = {k: c["default"] for k, c in children.items() if "default" in c}
    return node


def schema_of(part: type[Schema], defaults: bool = True) -> Json:
    schema = part.model_json_schema()
    shared = schema.pop("$defs", {})
    return _structural(schema, shared, defaults)


def spec_schema(definition: Definition) -> Json:
    """Return the schema of a kind's spec, which also accepts its `other_spec` if it has one."""
    schema = schema_of(definition.spec)
    if definition.other_spec is None:
        return schema
    ((name, field),) = schema_of(definition.other_spec, defaults=False)["properties"].items()
    required = schema.pop("required")
    own = [(each["rule"], each["message"]) for each in schema["x-kubernetes-validations"]]
    own.append((" && ".join(f"has(self.{n})" for n in required), f"give {', '.join(required)}"))
    schema["properties"][name] = field
    return schema | rules(*((f"has(self.{name}) || ({rule})", text) for rule, text in own))


def crd(definition: Definition) -> Json:
    kind = definition.kind
    root: Json = {
        "type": "object",
        "description": definition.description,
        "required": ["spec"],
        "properties": {
            "apiVersion": {"type": "string"},
            "kind": {"type": "string"},
            "metadata": {"type": "object"},
            "spec": spec_schema(definition),
        },
    }
    columns = (*definition.columns, Column("Age", ".metadata.creationTimestamp", "date"))
    version: Json = {
        "name": kinds.VERSION,
        "served": True,
        "storage": True,
        "additionalPrinterColumns": [
            {"name": c.name, "type": c.type, "jsonPath": c.path, "priority": int(c.wide)}
            for c in columns
        ],
        "schema": {"openAPIV3Schema": root},
    }
    if definition.status is not None:
        # It is always written whole. Tracking who owns each field would cost the server dearly.
        atomic = {"x-kubernetes-map-type": "atomic"}
        root["properties"]["status"] = schema_of(definition.status, defaults=False) | atomic
        if definition.first_status is not None:
            root["properties"]["status"]["default"] = definition.first_status
        version["subresources"] = {"status": {}}
    if definition.write_once:  # on the root, so that removing the status is caught too
        root |= rules(*map(_write_once, definition.write_once))
    names = {
        "kind": kind.name,
        "plural": kind.plural,
        "singular": kind.name.lower(),
        "shortNames": list(definition.short_names),
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{kind.plural}.{kinds.GROUP}"},
        "spec": {
            "group": kinds.GROUP,
            "scope": "Namespaced" if kind.namespaced else "Cluster",
            "names": {key: value for key, value in names.items() if value},
            "versions": [version],
        },
    }


def _write_once(field: str) -> tuple[str, str]:
    return (
        f"!has(oldSelf.status) || !has(oldSelf.status.{field}) || (has(self.status) && "
        f"has(self.status.{field}) && self.status.{field} == oldSelf.status.{field})",
        f"status.{field} cannot change once it is written",
    )


def crd_files() -> dict[str, str]:
    """The text of each file in crds/, by name."""
    header = "# Generated from slicebroker.api by `make generate`.\n"
    return {
        f"{d.kind.plural}.yaml": header
        + yaml.safe_dump(crd(d), sort_keys=False, allow_unicode=True, width=100)
        for d in DEFINITIONS
    }
