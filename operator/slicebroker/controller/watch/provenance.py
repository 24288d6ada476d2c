"""Reads from an object's metadata which tools made it."""

from collections.abc import Iterator

from slicebroker.api.kinds import GROUP
from slicebroker.api.overview import OverviewSpec
from slicebroker.api.parsing import field_names
from slicebroker.api.request import QuoteSpec
from slicebroker.kube.client import Json

RESTORED = "velero.io/restore-name"  # a label
CLEAN_UP = f"{GROUP}/clean-up"  # an annotation: "true" or "false" overrules the marks below
# The labels and annotations of tools that make a missing object again.
_MARKS = (
    "kubectl.kubernetes.io/last-applied-configuration",
    "app.kubernetes.io/managed-by",
    "app.kubernetes.io/instance",  # how Argo CD tracked its objects before version 3
    "argocd.argoproj.io/",
    "kustomize.toolkit.fluxcd.io/",
    "helm.toolkit.fluxcd.io/",
    "meta.helm.sh/",
    "kapp.k14s.io/",
    "config.k8s.io/owning-inventory",
)
_REQUEST_FIELDS = field_names(QuoteSpec) | field_names(OverviewSpec)


def is_restored(metadata: Json) -> bool:
    """Return True if Velero restored the object from a backup."""
    return RESTORED in (metadata.get("labels") or {})


def is_reapplied(metadata: Json) -> bool:
    """Return True if a tool manages the object, and would create it again after a deletion."""
    labels, annotations = metadata.get("labels") or {}, metadata.get("annotations") or {}
    if annotations.get(CLEAN_UP) in ("true", "false"):
        return bool(annotations[CLEAN_UP] == "false")
    return (
        any(key.startswith(_MARKS) for key in (*labels, *annotations))
        or any(entry.get("operation") == "Apply" for entry in metadata.get("managedFields") or ())
        or any(owner.get("controller") for owner in metadata.get("ownerReferences") or ())
    )


def unknown_request_fields(metadata: Json) -> tuple[str, ...]:
    """Return the fields of a request's spec that this release does not know, from managedFields.

    The spec may not show them: for some seconds after a CRD changes, an open watch still drops
    the fields that are new in it.
    """
    entries = metadata.get("managedFields") or ()
    names = {name for e in entries for name in _names(e.get("fieldsV1", {}).get("f:spec", {}))}
    return tuple(sorted(names - _REQUEST_FIELDS))


def _names(fields: Json) -> Iterator[str]:
    """Yield the field names in a `fieldsV1` tree of managedFields, at any depth."""
    for key, inner in fields.items():
        if key.startswith("f:"):
            yield key.removeprefix("f:")
        yield from _names(inner)
