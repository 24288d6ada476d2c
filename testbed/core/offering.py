"""The chart's values for the core check: examples/open5gs.yaml, fitted to the check's network."""

import copy

import yaml

from slicebroker.kube.client import Json
from testbed.core.network import DNNS, ENDPOINTS
from testbed.core.open5gs import AMF_URL, smf_url
from testbed.core.ran import imsi_of
from testbed.lab.system import EXAMPLES

TENANTS = {1: "acme", 2: "globex", 3: "initech", 5: "globex"}  # by device; device 4 is nobody's
PROMISED_MBPS = 3


def resource(spec: Json, name: str) -> Json:
    resources: list[Json] = spec["resources"]
    return next(each for each in resources if each["name"] == name)


def chart_values(onos: str, ovsdb: str, prometheus: str, protected: bool) -> Json:
    substrate, video = yaml.safe_load_all((EXAMPLES / "open5gs.yaml").read_text("utf-8"))
    values: Json = yaml.safe_load((EXAMPLES / "telemetry" / "values.yaml").read_text("utf-8"))
    spec = substrate["spec"] | values["substrates"]["testbed"] | {"slotDuration": "1s"}
    spec["telemetry"] |= {"prometheus": {"url": prometheus}, "maxAge": "10s"}
    spec["telemetry"]["endpointAliases"] = {each.upf: each.snssai for each in ENDPOINTS}
    spec["endpoints"] = [_endpoint(spec["endpoints"][0], each.number) for each in ENDPOINTS]
    spec["core"]["open5gs"]["sessions"] = {
        "amfUrl": AMF_URL,
        "smfs": [{"snssai": each.snssai, "metricsUrl": smf_url(each)} for each in ENDPOINTS],
    }
    spec["devices"] = [
        {
            "namespace": tenant,
            "imsiPrefixes": [imsi_of(d)[:6] for d in TENANTS if TENANTS[d] == tenant],
        }
        for tenant in sorted(set(TENANTS.values()))
    ]
    resource(spec, "upf-cpu")["step"] = "10m"
    for name, port in (("transport", "eno1"), ("uplink", "eno2")):
        switch = resource(spec, name)["enforcement"]["bandwidth"]
        switch["onos"]["url"] = onos
        switch["ovsdb"] = {"address": ovsdb, "port": port, "allowUserspaceDatapath": True}
    # An upload saturates the UPF of this class, and the uplink is wide enough to let it.
    thin = video["spec"] | {"fixed": {"upf-cpu": "10m", "uplink": "10M"}}
    values |= {
        "substrates": {"testbed": spec},
        "classes": {"video": video["spec"], "thin": thin},
        "shortQueues": {"enabled": True},
        "tenants": [
            {"namespace": name, "subjects": [_account(name)]} for name in set(TENANTS.values())
        ],
    }
    values["agent"]["enabled"] = True
    return values if protected else _unprotected(values)


def _account(namespace: str) -> Json:
    return {"kind": "ServiceAccount", "name": "tenant", "namespace": namespace}


def _endpoint(example: Json, number: int) -> Json:
    endpoint, upf = ENDPOINTS[number - 1], copy.deepcopy(example["upf"])
    upf["selector"]["name"] = endpoint.upf
    return {
        "snssai": endpoint.snssai,
        "dnn": DNNS[endpoint],
        "match": {"ipv4Src": endpoint.n3_address},
        "uplinkMatch": {"ipv4Dst": endpoint.n3_address},
        "upf": upf,
    }


def _unprotected(values: Json) -> Json:
    """Remove every setting that protects a buyer, so that the check can be seen to fail."""
    spec = values["substrates"]["testbed"]
    del values["shortQueues"], spec["core"], spec["devices"]
    del resource(spec, "transport")["enforcement"]["bandwidth"]["idleRate"]
    spec["resources"].remove(resource(spec, "uplink"))
    for endpoint in spec["endpoints"]:
        del endpoint["dnn"], endpoint["uplinkMatch"]
    for each in values["classes"].values():
        del each["fixed"]["uplink"]
    for query in ("uplinkMbps", "uplinkOfferedMbps"):
        del spec["telemetry"]["queries"][query]
    return values
