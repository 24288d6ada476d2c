"""srsRAN's gNB and one srsUE, with the reference testbed's cell: band 3, 20 MHz, over ZeroMQ.

They exchange radio samples, and no clock paces them. So a gNB that is short of CPU slows the
radio's time down, where a real radio would lose its devices.
"""

import json
from pathlib import Path

from testbed.core.network import AMF_N2, DNNS, GNB_RADIO, radio_address
from testbed.core.open5gs import PLMN, SLICES, TAC
from testbed.core.ran import Ran, imei_of, imsi_of
from testbed.lab.dataplane import GNB_ADDRESS, Endpoint
from testbed.servers.mongodb import KEY, OPC
from testbed.servers.processes import Process

SRSRAN_PROGRAMS = ("gnb", "srsue")
INTERFACE = "tun_srsue"
_MEGASAMPLES = 23.04


class SrsRan(Ran):
    """ZeroMQ joins the gNB to one UE, once. So each device that is switched on gets a new gNB."""

    gnb: Process | None = None
    _group: Path | None = None

    def start_gnb(self, group: Path | None = None) -> None:
        self._group = group

    def switch_off(self, device: int) -> None:
        if device in self.devices and self.gnb:
            self.gnb.kill()
        super().switch_off(device)

    def switch_on(self, device: int, *endpoints: Endpoint) -> None:
        """The device names only the DNN: Open5GS refuses an srsUE with `slicing.enable`."""
        (endpoint,) = endpoints
        for other in list(self.devices):
            self.switch_off(other)
        own, gnbs = f"tcp://{radio_address(device)}:2001", f"tcp://{GNB_RADIO}:2000"
        self.gnb = self._start_gnb(_radio_link(gnbs, own))
        sections: dict[str, dict[str, object]] = {
            "rf": {
                "device_name": "zmq",
                "device_args": _radio_link(own, gnbs),
                "srate": f"{_MEGASAMPLES}e6",
                "tx_gain": 50,
                "rx_gain": 40,
            },
            "rat.eutra": {"nof_carriers": 0},
            "rat.nr": {"nof_carriers": 1, "bands": 3, "nof_prb": 106, "max_nof_prb": 106},
            "rrc": {"release": 15},
            "usim": {
                "algo": "milenage",
                "k": KEY,
                "opc": OPC,
                "imsi": imsi_of(device),
                "imei": imei_of(device),
            },
            "nas": {"apn": DNNS[endpoint], "apn_protocol": "ipv4"},
            "gw": {"ip_devname": INTERFACE},
            "log": {"filename": self._network.folder / "srsue-details.log", "all_level": "warning"},
        }
        lines = (f"{part}.{key} = {v}\n" for part in sections for key, v in sections[part].items())
        (file := self._network.folder / "srsue.conf").write_text("".join(lines))
        name, command = f"ue{device}", [self._programs["srsue"], str(file)]
        self.devices[device] = self._network.start(name, name, command, env=self._env)

    def _start_gnb(self, radio_link: str) -> Process:
        """The settings are laid out as release 24.04 wants them. srsUE needs those of `pdcch`."""
        settings = {
            "amf": {"addr": AMF_N2, "bind_addr": GNB_ADDRESS},
            "ru_sdr": {
                "device_driver": "zmq",
                "device_args": radio_link,
                "srate": _MEGASAMPLES,
                "tx_gain": 75,
                "rx_gain": 75,
            },
            "cell_cfg": {
                "band": 3,
                "dl_arfcn": 368500,
                "channel_bandwidth_MHz": 20,
                "common_scs": 15,
                "plmn": PLMN["mcc"] + PLMN["mnc"],
                "tac": TAC,
                "prach": {"prach_config_index": 1},
                "pdcch": {
                    "common": {"ss0_index": 0, "coreset0_index": 12},
                    "dedicated": {"ss2_type": "common", "dci_format_0_1_and_1_1": False},
                },
            },
            "slicing": [{"sst": sst, "sd": sd} for sst, sd in SLICES],
            "log": {"filename": str(self._network.folder / "gnb-details.log")},
        }
        (file := self._network.folder / "gnb.yaml").write_text(json.dumps(settings))
        command = ["stdbuf", "-oL", self._programs["gnb"], "-c", str(file)]
        return self._network.start("gnb", "gnb", command, self._group, self._env, "gNodeB started")


def _radio_link(sends_from: str, listens_to: str) -> str:
    return f"tx_port={sends_from},rx_port={listens_to},base_srate={_MEGASAMPLES}e6"
