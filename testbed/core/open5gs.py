"""A real Open5GS with one SMF and one UPF for each endpoint, as on the reference testbed."""

import re
from pathlib import Path

import yaml

from slicebroker.kube.client import Json
from testbed.core.network import AMF_N2, DNNS, ENDPOINTS, CoreNetwork, gateway, smf_n4, upf_n4
from testbed.core.programs import Installation
from testbed.lab.dataplane import Endpoint
from testbed.servers.mongodb import DEFAULT_SLICE
from testbed.servers.processes import Process, run

_HELPERS = ("nrf", "ausf", "udm", "udr", "pcf", "bsf", "nssf")
PROGRAMS = tuple(f"open5gs-{name}d" for name in (*_HELPERS, "amf", "smf", "upf"))
PLMN = {"mcc": "001", "mnc": "01"}
TAC = 7
SLICES = [*((each.number, each.number) for each in ENDPOINTS), DEFAULT_SLICE]  # each SST and SD

_ADDRESSES = {name: f"127.0.0.{10 + index}" for index, name in enumerate((*_HELPERS, "amf"))}
_ADDRESSES |= {f"smf{each.number}": f"127.0.1.{each.number}" for each in ENDPOINTS}
_NRF = f"http://{_ADDRESSES['nrf']}:7777"
AMF_URL = f"http://{_ADDRESSES['amf']}:7777"


def smf_url(endpoint: Endpoint, port: int = 9090) -> str:
    return f"http://{_ADDRESSES[f'smf{endpoint.number}']}:{port}"


class Open5gs:
    """`start` runs the control plane. Each UPF is started apart, once its cgroup is known."""

    def __init__(
        self, network: CoreNetwork, programs: Installation, database: str, env: dict[str, str]
    ) -> None:
        self._network = network
        self._programs = programs
        self._database = database
        self._env = programs.env | env
        self.processes: dict[str, Process] = {}

    @property
    def version(self) -> tuple[int, ...]:
        said = run(self._programs["open5gs-amfd"], "-v", env=self._programs.env)
        return tuple(map(int, re.findall(r"(\d+)\.(\d+)\.(\d+)", said)[0]))

    def start(self) -> None:
        for name in _HELPERS:
            self._start(name, _control_function(name), ready="NF registered|NRF initialize")
        self._start("amf", _control_function("amf") | _amf(), ready="NF registered")
        for endpoint in ENDPOINTS:
            self.start_smf(endpoint)

    def start_smf(self, endpoint: Endpoint) -> None:
        name = f"smf{endpoint.number}"
        self._start(name, _control_function(name) | _smf(endpoint), ready="NF registered")

    def start_upf(self, endpoint: Endpoint, group: Path | None = None) -> None:
        settings = {
            "pfcp": _server(upf_n4(endpoint)),
            "gtpu": _server(endpoint.n3_address),
            "session": _address_pool(endpoint),
        }
        self._start(endpoint.upf, settings, "PFCP associated", endpoint.upf, group)

    def _start(
        self,
        name: str,
        settings: Json,
        ready: str,
        namespace: str | None = None,
        group: Path | None = None,
    ) -> None:
        if name in self.processes:
            self.processes[name].kill()
        function, file = name.rstrip("0123456789"), self._network.folder / f"{name}.yaml"
        common = {"db_uri": self._database, "global": {"max": {"ue": 64}}}
        file.write_text(yaml.safe_dump(common | {function: settings}, sort_keys=False))
        command = [self._programs[f"open5gs-{function}d"], "-c", str(file)]
        self.processes[name] = self._network.start(
            name, namespace, command, group, self._env, ready
        )


def _server(address: str, **more: object) -> Json:
    return {"server": [{"address": address, **more}]}


def _snssai(sst: int, sd: int) -> Json:
    return {"sst": sst, "sd": f"0x{sd:06x}"}


def _control_function(name: str) -> Json:
    sbi = _server(_ADDRESSES[name], port=7777)
    if name == "nrf":
        return {"sbi": sbi, "serving": [{"plmn_id": dict(PLMN)}]}
    client = {"nrf": [{"uri": _NRF}]}
    if name == "nssf":
        client["nsi"] = [{"uri": _NRF, "s_nssai": _snssai(*each)} for each in SLICES]  # type: ignore[dict-item]
    return {"sbi": sbi | {"client": client}}


def _amf() -> Json:
    return {
        "ngap": _server(AMF_N2),
        "amf_name": "amf",
        "network_name": {"full": "core check"},
        "guami": [{"plmn_id": dict(PLMN), "amf_id": {"region": 1, "set": 1}}],
        "tai": [{"plmn_id": dict(PLMN), "tac": TAC}],
        "plmn_support": [{"plmn_id": dict(PLMN), "s_nssai": [_snssai(*each) for each in SLICES]}],
        "security": {"integrity_order": ["NIA2", "NIA1"], "ciphering_order": ["NEA0"]},
        "time": {"t3512": {"value": 3600}},
    }


def _address_pool(endpoint: Endpoint) -> list[Json]:
    return [{"subnet": f"{gateway(endpoint)}/16", "dnn": DNNS[endpoint]}]


def _smf(endpoint: Endpoint) -> Json:
    own, dnn = _ADDRESSES[f"smf{endpoint.number}"], DNNS[endpoint]
    upf = {"address": upf_n4(endpoint), "dnn": dnn}
    return {
        "pfcp": _server(smf_n4(endpoint)) | {"client": {"upf": [upf]}},
        "gtpc": _server(own),
        "gtpu": _server(smf_n4(endpoint)),
        "metrics": _server(own, port=9090),
        "session": _address_pool(endpoint),
        "dns": [gateway(endpoint)],
        "mtu": 1400,
        "info": [{"s_nssai": [_snssai(endpoint.number, endpoint.number) | {"dnn": [dnn]}]}],
    }
