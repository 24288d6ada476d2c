"""Computes every target's setting, as a pure function of the Substrate and its active slices."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from slicebroker.api.substrate import SubstrateSpec
from slicebroker.enforcement.applied_targets import AppliedTargets
from slicebroker.enforcement.contract import ActiveSlice
from slicebroker.enforcement.settings import Plan
from slicebroker.enforcement.wiring.target_kinds import TARGET_KINDS
from slicebroker.kube.rbac import Permission


def plan(spec: SubstrateSpec, active: Iterable[ActiveSlice]) -> Plan:
    """Return the setting that each target needs in order to serve these slices."""
    sold: dict[str, Counter[str]] = defaultdict(Counter)
    held, members = set(), set()
    for each in active:
        if each.amounts:
            held.add(each.snssai)
        if each.members and spec.core:
            members.add(each.members)
        for name, amount in each.amounts.items():
            sold[name][each.snssai] += amount
    result = Plan(
        booked_only={r.name for r in spec.all_resources if r.enforcement is None},
        spec=spec,
        held=frozenset(held),
        members=frozenset(members),
    )
    for kind in TARGET_KINDS:
        kind.add_to_plan(result, spec, sold)
    return result


def targets_to_record(spec: SubstrateSpec, with_slices: bool) -> AppliedTargets:
    """Return the targets that enforcing `spec` can change. They must be recorded beforehand."""
    idle, record = plan(spec, ()), AppliedTargets()
    for kind in TARGET_KINDS:
        record = kind.add_to_record(record, idle, with_slices)
    return record


def target_permissions(spec: SubstrateSpec) -> Iterator[Permission]:
    """Yield the RBAC permissions that the operator needs to enforce `spec`."""
    idle = plan(spec, ())
    for kind in TARGET_KINDS:
        yield from kind.permissions(idle)
