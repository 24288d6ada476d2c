"""The least that a kopf operator can do: one status patch for each new request."""

from typing import Any

import kopf

from slicebroker.api import kinds

_STATUS = {
    "decision": {
        "admitted": False,
        "reason": "OfferTooLow",
        "message": "Nothing was decided.",
        "decidedAt": "2026-01-01T00:00:00Z",
    }
}


# `on.create` would cost it a second write, for kopf's own annotations.
@kopf.on.event(kinds.GROUP, kinds.VERSION, kinds.REQUEST.plural)
async def answer(event: kopf.RawEvent, status: kopf.Status, patch: kopf.Patch, **_: Any) -> None:
    if event["type"] != "DELETED" and "decision" not in status:
        patch.status.update(_STATUS)


if __name__ == "__main__":
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    kopf.run(settings=settings, clusterwide=True, standalone=True)
