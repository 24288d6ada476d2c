"""The 5G core of a Substrate, and which SIMs belong to which tenant."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from slicebroker.api.fields import Duration, Label, Schema, Snssai, keyed_by, require_unique, text
from slicebroker.api.snssai import identity
from slicebroker.api.targets import SecretRef, Url

Imsi = Annotated[str, *text("^[0-9]{6,15}$", "an IMSI of 6 to 15 digits", 15)]
ImsiPrefix = Annotated[str, *text("^[0-9]{1,15}$", "the first digits of an IMSI", 15)]
Dnn = Annotated[str, *text("^[A-Za-z0-9]([-A-Za-z0-9.]*[A-Za-z0-9])?$", "a data network name", 63)]


class TenantDevices(Schema):
    """The SIMs of one tenant."""

    namespace: Label
    """The tenant's namespace."""
    imsi_prefixes: Annotated[tuple[ImsiPrefix, ...], Field(min_length=1, max_length=256)]
    """Every IMSI that starts with one of these is the tenant's. Quote them in YAML."""


class Smf(Schema):
    """The SMF that serves an endpoint."""

    snssai: Snssai
    """The endpoint."""
    metrics_url: Url
    """The SMF's metrics server, such as http://smf1:9090, without /metrics."""


class Sessions(Schema):
    """How the operator sees and ends the devices' sessions. Without it, they outlast the slice."""

    amf_url: Url
    """The AMF's service-based interface (SBI). The operator has it deregister devices."""
    smfs: (
        Annotated[tuple[Smf, ...], Field(max_length=256, json_schema_extra=keyed_by("snssai"))]
        | None
    ) = None
    """For each endpoint, the SMF that reports its sessions. Several may name the same one."""

    @model_validator(mode="after")
    def _names_each_endpoint_once(self) -> Self:
        require_unique([identity(smf.snssai) for smf in self.smfs or ()], "the SMF of")
        return self


class Open5gs(Schema):
    """An Open5GS core. The operator subscribes each slice's devices to the slice's S-NSSAI."""

    database_secret: SecretRef
    """A Secret whose key uri is the subscriber database's, such as mongodb://HOST/open5gs."""
    subscribe_ahead: Duration | None = None
    """How long before a slice starts its devices are subscribed, if no other tenant then holds the
    endpoint. Without it, 30s."""
    sessions: Sessions | None = None

    @property
    def lead_seconds(self) -> int:
        return self.subscribe_ahead or 30

    def smf_of(self, snssai: str) -> str | None:
        """Return the metrics URL of the endpoint's SMF, if one is given."""
        smfs = (self.sessions and self.sessions.smfs) or ()
        return next((s.metrics_url for s in smfs if identity(s.snssai) == identity(snssai)), None)


class Core(Schema):
    """The 5G core. Without it, an administrator subscribes the devices by hand."""

    open5gs: Open5gs = Field(alias="open5gs")


class SimOwners:
    """Finds the tenant to which an IMSI belongs. Raises ValueError if two could claim one."""

    def __init__(self, devices: tuple[TenantDevices, ...] | None) -> None:
        self.namespaces = {each.namespace for each in devices or ()}
        claims = [(p, each.namespace) for each in devices or () for p in each.imsi_prefixes]
        self._by_prefix: dict[str, str] = {}
        for prefix, namespace in sorted(claims):  # a prefix comes before those that it covers
            if (other := self.owner_of(prefix)) not in (None, namespace):
                raise ValueError(
                    f"in devices, the IMSIs that start with {prefix} would belong to both "
                    f"{other} and {namespace}"
                )
            self._by_prefix[prefix] = namespace

    def owner_of(self, imsi: str) -> str | None:
        prefixes = (imsi[:length] for length in range(1, len(imsi) + 1))
        return next(filter(None, map(self._by_prefix.get, prefixes)), None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SimOwners) and self._by_prefix == other._by_prefix
