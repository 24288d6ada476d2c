"""A whole cluster: the control plane on the host, and one node in an emulated guest.

Start it in an empty network namespace. The host's side of the link has the address of the
`kubernetes` Service, so pods reach the API server without kube-proxy. There is no DNS.
"""

import contextlib
import json
import secrets
import shutil
import sys
from pathlib import Path

import yaml

from slicebroker.errors import Failure
from slicebroker.kube.client import Json
from testbed.node import debian, images
from testbed.servers.binaries import binary, check_version
from testbed.servers.controlplane import ControlPlane
from testbed.servers.processes import Process, run
from testbed.standins.pods import NODE

HOST, GUEST = "10.96.0.1", "10.96.1.2"  # as in root/etc
_LINK = f"""
link set lo up
tuntap add tap0 mode tap
address add {HOST}/16 dev tap0
link set tap0 up
route add 10.244.0.0/24 via {GUEST}
"""
_KUBELET: Json = {
    "apiVersion": "kubelet.config.k8s.io/v1beta1",
    "kind": "KubeletConfiguration",
    "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
    "authorization": {"mode": "AlwaysAllow"},
    "containerRuntimeEndpoint": "unix:///run/containerd/containerd.sock",
    "cgroupDriver": "systemd",
    "makeIPTablesUtilChains": False,
    "imageGCHighThresholdPercent": 100,
    "runtimeRequestTimeout": "10m",
    "syncFrequency": "20s",  # before 1.32 each resize waits for one; the default is a minute
}
_KERNEL_LINE = (
    "root=/dev/vda rw console=ttyS0 quiet net.ifnames=0 mitigations=off apparmor=0 tsc=reliable "
    "systemd.default_device_timeout_sec=900 systemd.default_timeout_start_sec=900"
)


def _name_of(program: str, kubernetes: str) -> str:
    return program if kubernetes == "current" else f"{program}-{kubernetes}"


def programs(kubernetes: str) -> dict[str, Path]:
    """Return the cluster's programs for this version of Kubernetes. Installs them if need be."""
    of_era = ("kube-apiserver", "kubelet", "kube-controller-manager", "kube-scheduler")
    built = {name: binary(name) for name in ("etcd", "kubectl", "helm")}
    return built | {name: binary(_name_of(name, kubernetes)) for name in of_era}


class NodeCluster(ControlPlane):
    """Use it in a `with` block. `payload` is a folder that `images.fill` has filled."""

    address = HOST

    def __init__(self, folder: Path, kubernetes: str, payload: Path) -> None:
        self._programs = programs(kubernetes)
        super().__init__(folder, _name_of("kube-apiserver", kubernetes), crds=False)
        self.port = 443
        self._kubelet = _name_of("kubelet", kubernetes)
        self._payload = payload
        self._gates = {"InPlacePodVerticalScaling": True} if kubernetes == "1.29" else {}
        self._node_token = secrets.token_hex(16)

    def shell(self, script: str) -> str:
        """Runs it as root in the guest."""
        options = {
            "IdentityFile": self.folder / "key",
            "IdentitiesOnly": "yes",
            "BatchMode": "yes",
            "StrictHostKeyChecking": "no",
            "UserKnownHostsFile": "/dev/null",
            "LogLevel": "error",
            "ConnectTimeout": 60,
            "ControlMaster": "auto",
            "ControlPath": self.folder / "ssh",
            "ControlPersist": 600,
        }
        flags = (f"-o{name}={value}" for name, value in options.items())
        return run(
            "ssh", "-F/dev/null", *flags, f"root@{GUEST}", "sh -e", stdin=script, seconds=600
        )

    def ofctl(self, verb: str, *arguments: str) -> str:
        return run(
            "ovs-ofctl", "-O", "OpenFlow13", verb, f"tcp:{GUEST}:6653", *arguments, seconds=60
        )

    def save_logs(self, into: Path) -> None:
        shutil.rmtree(into, ignore_errors=True)
        into.mkdir(parents=True)
        for log in self.folder.glob("*.log"):
            shutil.copy(log, into)
        with contextlib.suppress(Failure):
            kinds = "pods,events,substrates,slicerequests,sliceagents"
            (into / "objects.yaml").write_text(self.kubectl("get", kinds, "-A", "-o", "yaml"))
        with contextlib.suppress(Failure):
            guest = "journalctl --no-pager; tail -n 1000 /var/log/pods/*/*/*.log"
            (into / "guest.log").write_text(self.shell(guest))

    def _logins(self) -> list[str]:
        return [*super()._logins(), f"{self._node_token},system:node:{NODE},node,system:nodes"]

    def _flags(self) -> dict[str, object]:
        return super()._flags() | {
            "service-cluster-ip-range": "10.96.0.0/24",
            "authorization-mode": "Node,RBAC",
            "disable-admission-plugins": "",
            "kubelet-preferred-address-types": "InternalIP",
        }

    def _set_up(self) -> None:
        run("ip", "-batch", "-", stdin=_LINK)
        super()._set_up()
        self._start(
            "kube-controller-manager",
            f"--root-ca-file={self.certificate}",
            f"--service-account-private-key-file={self.folder / 'accounts.key'}",
            "--node-monitor-grace-period=10m",
        )
        self._start("kube-scheduler")
        self._boot()
        self.processes["guest"].wait_until(self._node_ready, "the node was Ready", 900)
        node = self.cluster.call("GET", f"/api/v1/nodes/{NODE}")
        check_version(self._kubelet, node["status"]["nodeInfo"]["kubeletVersion"])
        self.shell((debian.HERE / "switch.sh").read_text())
        for command in images.import_commands(self._payload):
            self.shell(command)

    def _start(self, name: str, *flags: str) -> None:
        common = [f"--kubeconfig={self.kubeconfig}", "--leader-elect=false", "--secure-port=0"]
        common += [f"--feature-gates={gate}=true" for gate in self._gates]
        command: list[str | Path] = [self._programs[name], *common, *flags]
        self.processes[name] = Process(command, self.folder / f"{name}.log")

    def _boot(self) -> None:
        system, folder = debian.guest_system(), self.folder
        self._make_payload_disk(folder / "payload.img")
        backing = ("-b", system / "disk", "-F", "raw")
        run("qemu-img", "create", "-q", "-f", "qcow2", *backing, folder / "root.img")
        boot = system / "root" / "boot"
        machine = (
            "-accel tcg,thread=multi -cpu qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt,+cx16 -smp 4 -m 6G "
            "-nodefaults -nographic -serial stdio -no-reboot -device virtio-rng-pci "
            "-netdev tap,id=net,ifname=tap0,script=no,downscript=no "
            "-device virtio-net-pci,netdev=net"
        )
        command: list[str | Path] = ["qemu-system-x86_64", *machine.split()]
        command += ["-kernel", *boot.glob("vmlinuz-*"), "-initrd", *boot.glob("initrd.img-*")]
        command += ["-append", _KERNEL_LINE]
        for disk, form in (("root", "qcow2"), ("payload", "raw")):
            command += ["-drive", f"file={folder}/{disk}.img,format={form},if=virtio,cache=unsafe"]
        try:
            self._run_until_login(command, folder / "console.log")
        except Failure as failure:  # the emulated kernel sometimes hangs while it starts
            print(f"Booting again, after: {failure}", file=sys.stderr)
            self.processes["guest"].kill()
            self._run_until_login(command, folder / "second-console.log")

    def _run_until_login(self, command: list[str | Path], console: Path) -> None:
        """Start the guest, and wait for its login prompt. That takes about a minute."""
        guest = self.processes["guest"] = Process(command, console)
        guest.wait_until(lambda: "login:" in guest.tail(), "the guest's login prompt", 300)

    def _make_payload_disk(self, disk: Path) -> None:
        payload, key = self._payload, self.folder / "key"
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
        shutil.copy(key.with_suffix(".pub"), payload)
        shutil.copy(self.certificate, payload / "ca.crt")
        shutil.copy(self._programs["kubelet"], payload / "kubelet")
        (payload / "kubelet.json").write_text(json.dumps(_KUBELET | {"featureGates": self._gates}))
        kubeconfig = self.write_kubeconfig(payload / "kubeconfig", self._node_token)
        config = yaml.safe_load(kubeconfig.read_text())
        config["clusters"][0]["cluster"]["certificate-authority"] = "/payload/ca.crt"
        kubeconfig.write_text(yaml.safe_dump(config))
        debian.make_disk(payload, disk)

    def _node_ready(self) -> bool:
        status = (self.cluster.get(f"/api/v1/nodes/{NODE}") or {}).get("status", {})
        return any(
            (c["type"], c["status"]) == ("Ready", "True") for c in status.get("conditions", ())
        )
