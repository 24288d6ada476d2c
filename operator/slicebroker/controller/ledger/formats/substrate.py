"""Packs and unpacks the Substrate's spec that a ledger of any format stores.

The packed spec may be two deflate streams, one after the other. Release 0.1 reads only the first,
and would treat an unknown field as damage. So only the second stream has the newer fields.
"""

import base64
import json
import zlib

from slicebroker.api.pricing import PolicyName
from slicebroker.api.substrate import CELL, EVERY_NAMESPACE, MAX_RESOURCES, STORED, SubstrateSpec
from slicebroker.controller.ledger.packing import pack, unpack
from slicebroker.kube.client import Json

_NEWER_FIELDS: Json = {
    "cell": True,
    "telemetry": True,
    "core": True,
    "devices": True,
    "maintenance": True,
    "pricing": {"charge", "floor_per_hour", "ceiling_per_hour", "rates", "max_surge", "refunds"}
    | {"free_cancellation", "free_changes_per_month"},
    "quotas": {"__all__": {"budget_per_month"}},
    "endpoints": {"__all__": {"dnn", "uplink_match"}},
    "resources": {
        "__all__": {
            "enforcement": {
                "bandwidth": {
                    "direction": True,
                    "idle_rate": True,
                    "ovsdb": {"allow_userspace_datapath"},
                }
            }
        }
    },
}


def pack_substrate(spec: SubstrateSpec) -> str:
    """Pack a Substrate's spec: the fields that every release knows, then all if there are more."""
    options: Json = {"mode": "json", "exclude_none": True, "exclude_defaults": True}
    whole, known = spec.model_dump(**options), spec.model_dump(**options, exclude=_NEWER_FIELDS)
    if spec.pricing.policy is PolicyName.TARIFF:
        del known["pricing"]["policy"]
    if spec.quotas:
        named = (quota for quota in known["quotas"] if quota["namespace"] != EVERY_NAMESPACE)
        known["quotas"] = [quota for quota in named if "maxSharePercent" in quota]
    for resource, stored in zip(spec.resources, known["resources"], strict=True):
        if resource.is_uplink:  # without its direction, it would be enforced on the downlink
            del stored["enforcement"]
    if spec.cell and len(spec.resources) < MAX_RESOURCES:  # reservations hold it, so it must exist
        amounts = dict.fromkeys(("capacity", "maxPerSlice", "step"), whole["cell"]["capacity"])
        known["resources"].append({"name": CELL, **amounts})
    parts = [known] if known == whole else [known, whole]
    return base64.b64encode(b"".join(base64.b64decode(pack(part)) for part in parts)).decode()


def unpack_substrate(packed: str) -> SubstrateSpec | None:
    """Unpack a Substrate's spec. Return None if another release wrote it and it is invalid here."""
    manifest, first = dict(unpack(packed)), zlib.decompressobj()
    first.decompress(base64.b64decode(packed))
    if first.unused_data:
        manifest = dict(json.loads(zlib.decompress(first.unused_data)))
    try:
        return SubstrateSpec.model_validate(manifest, extra="ignore", context=STORED)
    except ValueError:
        return None
