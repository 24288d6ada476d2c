"""Hands a Substrate or class that already exists over to a Helm release, in place.

Helm refuses an object without its ownership annotations, such as one that an earlier chart's hook
made, and Helm 3 takes over any other without updating it. For these the chart puts the manifest in
the operator's environment, for one revision.
"""

import base64
import json
import logging
from collections.abc import Mapping

from slicebroker.api import kinds
from slicebroker.errors import BadInput
from slicebroker.kube.client import JSON_PATCH, ApiError, Cluster, Json
from slicebroker.kube.loop import ReconcileLoop, Result
from slicebroker.logs import LogOnce

log = logging.getLogger(__name__)

_VARIABLE = "SLICEBROKER_ADOPT_"  # followed by a number
_DIGEST, _HOOK = "slicebroker.io/values-digest", "helm.sh/hook"
_KINDS = {kind.name: kind for kind in (kinds.SUBSTRATE, kinds.CLASS)}


def start_adopting(cluster: Cluster, environment: Mapping[str, str]) -> None:
    """Start handing the objects named in the environment over to Helm, in the background.

    The loop retries until all of them are handed over.
    """
    waiting = [
        _read(name, text) for name, text in environment.items() if name.startswith(_VARIABLE)
    ]

    warnings = LogOnce(log)

    def step() -> Result:
        """Try to hand each waiting object over to Helm, and stop the loop once none is left."""
        for path, manifest in list(waiting):
            try:
                adopt(cluster, path, manifest)
                waiting.remove((path, manifest))
            except ApiError as error:
                warnings.log(f"{path} is not yet handed over to Helm: {error}", path)
        if not waiting:
            loop.stop()
        return Result.WAITING

    if waiting:
        loop = ReconcileLoop("adoption", step, period=60)
        loop.start()


def adopt(cluster: Cluster, path: str, manifest: Json) -> None:
    """Give an existing object Helm's ownership annotations and labels from `manifest`.

    The spec is left alone unless the chart values that it came from have changed.
    """
    if (live := cluster.get(path)) is None:
        return
    metadata, wanted = live["metadata"], manifest["metadata"]["annotations"]
    found = metadata.get("annotations", {})
    if wanted.items() <= found.items():
        return
    writers = {
        (entry["manager"], entry["operation"]) for entry in metadata.get("managedFields", ())
    }
    if ("helm", "Apply") in writers:  # any other kind of write would conflict with Helm's next
        query = {"fieldManager": "helm", "force": "true"}
        cluster.call(
            "PATCH", path, manifest, content_type="application/apply-patch+yaml", query=query
        )
    else:
        changes = {
            "/metadata/resourceVersion": metadata["resourceVersion"],
            "/metadata/annotations": {k: v for k, v in found.items() if k != _HOOK} | wanted,
            "/metadata/labels": metadata.get("labels", {}) | manifest["metadata"]["labels"],
        }
        if found.get(_DIGEST) != wanted[_DIGEST]:
            changes["/spec"] = manifest["spec"]
        patch = [{"op": "add", "path": where, "value": value} for where, value in changes.items()]
        cluster.call("PATCH", path, patch, content_type=JSON_PATCH, query={"fieldManager": "helm"})
    log.info("%s %s now follows the chart's values", manifest["kind"], metadata["name"])


def _read(variable: str, text: str) -> tuple[str, Json]:
    """Decode a manifest from an environment variable, and return its API path and the manifest."""
    try:
        manifest = json.loads(base64.b64decode(text))
        return _KINDS[manifest["kind"]].path(manifest["metadata"]["name"]), manifest
    except (ValueError, LookupError, TypeError) as error:
        raise BadInput(f"${variable} is not a Substrate or a SliceClass in base64") from error
