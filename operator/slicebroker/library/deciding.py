"""Runs the operator's decision on manifests, without a cluster."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from slicebroker.admission.offline import Offline, request_of
from slicebroker.admission.pricing.own import PricePolicy
from slicebroker.admission.sizing.catalog import Catalog, NotReady
from slicebroker.admission.sizing.offering import Offering, Request
from slicebroker.api.conditions import condition_of
from slicebroker.api.manifests import Manifests, read_manifests
from slicebroker.api.pricing import PolicyName
from slicebroker.api.times import parse_time
from slicebroker.clock import SYSTEM_CLOCK
from slicebroker.errors import BadInput, Failure
from slicebroker.evaluation import simulation
from slicebroker.evaluation.own_policy import as_policy
from slicebroker.evaluation.workload import Instance

Source = str | os.PathLike[str] | Mapping[str, Any]
Folders = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Time = datetime | str | None


@dataclass(frozen=True)
class Decision:
    """What came of one request. `status` is all that the operator would write."""

    namespace: str
    name: str
    admitted: bool
    reason: str
    message: str
    charge: float | None  # None unless admitted
    allocation: dict[str, str]  # empty unless admitted
    status: dict[str, Any]


@dataclass(frozen=True)
class Quote:
    """What one request would get. `status` is that of a SliceQuote."""

    namespace: str
    name: str
    admitted: bool
    reason: str
    message: str
    minimum_offer: float | None  # None if no offer would be admitted
    allocation: dict[str, str]  # what a sufficient offer would get
    status: dict[str, Any]


@dataclass(frozen=True)
class Simulation:
    """The totals of one Substrate under one price policy."""

    policy: str
    requests: int
    admitted: int
    value: float  # the sum of the admitted offers
    income: float  # the sum of their charges
    use: dict[str, float]  # the mean share of each capacity while requests were starting


def decide(*manifests: Source, now: Time = None, models: Folders = ()) -> list[Decision]:
    """Decide the requests against each other, as `slicebroker decide` does.

    Each manifest is a file, a folder or a dict. Together they hold Substrates, classes and
    requests. A request arrives at its creationTimestamp, or else at `now`.
    """
    offline = Offline(_read(manifests), _catalog(models), _seconds(now))
    return [
        Decision(
            namespace=manifest.namespace or "default",
            name=manifest.name,
            admitted=status.get("decision", {}).get("admitted", False),
            reason=(condition_of(status, "Admitted") or {})["reason"],
            message=status["message"],
            charge=status.get("decision", {}).get("charge"),
            allocation=status.get("allocation", {}),
            status=status,
        )
        for manifest, status in offline.decide_all()
    ]


def quote(*manifests: Source, now: Time = None, models: Folders = ()) -> list[Quote]:
    """Price each request alone. Those whose status holds a booking make up the ledger instead."""
    offline = Offline(_read(manifests, for_quotes=True), _catalog(models), _seconds(now))
    answers = ((manifest, answer.manifest()) for manifest, answer in offline.quote_all())
    return [
        Quote(
            namespace=manifest.namespace or "default",
            name=manifest.name,
            admitted=status["admitted"],
            reason=status["reason"],
            message=status["message"],
            minimum_offer=status.get("minimumOffer"),
            allocation=status.get("allocation", {}),
            status=status,
        )
        for manifest, status in answers
    ]


def simulate(
    *manifests: Source,
    policy: str | PricePolicy | type[PricePolicy] | None = None,
    now: Time = None,
    models: Folders = (),
) -> dict[str, Simulation]:
    """Return the totals of `decide` for each Substrate, under its own policy or `policy`.

    It works out no messages and no advice, and so is much faster on a long history.
    """
    if isinstance(policy, str) and policy not in list(PolicyName):
        raise BadInput(f"policy: {policy!r} is none of {', '.join(PolicyName)}")
    own = None if policy is None or isinstance(policy, str) else as_policy(policy, "policy")
    results = {}
    for name, instance in _instances(_read(manifests), _catalog(models), _seconds(now)).items():
        chosen = own or PolicyName(str(policy or instance.substrate.pricing.policy))
        run, requests = simulation.simulate(instance, chosen), len(instance.requests)
        results[name] = Simulation(
            policy=own.name if own else str(chosen),
            requests=requests,
            admitted=round(run.acceptance * requests),
            value=run.value,
            income=run.income,
            use=run.use,
        )
    return results


def offline_bound(*manifests: Source, now: Time = None, models: Folders = ()) -> dict[str, float]:
    """Return for each Substrate a value that no policy can exceed, even if it knew every request.

    A policy's empirical competitive ratio is this bound over the `value` of its simulation.
    """
    from slicebroker.evaluation import history, optimum  # only these need HiGHS

    read = _read(manifests)
    instances, left_out = history.instances_in(read, _catalog(models), _seconds(now))
    for cause, count in left_out.items():
        raise BadInput(f"{count} of the requests cannot be bounded: {cause}")
    return {
        name: optimum.offline_optimum(each, optimum.candidates_of(each), 0).bound
        for name, each in instances.items()
    }


def _instances(manifests: Manifests, catalog: Catalog, now: int) -> dict[str, Instance]:
    """Totals would hide a request that cannot be decided, so here it is an error."""
    offerings: dict[str, Offering] = {}
    requests: dict[str, list[Request]] = {}
    for manifest in sorted(manifests.requests, key=lambda each: each.created or now):
        name = manifest.spec.slice_class
        try:
            if (spec := manifests.classes.get(name)) is None:
                raise NotReady.for_class(name, manifests.classes)
            if (substrate := manifests.substrates.get(spec.substrate)) is None:
                raise NotReady.for_substrate(spec.substrate)
            if name not in offerings:
                offerings[name] = catalog.offering(name, spec, substrate)
        except NotReady as why:
            kind = Failure if why.reason == "TorchMissing" else BadInput
            raise kind(f"{manifest.place}: {why.cause}") from why
        request = request_of(manifest, manifest.created or now)
        requests.setdefault(spec.substrate, []).append(request)
    return {n: Instance(manifests.substrates[n], offerings, each) for n, each in requests.items()}


def _read(sources: Sequence[Source], for_quotes: bool = False) -> Manifests:
    if not sources:
        raise BadInput("no manifest was given")
    for number, source in enumerate(sources, 1):
        if not isinstance(source, str | os.PathLike | Mapping):
            raise BadInput(
                f"manifest {number} is a {type(source).__name__}, not a path or a dict; "
                "pass a list as *manifests"
            )
    return read_manifests(
        (each if isinstance(each, Mapping) else Path(each) for each in sources), for_quotes
    )


def _catalog(models: Folders) -> Catalog:
    given = [models] if isinstance(models, str | os.PathLike) else models
    folders = [Path(each) for each in given]
    for folder in folders:
        if not folder.is_dir():
            raise BadInput(f"models: {folder} is not a folder")
    return Catalog(folders)


def _seconds(now: Time) -> int:
    if now is None:
        return int(SYSTEM_CLOCK.time())
    try:
        return parse_time(now.isoformat() if isinstance(now, datetime) else now)
    except ValueError as error:
        raise BadInput(f"now: {error}") from error
