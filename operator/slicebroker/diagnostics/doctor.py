"""Checks a cluster against its Substrates. It changes nothing."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

from slicebroker.admission.sizing.catalog import Catalog, NotReady
from slicebroker.api import kinds
from slicebroker.api.conditions import condition_of
from slicebroker.api.crds import DEFINITIONS, crd
from slicebroker.api.kinds import leases_path
from slicebroker.api.parsing import parse_spec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.lease_notes import LeaseNotes
from slicebroker.controller.ledger.formats import reading
from slicebroker.diagnostics import rbac
from slicebroker.diagnostics.capacity import check_capacity
from slicebroker.diagnostics.core import check_core
from slicebroker.diagnostics.isolation import check_class_uplink, check_isolation
from slicebroker.diagnostics.pricing import check_class_price, check_pricing
from slicebroker.diagnostics.targets import CLOCK_SKEW, Finding, check_targets
from slicebroker.diagnostics.telemetry import check_telemetry
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Cluster, Json, unless_forbidden
from slicebroker.kube.leaderelection import LEASE
from slicebroker.kube.rbac import Permission

_OPERATOR = "app.kubernetes.io/name=slicebroker,app.kubernetes.io/component=operator"
_FIRST_SCRAPES = 60  # seconds. A new slice has no rates until Prometheus has scraped it twice.
_APPLY_CRDS = "Run `slicebroker crds | kubectl apply --server-side --force-conflicts -f -`."
_SUBSTRATE_REMEDIES = {
    "Ready": "See why a Substrate is not Ready, in docs/reference/reasons.md.",
    "WithinCapacity": "`kubectl slice` lists these slices. To end them with a refund, use a "
    "maintenance window with `bookedSlices: End`, or `slicebroker evict`.",
}
_CLASS_REMEDIES = {
    "ModelUnavailable": "Correct spec.model, or supply the model: see `models` in the chart. "
    "Outside the operator's pod, name its folder with --models.",
    "TorchMissing": "Set image.tag in the chart to the full image, or use the allocator Frontier "
    "and a model without @plain. Outside the operator's pod, this is about your own installation.",
    "ClassInvalid": "Correct the class, or add the resource to its Substrate.",
    "SubstrateNotFound": "Correct spec.substrate, or apply that Substrate.",
}


class Doctor:
    """It asks for the rights of the chart's account if it can see that, and else for its own."""

    def __init__(self, cluster: Cluster, catalog: Catalog, namespace: str | None) -> None:
        self._cluster = cluster
        self._catalog = catalog
        self._account = self._find_account(namespace)
        own = self._account[0] if self._account else cluster.credentials.namespace
        self._namespace = namespace or own

    def examine(self, wanted: Sequence[str] = ()) -> Iterator[Finding]:
        """Yield the findings about the Substrates with these names, or about all of them."""
        group = self._cluster.get(f"/apis/{kinds.API_VERSION}") or {"resources": []}
        served = {resource["name"] for resource in group["resources"]}
        if missing := [kind.name for kind in kinds.ALL if kind.plural not in served]:
            yield Finding(False, "CRDs", f"there is none for {', '.join(missing)}", _APPLY_CRDS)
            return
        yield self._crds()
        lease = self._cluster.get(f"{leases_path(self._namespace)}/{LEASE}") or {}
        notes = LeaseNotes.read(lease.get("metadata", {}).get("annotations", {}))
        needed = rbac.own_permissions(self._namespace, notes.cleans_up)
        remedy = "Upgrade the chart. For clean-up, set operator.keepFinished in its values."
        yield self._rights("RBAC", needed, remedy)
        yield (leader := self._leader(lease.get("spec", {})))
        if leader.ok and notes.unwritable:
            remedy = "Mend the role, policy or webhook that stops the write. It is then repeated."
            yield Finding(False, "statuses", notes.unwritable, remedy)
        found = {s["metadata"]["name"]: s for s in self._cluster.items(kinds.SUBSTRATE.path())}
        if unknown := [name for name in wanted if name not in found]:
            raise BadInput(f"there is no Substrate {', '.join(unknown)}")
        if not found:
            remedy = "Install the chart with values-testbed.yaml, or apply a Substrate."
            yield Finding(False, "Substrate", "there is none", remedy)
        specs: dict[str, SubstrateSpec | None] = dict.fromkeys(found)
        for name in wanted or found:
            try:
                specs[name] = spec = parse_spec(SubstrateSpec, found[name]["spec"])
            except BadInput as error:
                yield Finding(False, f"Substrate {name}", str(error), "Correct these fields.")
            else:
                yield from self._substrate(found[name], spec)
        yield from self._classes(specs, wanted)

    def _find_account(self, namespace: str | None) -> tuple[str, str] | None:
        scope = f"/namespaces/{namespace}" if namespace else ""
        with unless_forbidden():
            query = {"labelSelector": _OPERATOR}
            for account in self._cluster.items(f"/api/v1{scope}/serviceaccounts", query):
                return account["metadata"]["namespace"], account["metadata"]["name"]
        return None

    def _crds(self) -> Finding:
        with unless_forbidden():
            for ours in map(crd, DEFINITIONS):
                name = ours["metadata"]["name"]
                live = self._cluster.call("GET", f"{kinds.CRDS_PATH}/{name}")
                if _schema(live) != _schema(ours):
                    return Finding(False, "CRDs", f"{name} is of another release", _APPLY_CRDS)
            return Finding(True, "CRDs", "all are served, and are those of this release")
        return Finding(True, "CRDs", "all are served")

    def _rights(self, subject: str, needed: Iterable[Permission], remedy: str) -> Finding:
        who = "the account {}/{}".format(*self._account) if self._account else "this account"
        unique = dict.fromkeys(needed)
        lacking = [str(r) for r in unique if not rbac.allowed(self._cluster, self._account, r)]
        if lacking:
            return Finding(False, subject, f"{who} may not {', '.join(lacking)}", remedy)
        return Finding(True, subject, f"{who} has the {len(unique)} rights that are needed")

    def _leader(self, lease: Json) -> Finding:
        if lease.get("holderIdentity"):
            age = (datetime.now(UTC) - datetime.fromisoformat(lease["renewTime"])).total_seconds()
            if age < lease["leaseDurationSeconds"] + CLOCK_SKEW:
                return Finding(True, "operator", f"{lease['holderIdentity']} leads")
        remedy = f"See `kubectl -n {self._namespace} get pods`, or name its namespace with -n."
        return Finding(False, "operator", f"none holds the Lease in {self._namespace}", remedy)

    def _substrate(self, substrate: Json, spec: SubstrateSpec) -> Iterator[Finding]:
        name = substrate["metadata"]["name"]
        for type_, remedy in _SUBSTRATE_REMEDIES.items():
            condition = condition_of(substrate.get("status", {}), type_)
            if condition and condition["status"] == "False":
                is_planned = condition["reason"] == "Maintenance"  # which is only a warning
                yield Finding(is_planned, f"Substrate {name}", condition["message"], remedy)
        booked = []
        if stored := self._cluster.get(kinds.LEDGER.path(name)):
            try:
                booked = reading.read(name, stored["spec"]).reservations
                yield Finding(True, f"ledger {name}", f"it holds {len(booked)} reservations")
            except Failure as error:
                seen, _, remedy = str(error).rpartition(": ")
                yield Finding(False, f"ledger {name}", seen, f"{remedy.capitalize()}.")
        remedy = "Add them to rbac.targetNamespaces and rbac.secrets in the chart's values."
        yield self._rights(f"RBAC for {name}", rbac.substrate_permissions(spec), remedy)
        now = datetime.now(UTC).timestamp()
        running = {each.snssai for each in booked if each.start <= now < each.end}
        yield from check_targets(name, spec, self._cluster, self._namespace, running)
        yield from check_pricing(name, spec)
        yield from check_isolation(name, spec, self._cluster)
        yield from check_core(name, spec, self._cluster)
        scraped = {each.snssai for each in booked if each.start + _FIRST_SCRAPES <= now < each.end}
        yield from check_telemetry(name, spec, self._cluster, scraped)

    def _classes(
        self, substrates: dict[str, SubstrateSpec | None], wanted: Sequence[str]
    ) -> Iterator[Finding]:
        offered = set()
        for item in self._cluster.items(kinds.CLASS.path()):
            name, on = item["metadata"]["name"], item["spec"]["substrate"]
            subject = f"SliceClass {name}"
            offered.add(on)
            try:
                if on not in substrates and not wanted:
                    raise NotReady.for_substrate(on)
                if substrate := substrates.get(on):
                    spec = parse_spec(ClassSpec, item["spec"])
                    offering = self._catalog.offering(name, spec, substrate)
                    if offering.is_free:
                        remedy = "Delete it, unless `slicebroker model measure` is running."
                        yield Finding(True, subject, "it is for measuring, and free", remedy)
                        continue
                    yield Finding(True, subject, f"the model {spec.model} loads and fits {on}")
                    yield from check_capacity(name, substrate, offering)
                    yield from check_class_price(name, substrate, offering)
                    yield from check_class_uplink(name, substrate, offering)
            except NotReady as why:
                yield Finding(False, subject, why.cause, _CLASS_REMEDIES[why.reason])
            except BadInput as error:
                yield Finding(False, subject, str(error), "Correct these fields.")
        for name, substrate in substrates.items():
            if substrate and name not in offered:
                remedy = "Apply a SliceClass: tenants request classes, not Substrates."
                yield Finding(False, f"Substrate {name}", "no SliceClass names it", remedy)


def _schema(definition: Json) -> object:
    return definition["spec"]["versions"][0]["schema"]
