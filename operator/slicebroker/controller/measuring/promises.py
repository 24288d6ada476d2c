"""Works out what a running slice was promised, from its request, its class and its model."""

import contextlib
from collections.abc import Mapping

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.api.parsing import parse_spec
from slicebroker.api.quantity import MILLI
from slicebroker.api.request import RequestSpec
from slicebroker.api.sliceclass import ClassSpec
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.controller.watch.cache import Cache, CachedObject
from slicebroker.errors import Failure
from slicebroker.model.chain import Chain
from slicebroker.telemetry.sla import Promise


def promise_of(
    record: CachedObject,
    classes: Cache,
    catalog: Catalog,
    substrate: SubstrateSpec,
    step: tuple[int, int] = (0, 0),
    amounts: Mapping[str, int] | None = None,
) -> Promise | None:
    """Return the SLA and user range of one profile step. `step` is (index, count).

    `amounts` are what the step holds. Returns None for a pause, which is promised nothing, and if
    only a newer release can read the request.
    """
    try:
        spec = parse_spec(RequestSpec, record.spec).booked_step(*step)
    except Failure:
        return None
    if not spec.most_users:
        return None
    users = [share.users for share in spec.user_distribution or ()] or [spec.users or 1]
    rate = None
    if (slice_class := classes.named(spec.slice_class)) is not None:
        with contextlib.suppress(Failure):
            rate = _user_rate(spec, parse_spec(ClassSpec, slice_class.spec), catalog, substrate)
    held = ((amounts or {}).get(each.name) for each in substrate.resources if each.is_uplink)
    uplink = min(filter(None, held), default=0) / (1e6 * MILLI)
    return Promise(spec.sla, min(users), max(users), rate, uplink or None)


def _user_rate(
    request: RequestSpec, spec: ClassSpec, catalog: Catalog, substrate: SubstrateSpec
) -> float | None:
    """Return the Mbit/s that one user sends, by the class or its model, or None if unknown."""
    if spec.traffic:
        return spec.traffic.rate_mbps
    offering = catalog.offering(request.slice_class, spec, substrate)
    if not isinstance(offering.model, Chain):
        return None
    traffic = offering.model.traffic(offering.problem(request).demand)
    return traffic.rate_mbps if traffic else None
