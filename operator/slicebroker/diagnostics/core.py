"""What `slicebroker doctor` checks of the 5G core. It writes nothing, and ends no session."""

import contextlib
from collections.abc import Iterator

from slicebroker.api.core import Open5gs
from slicebroker.api.snssai import identity
from slicebroker.api.substrate import Endpoint, SubstrateSpec
from slicebroker.clock import SYSTEM_CLOCK
from slicebroker.diagnostics.finding import Finding
from slicebroker.enforcement.context import Deadlines
from slicebroker.enforcement.core import paths
from slicebroker.enforcement.core.amf import AmfClient
from slicebroker.enforcement.core.smf import SmfClient
from slicebroker.enforcement.core.subscribers import Subscribers
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.secrets import Secret
from slicebroker.kube.client import Cluster
from slicebroker.kube.loop import NotLeading

_REMEDIES = {
    "SecretUnavailable": "Create the Secret, with the database's URI under the key uri.",
    "DatabaseUnavailable": "Check the URI's host and port, and that MongoDB is 4.4 or later.",
    "DatabaseRefused": "Give the URI a user that may find and update in `subscribers`.",
    "LimitBypassed": "Put the UPF's N3 address in the match.",
    **dict.fromkeys(
        ("AmfUnavailable", "AmfBadReply"), "Set sessions.amfUrl to the AMF's SBI address and port."
    ),
    **dict.fromkeys(
        ("SmfUnavailable", "SmfBadReply"),
        "Set metricsUrl to the SMF's metrics server, usually on port 9090.",
    ),
}


def check_core(name: str, spec: SubstrateSpec, cluster: Cluster) -> Iterator[Finding]:
    if spec.core is None:
        return
    core, subject = spec.core.open5gs, f"core of {name}"
    if not spec.devices:
        seen = "no SIM belongs to a tenant, so every request that names devices is refused"
        yield Finding(True, subject, seen, "List the tenants' SIMs in spec.devices.")
    yield from _check_database(name, spec, core, cluster)
    if core.sessions is None:
        seen = "sessions are not ended, so a tenant's devices stay on an endpoint after its slice"
        yield Finding(True, subject, seen, "Set core.open5gs.sessions.")
        return
    yield _check_amf(core.sessions.amf_url, spec)
    for endpoint in spec.endpoints:
        yield _check_smf(core.smf_of(endpoint.snssai), spec, endpoint)


def _never() -> None:
    raise NotLeading


def _check_database(
    name: str, spec: SubstrateSpec, core: Open5gs, cluster: Cluster
) -> Iterator[Finding]:
    subject, secret = "subscriber database", Secret(cluster, core.database_secret, ("uri",), 60)
    with contextlib.closing(Subscribers(secret, name, Deadlines.call, _never)) as database:
        try:
            empty = database.is_empty()
            sims = database.read([endpoint.snssai for endpoint in spec.endpoints], ())
        except TargetError as error:
            yield Finding.of(subject, error, _REMEDIES)
            return
    if empty:
        remedy = "Check the database's name in the URI, or register the SIMs."
        yield Finding(False, subject, "it holds no subscriber", remedy)
    else:
        yield Finding(True, subject, "it answers, and holds subscribers")
    for endpoint in spec.endpoints:
        entries = (sim.entries.get(identity(endpoint.snssai)) for sim in sims.values())
        if by_hand := sum(1 for entry in entries if entry and not entry.ours):
            seen = f"SIMs subscribed by hand can use it whoever has bought it: {by_hand}"
            remedy = "Give them a default slice that is not for sale, and remove this one."
            yield Finding(True, f"subscribers of {endpoint.snssai}", seen, remedy)


def _check_amf(url: str, spec: SubstrateSpec) -> Finding:
    subject = f"AMF {url}"
    try:
        served = AmfClient(url, Deadlines.call, SYSTEM_CLOCK).served()
    except TargetError as error:
        return Finding.of(subject, error, _REMEDIES)
    if served is None:
        seen = "it answers, but does not tell which S-NSSAIs it serves"
        remedy = "An AMF does from Open5GS 2.7.7. Compare the endpoints with its plmn_support."
        return Finding(True, subject, seen, remedy)
    if unknown := [e.snssai for e in spec.endpoints if identity(e.snssai) not in served]:
        remedy = "Correct the endpoint's snssai, or add it to the AMF's plmn_support."
        return Finding(False, subject, f"it does not serve {', '.join(unknown)}", remedy)
    return Finding(True, subject, "it serves every endpoint")


def _check_smf(url: str | None, spec: SubstrateSpec, endpoint: Endpoint) -> Finding:
    subject = f"SMF of {endpoint.snssai}"
    if url is None:
        seen = "none is named, so nothing confirms that a session has ended"
        return Finding(True, subject, seen, "Add it to core.open5gs.sessions.smfs.")
    with contextlib.closing(SmfClient(url, Deadlines.call, SYSTEM_CLOCK)) as smf:
        try:
            report = smf.read()
        except TargetError as error:
            return Finding.of(subject, error, _REMEDIES)
    reading = report.on(identity(endpoint.snssai))
    if wrong := paths.mismatch(spec, endpoint.snssai, reading.sessions or ()):
        return Finding.of(subject, wrong, _REMEDIES)
    if report.counts and identity(endpoint.snssai) not in report.counts:
        seen = f"it has had sessions only on {', '.join(sorted(report.counts))}"
        return Finding(True, subject, seen, "Check that metricsUrl is this endpoint's SMF.")
    return Finding(True, subject, f"it answers; sessions on this endpoint: {reading.count}")
