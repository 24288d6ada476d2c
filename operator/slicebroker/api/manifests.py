"""Substrates, classes and requests from the files that a user names. Other kinds are ignored."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from slicebroker.api import kinds
from slicebroker.api.documents import MANIFESTS, load_documents
from slicebroker.api.fields import Label, Name, Time
from slicebroker.api.parsing import parse_spec, unknown_field
from slicebroker.api.request import QuoteSpec, RequestSpec
from slicebroker.api.request_status import Reason
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.errors import BadInput
from slicebroker.text import printable

Json = dict[str, Any]
Source = str | Path | Mapping[str, Any]

_READ = (kinds.REQUEST.name, kinds.CLASS.name, kinds.SUBSTRATE.name)
_TOP_LEVEL = ("apiVersion", "kind", "metadata", "spec", "status")
_METADATA: dict[str, TypeAdapter[Any]] = {
    "name": TypeAdapter(Name),
    "namespace": TypeAdapter(Label),
    "creationTimestamp": TypeAdapter(Time),
}
_OBJECT_META = (
    *_METADATA,
    *("labels", "annotations", "generateName", "uid", "resourceVersion", "generation", "selfLink"),
    *("deletionTimestamp", "deletionGracePeriodSeconds", "ownerReferences", "finalizers"),
    "managedFields",
)
_MOST_FAULTS = 20


@dataclass(frozen=True)
class RequestManifest:
    place: str  # the file and the object, for messages
    namespace: str | None
    name: str
    created: int | None
    spec: RequestSpec
    body: Json


@dataclass
class Manifests:
    substrates: dict[str, SubstrateSpec] = field(default_factory=dict)
    classes: dict[str, ClassSpec] = field(default_factory=dict)
    requests: list[RequestManifest] = field(default_factory=list)
    for_quotes: bool = False  # a SliceQuote then counts as a request, and neither needs an offer
    invalid: list[str] | None = None  # if a list, it gets the requests refused as InvalidRequest


def read_manifests(
    files: Iterable[Source], for_quotes: bool = False, as_history: bool = False
) -> Manifests:
    """Each is a file, a folder, - for standard input, or an object itself.

    Raises BadInput with the faults of the first objects that have any.
    """
    manifests, names = Manifests(for_quotes=for_quotes, invalid=[] if as_history else None), []
    faults: list[str] = []
    places: dict[tuple[str, str, str], str] = {}
    for name, data in _contents(files):
        names.append(name)
        for number, document in enumerate(load_documents(data, name), 1):
            for place, body in _objects(document, f"{name}: document {number}"):
                try:
                    _add(manifests, places, name, place, body)
                except BadInput as error:
                    if len(faults) == _MOST_FAULTS:
                        raise BadInput("\n".join([*faults, "and more"])) from None
                    faults.append(str(error))
    if faults:
        raise BadInput("\n".join(faults))
    if not places:
        raise BadInput(f"{', '.join(names)}: there is no SliceRequest, SliceClass or Substrate")
    return manifests


def _contents(files: Iterable[Source]) -> Iterator[tuple[str, bytes]]:
    for number, name in enumerate(files, 1):
        if isinstance(name, Mapping):
            yield f"manifest {number}", _as_file(name, f"manifest {number}")
            continue
        path = Path(name)
        try:
            if name == "-":
                yield "standard input", sys.stdin.buffer.read(MANIFESTS.size + 1)
            elif path.is_dir():
                inside = [p for p in path.iterdir() if p.suffix in (".yaml", ".yml", ".json")]
                yield from _contents(sorted(inside)) if inside else [(str(path), b"")]
            else:
                with path.open("rb") as file:
                    yield str(path), file.read(MANIFESTS.size + 1)
        except OSError as error:
            raise BadInput(f"{name}: {error.strerror}") from error


def _as_file(manifest: Mapping[str, Any], place: str) -> bytes:
    """So that an object is held to the same rules and limits as a file."""

    def plain(value: Any) -> object:
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, datetime):  # as other YAML readers give a time
            return value.isoformat()
        if getattr(value, "shape", None) == ():  # one of numpy's numbers
            return value.item()
        raise TypeError(f"a {type(value).__name__} cannot be part of a manifest")

    try:
        return json.dumps(manifest, default=plain).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise BadInput(f"{place}: {error}") from error


def _objects(document: object, place: str) -> Iterator[tuple[str, Json]]:
    if document is None:
        return
    if not isinstance(document, dict):
        raise BadInput(f"{place}: is not a Kubernetes object, which has apiVersion and kind")
    if str(document.get("kind")).endswith("List") and "items" in document:
        if not isinstance(items := document["items"] or [], list):
            raise BadInput(f"{place}: items: must be a list")
        for index, item in enumerate(items):
            yield from _objects(item, f"{place}, items[{index}]")
    else:
        yield place, document


def _add(
    manifests: Manifests, places: dict[tuple[str, str, str], str], file: str, place: str, body: Json
) -> None:
    if manifests.for_quotes and body.get("kind") == kinds.QUOTE.name:
        body = body | {"kind": kinds.REQUEST.name}
    if not _is_ours(body, place):
        return
    kind = body["kind"]
    metadata = _metadata(body, place)
    name, namespace = metadata["name"], metadata.get("namespace")
    place = f"{file}: {kind} {f'{namespace}/' if namespace else ''}{name}"
    for path, given, known in (
        ("", body, _TOP_LEVEL),
        ("metadata.", body["metadata"], _OBJECT_META),
    ):
        for key in given:
            if key not in known:
                shown = printable(str(key), 60)
                raise BadInput(f"{place}: {path}{shown}: {unknown_field(key, known)}")
    identity = (kind, (namespace or "default") if kind == kinds.REQUEST.name else "", name)
    if identity in places:
        raise BadInput(f"{place}: metadata.name: it is in {places[identity]} already")
    places[identity] = file
    if kind == kinds.SUBSTRATE.name:
        manifests.substrates[name] = parse_spec(SubstrateSpec, body.get("spec"), place)
    elif kind == kinds.CLASS.name:
        manifests.classes[name] = parse_spec(ClassSpec, body.get("spec"), place)
    elif manifests.invalid is not None and _was_invalid(body):
        manifests.invalid.append(place)
    else:
        schema = QuoteSpec if manifests.for_quotes else RequestSpec
        spec = parse_spec(schema, body.get("spec"), place)
        created = metadata.get("creationTimestamp")
        manifests.requests.append(RequestManifest(place, namespace, name, created, spec, body))


def _was_invalid(body: Json) -> bool:
    """Return True if a request's status says that the operator refused it as invalid."""
    status = body.get("status")
    decision = status.get("decision") if isinstance(status, dict) else None
    return isinstance(decision, dict) and decision.get("reason") == Reason.INVALID_REQUEST


def _is_ours(body: Json, place: str) -> bool:
    kind, version = body.get("kind"), body.get("apiVersion")
    if not isinstance(kind, str):
        raise BadInput(f"{place}: kind: is required")
    if kind in _READ and version != kinds.API_VERSION:
        shown = printable(str(version), 60)
        raise BadInput(f"{place}: apiVersion: must be {kinds.API_VERSION}, not {shown}")
    if version == kinds.API_VERSION and kind not in kinds.NAMES:
        shown = printable(kind, 60)
        raise BadInput(f"{place}: kind: {shown} is unknown; known are {', '.join(_READ)}")
    return kind in _READ


def _metadata(body: Json, place: str) -> Json:
    given = body.get("metadata")
    if not isinstance(given, dict) or given.get("name") is None:
        raise BadInput(f"{place}: metadata.name: is required")
    metadata = {}
    for key, adapter in _METADATA.items():
        try:
            if given.get(key) is not None:
                metadata[key] = adapter.validate_python(given[key])
        except ValidationError as error:
            cause = error.errors()[0]["ctx"]["error"]
            raise BadInput(f"{place}: metadata.{key}: {cause}") from None
    return metadata
