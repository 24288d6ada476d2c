"""`paper_workload`: the requests of the paper's experiments, as manifests."""

import os
from typing import Any

from slicebroker.api import kinds
from slicebroker.api.times import format_time
from slicebroker.evaluation import workload
from slicebroker.library.models import check_number


def paper_workload(
    seed: int = 0,
    *,
    rate: float = 5,
    capacity: float = 1,
    slots: int = workload.SLOTS,
    model: str | os.PathLike[str] = workload.MODEL,
) -> list[dict[str, Any]]:
    """Return the Substrate `paper`, its class and its requests, as `slicebroker evaluate` has them.

    `rate` is the mean number of requests in a slot, and `capacity` is the paper's γ.
    """
    check_number("seed", seed, 0, 2**63, whole=True)
    check_number("rate", rate, 0.001, 1000)
    check_number("capacity", capacity, 0.1, 1000)
    check_number("slots", slots, 1, 10_000, whole=True)
    scenario = workload.Scenario(rate, capacity)
    instance = workload.instance_of(scenario, int(seed), int(slots), os.fspath(model))
    slice_class = instance.offerings[workload.CLASS].spec

    def manifest(kind: kinds.Kind, spec: dict[str, Any], **metadata: str) -> dict[str, Any]:
        head = {"apiVersion": kinds.API_VERSION, "kind": kind.name}
        return head | {"metadata": metadata, "spec": spec}

    return [
        manifest(kinds.SUBSTRATE, instance.substrate.manifest(), name=slice_class.substrate),
        manifest(kinds.CLASS, slice_class.manifest(), name=workload.CLASS),
        *(
            manifest(
                kinds.REQUEST,
                each.spec.manifest(),
                name=each.name,
                namespace=each.namespace,
                creationTimestamp=format_time(each.created),
            )
            for each in instance.requests
        ),
    ]
