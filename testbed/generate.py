"""`make generate`: writes the files that follow from the API, the commands and the example."""

import hashlib
import json
import re
import textwrap
from pathlib import Path
from typing import Any

from slicebroker.api import kinds
from slicebroker.api.crds import crd_files, schema_of
from slicebroker.api.fields import IS_NOT_ZERO
from slicebroker.api.maintenance import ENDS_AFTER_ITS_START
from slicebroker.api.quantity import POSITIVE_PATTERN
from slicebroker.api.reference import reference
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.kube.client import Json
from testbed.command_reference import command_reference

ROOT = Path(__file__).parents[1]
CHART = ROOT / "charts" / "slicebroker"
_EXAMPLE_VALUES = """\
# The srsRAN, Open5GS and OvS testbed; docs/administrators/{page}.md shows the steps.
# Copy this file, and set the values marked CHANGE.
# Generated from examples/{example}.yaml by `make generate`.
agent:
  enabled: true
shortQueues:
  enabled: true
substrates:
  testbed:
{}classes:
  video:
{}"""
_IN_THE_VALUES = (kinds.SUBSTRATE.plural, kinds.CLASS.plural)
_SPAN = "[1-9][0-9]*[dhms]([0-9]+[dhms])*"
_UPF = {"required": ["endpointUPF"], "properties": {"endpointUPF": {"const": True}}}
_RULES: dict[str, list[Json]] = {
    "self.minValueDensity <= self.maxValueDensity": [],  # the template slicebroker.check has it
    IS_NOT_ZERO: [{"pattern": POSITIVE_PATTERN}],
    ENDS_AFTER_ITS_START: [],  # JSON Schema cannot compare, so this is left to the API server
    "has(self.ipv4Src) || has(self.ipv4Dst)": [
        {"anyOf": [{"required": ["ipv4Src"]}, {"required": ["ipv4Dst"]}]}
    ],
    "self.method != 'Queue' || has(self.ovsdb)": [
        {"if": {"properties": {"method": {"const": "Queue"}}}, "then": {"required": ["ovsdb"]}}
    ],
    "[has(self.container), self.endpointUPF, has(self.bandwidth)].exists_one(x, x)": [
        {"oneOf": [{"required": ["container"]}, _UPF, {"required": ["bandwidth"]}]}
    ],
}


def generated() -> dict[Path, str]:
    crds = crd_files()
    return {ROOT / "crds" / name: text for name, text in crds.items()} | {
        ROOT / "docs" / "reference" / "reference.md": reference(),
        ROOT / "docs" / "reference" / "commands.md": command_reference(),
        **_chart_crds(crds),
        CHART / "values.schema.json": json.dumps(_values_schema(), indent=1) + "\n",
        CHART / "values-testbed.yaml": _example_values("testbed", "install"),
        CHART / "values-open5gs.yaml": _example_values("open5gs", "core"),
    }


def _chart_crds(crds: dict[str, str]) -> dict[Path, str]:
    """All as templates, and in crds/ those that a first install needs: see slicebroker.holdsCrd."""
    files, templates = {}, []
    for name, crd in crds.items():
        # Without these, an uninstall would delete every request and ledger.
        kept = ["helm.sh/resource-policy: keep", "argocd.argoproj.io/sync-options: Delete=false"]
        if (plural := name.removesuffix(".yaml")) not in _IN_THE_VALUES:
            templates.append(f"---\n{_annotated(crd, kept)}")
            continue
        digest = hashlib.sha256(crd.encode()).hexdigest()[:16]
        kept.append(f'slicebroker.io/schema-digest: "{digest}"')
        held = f'include "slicebroker.holdsCrd" (list . "{plural}.{kinds.GROUP}" "{digest}")'
        templates.append(f"{{{{- if {held} }}}}\n---\n{_annotated(crd, kept)}{{{{- end }}}}\n")
        owner = [f"meta.helm.sh/release-{key}: slicebroker" for key in ("name", "namespace")]
        label = "  labels:\n    app.kubernetes.io/managed-by: Helm\n"
        files[CHART / "crds" / name] = f"---\n{_annotated(crd, kept + owner, label)}"
    return files | {CHART / "templates" / "crds.yaml": "".join(templates)}


def _annotated(crd: str, annotations: list[str], more: str = "") -> str:
    lines = "".join(f"    {annotation}\n" for annotation in annotations)
    return crd.replace("\nmetadata:\n", f"\nmetadata:\n{more}  annotations:\n{lines}", 1)


def _example_values(example: str, page: str) -> str:
    documents = (ROOT / "examples" / f"{example}.yaml").read_text(encoding="utf-8").split("---\n")
    specs = (textwrap.indent(text.partition("\nspec:\n")[2], "  ") for text in documents)
    return _EXAMPLE_VALUES.format(*specs, example=example, page=page)


def _values_schema() -> Json:
    def record(*required: str, **properties: Any) -> Json:
        schema = {"type": "object", "additionalProperties": False, "properties": properties}
        return schema | ({"required": list(required)} if required else {})

    def list_of(items: Json) -> Json:
        return {"type": "array", "items": items}

    def between(least: float, most: float) -> Json:
        return {"type": "number", "minimum": least, "maximum": most}

    def map_of(values: Json, names: str = "^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$") -> Json:
        patterns = {names: values}
        return {"type": "object", "additionalProperties": False, "patternProperties": patterns}

    text, switch, anything = {"type": "string"}, {"type": "boolean"}, {"type": "object"}
    name = text | {"minLength": 1}
    labels = {"type": "object", "additionalProperties": text}
    duration = text | {"pattern": f"^{_SPAN}$"}
    tag = {"type": ["string", "integer"], "minimum": 0, "maximum": 2**53}
    kind = {"enum": ["User", "Group", "ServiceAccount"]}
    subjects = list_of(record("kind", "name", kind=kind, name=name, namespace=name, apiGroup=text))
    count = {"type": "integer", "minimum": 0, "maximum": 10**9}
    quota = record(enabled=switch, requests=count, quotes=count)
    pod = {
        "resources": anything,
        "priorityClassName": text,
        "nodeSelector": labels,
        "tolerations": list_of(anything),
    }
    values = record(
        enabled=switch,  # for a parent chart's condition
        image=record(
            repository=name,
            tag=tag,
            pullPolicy={"enum": ["Always", "IfNotPresent", "Never"]},
            pullSecrets=list_of(name),
        ),
        logFormat={"enum": ["text", "json"]},
        operator=record(
            replicas={"type": "integer", "minimum": 0},
            repairPeriod=duration,
            leaseDuration=duration,
            keepFinished=text | {"pattern": f"^({_SPAN})?$"},
            ledgerFormat={"enum": [None, 2, 3]},
            extraArgs=list_of(text),
            env=list_of(anything),
            podAnnotations=labels,
            affinity=anything,
            **pod,
        ),
        agent=record(
            enabled=switch,
            image=record(repository=text, tag=tag),
            cgroupRoot=text | {"pattern": "^/"},
            period=between(0.1, 3600),
            metrics=record(
                enabled=switch, port={"type": "integer", "minimum": 1, "maximum": 65535}
            ),
            privileged=switch,
            **pod,
        ),
        shortQueues=record(
            enabled=switch,
            maxDelayMs={"type": "integer", "minimum": 1, "maximum": 10_000},
            ports=list_of(name),
            **pod,
        ),
        portal=record(
            enabled=switch,
            replicas={"type": "integer", "minimum": 0},
            coverage=list_of(
                record(
                    "latitude",
                    "longitude",
                    "radius",
                    latitude=between(-90, 90),
                    longitude=between(-180, 180),
                    radius=between(1, 5_000_000),
                )
            ),
            camaraClasses=list_of(name),
            **pod,
        ),
        substrates=map_of(_json_schema(schema_of(SubstrateSpec))),
        classes=map_of(_json_schema(schema_of(ClassSpec))),
        rbac=record(
            targetNamespaces=list_of(name),
            secrets=list_of(record("name", name=name, namespace=name)),
        ),
        tenants=list_of(
            record("namespace", "subjects", namespace=name, subjects=subjects, quota=quota)
        ),
        tenantQuota=quota,
        viewers=subjects,
        models=map_of(name, "^[A-Za-z0-9][-A-Za-z0-9_.]*$"),
        monitoring=record(
            labels=labels,
            serviceMonitor=record(enabled=switch, interval=duration),
            alerts=record(enabled=switch),
            dashboard=record(enabled=switch, labels=labels),
        ),
        **{"global": anything},
    )
    header = {"$schema": "http://json-schema.org/draft-07/schema#"}
    return header | {"$comment": "Generated by `make generate`."} | values


def _json_schema(node: Json) -> Json:
    """A CRD's schema as JSON Schema. Helm would otherwise drop a misspelt field in silence."""
    kept = ("type", "required", "enum", "pattern")
    schema = {key: node[key] for key in node if key in kept or key.startswith(("min", "max"))}
    if checks := [c for each in node.get("x-kubernetes-validations", ()) for c in _checks(each)]:
        schema["allOf"] = checks
    if node.get("x-kubernetes-int-or-string"):
        schema["type"] = ["string", "integer"]
    if node.get("exclusiveMinimum"):
        schema["exclusiveMinimum"] = schema.pop("minimum")
    if "properties" in node:
        schema["properties"] = {k: _json_schema(v) for k, v in node["properties"].items()}
        schema["additionalProperties"] = False
    for key in ("items", "additionalProperties"):
        if key in node:
            schema[key] = _json_schema(node[key])
    return schema


def _checks(validation: Json) -> list[Json]:
    """A CEL rule as JSON Schema. A new rule fails here until it is given a form."""
    rule = validation["rule"]
    if rule.startswith("self.matches("):
        return [{"pattern": pattern} for pattern in re.findall("'(.*?)'", rule)]
    return _RULES[rule]


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, encoding="utf-8")
