"""The state of a cluster for `slicebroker status`, as far as the caller may see it."""

import contextlib

from slicebroker.admission.answers.status import FINISHED, end_of
from slicebroker.admission.bookings.ledger import Ledger
from slicebroker.admission.pricing.registry import policy_of
from slicebroker.api import kinds
from slicebroker.api.conditions import condition_of
from slicebroker.api.request_status import Phase
from slicebroker.api.times import format_time, parse_time
from slicebroker.controller.ledger.formats import reading
from slicebroker.controller.status.substrate import resource_use
from slicebroker.kube.client import Cluster, Json, unless_forbidden
from slicebroker.tenant.client import series_of

_FOREVER = 2**37  # seconds, in the year 6325


def overview(
    cluster: Cluster,
    namespace: str | None,
    periods: int,
    now: int,
    between: tuple[int, int] | None = None,
) -> Json:
    """Return the Substrates and the slices, from now on or `between` two times.

    `substrates` is None for a caller, such as a tenant, who may not see them.
    """
    start, end = between or (now, _FOREVER)
    substrates = None
    with unless_forbidden():
        listed = cluster.items(kinds.SUBSTRATE.path())
        substrates = [
            _substrate(cluster, substrate, periods, now, namespace, (start, end))
            for substrate in listed
        ]
    requests = _requests(cluster, namespace)
    pending = [
        {key: each["metadata"][key] for key in ("namespace", "name")}
        | {"message": each["status"]["message"]}
        for each in requests
        if each.get("status", {}).get("phase") == Phase.PENDING
    ]
    slices = [
        _slice(request)
        for request in requests
        if "allocation" in request.get("status", {}) and request["status"]["phase"] not in FINISHED
    ]
    if between:
        slices = [
            s for s in slices if s["start"] < format_time(end) and format_time(start) < s["end"]
        ]
    slices.sort(key=lambda s: (s["start"], s["namespace"], s["name"]))
    return {"substrates": substrates, "slices": slices, "pending": pending}


def stored_ledger(cluster: Cluster, name: str) -> Ledger | None:
    """Return a Substrate's ledger, or None if it has none yet or the caller may not read it."""
    stored = None
    with unless_forbidden():
        stored = cluster.get(kinds.LEDGER.path(name))
    contents = reading.read(name, stored["spec"]) if stored else None
    if contents is None or contents.substrate is None:
        return None
    learned = policy_of(contents.substrate).load(contents.policy_state)
    return Ledger(contents.substrate, contents.reservations, learned)


def _requests(cluster: Cluster, namespace: str | None) -> list[Json]:
    if not namespace:
        with unless_forbidden():
            return list(cluster.items(kinds.REQUEST.path()))
    namespace = namespace or cluster.credentials.namespace
    return list(cluster.items(kinds.REQUEST.path(namespace=namespace)))


def _slice(request: Json) -> Json:
    metadata, status = request["metadata"], request["status"]
    decision = status.get("decision", {})
    measured = {key: status[key] for key in ("delivered", "boost") if key in status}
    if sla_met := condition_of(status, "SLAMet"):
        measured["sla"] = sla_met["reason"]
    step = status["schedule"][status["currentStep"]] if "currentStep" in status else status
    return {
        "namespace": metadata["namespace"],
        "name": metadata["name"],
        "phase": status["phase"],
        "reason": status.get("reason"),
        "series": series_of(request),
        "substrate": decision.get("substrate"),
        "snssai": decision.get("snssai"),
        "start": decision.get("startTime", ""),
        "end": end_of(status) if "endTime" in decision else None,
        "charge": decision.get("charge"),
        "allocation": step["allocation"],
        **measured,
    }


def _substrate(
    cluster: Cluster,
    substrate: Json,
    periods: int,
    now: int,
    namespace: str | None,
    between: tuple[int, int],
) -> Json:
    name, spec, status = (
        substrate["metadata"]["name"],
        substrate["spec"],
        substrate.get("status", {}),
    )
    ready = condition_of(status, "Ready")
    use = [*status.get("resources", ()), *([status["cell"]] if "cell" in status else [])]
    present = [{"from": None, "resources": use}] if use else []
    return {
        "name": name,
        "policy": spec["pricing"]["policy"],
        "slotDuration": spec["slotDuration"],
        "message": ready["message"] if ready else "The operator has not seen it yet.",
        "periods": _coming_periods(cluster, name, periods, now, namespace, between) or present,
        "maintenance": [w for w in spec.get("maintenance", ()) if _is_between(w, between)],
        "conflicts": [c for c in status.get("conflicts", ()) if _is_between(c, between)],
    }


def _is_between(period: Json, between: tuple[int, int]) -> bool:
    """Return True if a period with valid times overlaps the time `between` two others."""
    with contextlib.suppress(ValueError):
        return parse_time(period["startTime"]) < between[1] and between[0] < parse_time(
            period["endTime"]
        )
    return False


def _coming_periods(
    cluster: Cluster,
    name: str,
    periods: int,
    now: int,
    namespace: str | None,
    between: tuple[int, int],
) -> list[Json] | None:
    """Return the use and today's price in the first slot, and in each later one with a change."""
    if (ledger := stored_ledger(cluster, name)) is None:
        return None
    seconds = ledger.substrate.slot_duration
    current, (first, stop) = now // seconds, ledger.slots(max(between[0], now), between[1])
    changes = ledger.use.changes(first)
    return [
        {
            "from": None if slot == current else format_time(slot * seconds),
            "resources": [use.manifest() for use in resource_use(ledger, slot, current, namespace)],
        }
        for slot in [first, *changes[changes < stop][: periods - 1].tolist()]
    ]
