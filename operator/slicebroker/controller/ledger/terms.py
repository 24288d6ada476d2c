"""Computes the digest that matches a reservation to its request after a restore changes the UID."""

import hashlib
import json

from slicebroker.kube.client import Json

# Never add to these: a reservation has to be recognised by every release, and under every CRD.
_TERMS = frozenset(
    {"sliceClass", "value", "duration", "startTime", "snssai", "users", "userDistribution", "sla"}
    | {"weight", "minThroughputMbps", "maxPacketLossPercent", "maxDelayMs", "maxJitterMs"}
    | {"maxDegradationPercent"}
)


def terms_of(spec: Json) -> str:
    """Return a short digest of a request's spec, which identifies the request after a restore."""
    return hashlib.sha256(json.dumps(_terms_in(spec), sort_keys=True).encode()).hexdigest()[:12]


def _terms_in(part: object) -> object:
    """Return a part of a spec with only the fields that go into the digest, at any depth."""
    if isinstance(part, dict):
        return {name: _terms_in(value) for name, value in part.items() if name in _TERMS}
    return [_terms_in(item) for item in part] if isinstance(part, list) else part
