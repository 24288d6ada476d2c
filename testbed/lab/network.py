"""Network namespaces, cgroups and a real Open vSwitch: what the lab and the core check stand on.

As on the real testbed, ONOS's flows are in the bridge n3br, and the queues are on ports of a second
bridge. A tc mirror joins the two. Open vSwitch's userspace datapath sends everything through one
socket, and a packet in a queue stays charged to that socket, so one full queue would block every
slice. A mirrored packet belongs to no socket, and its drop is not reported to the sender.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from slicebroker.errors import Failure
from testbed.lab.cgroups import CgroupTree, cpu_mount
from testbed.servers.assembly import Assembly
from testbed.servers.processes import Process

BRIDGE = "n3br"
_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"
_PROGRAMS = {
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "tcpdump": "tcpdump",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
}


def why_unavailable(more_programs: Mapping[str, str] | None = None) -> str | None:
    """Return what this machine lacks to run the lab. `more_programs` gives each one's package."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "the lab needs Linux and root"
    programs = {**_PROGRAMS, **(more_programs or {})}
    missing = {p for name, p in programs.items() if not shutil.which(name, path=_PATH)}
    if missing:
        return f"the lab needs these packages: {' '.join(sorted(missing))}"
    if not Path("/dev/net/tun").exists():
        return "the lab needs /dev/net/tun"
    if cpu_mount() is None:
        return "the lab needs a writable cgroup tree with the CPU controller"
    return None


class Network(Assembly):
    """The switch runs in the namespace `transit`, which a subclass makes and wires."""

    def __init__(self, name: str) -> None:
        reason, mount = why_unavailable(), cpu_mount() if sys.platform == "linux" else None
        if reason or mount is None:
            raise Failure(reason)
        self.name = name
        self.folder = Path(tempfile.gettempdir(), name)
        self.cgroups = CgroupTree(mount, name)
        self.transit = f"{name}-transit"
        self.shaped_ports: list[str] = []
        self.ovsdb_address = f"unix:{self.folder}/db.sock"
        folders = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(self.folder))
        self._environment = {**os.environ, **folders, "PATH": _PATH}

    def run(self, *command: str, stdin: str = "") -> str:
        """Run a program that may need to find this Open vSwitch, and return its output."""
        try:
            done = subprocess.run(
                command,
                input=stdin,
                env=self._environment,
                capture_output=True,
                text=True,
                timeout=60,
                start_new_session=True,
            )
        except subprocess.TimeoutExpired as error:
            raise Failure(f"{shlex.join(command)} did not end within 60 s") from error
        if done.returncode:
            raise Failure(f"{shlex.join(command)} failed: {done.stderr.strip() or done.stdout}")
        return done.stdout

    def vsctl(self, *arguments: str) -> str:
        return self.run("ovs-vsctl", f"--db={self.ovsdb_address}", *arguments)

    def ofctl(self, verb: str, *arguments: str, stdin: str = "") -> str:
        bridge = f"unix:{self.folder}/{BRIDGE}.mgmt"
        return self.run("ovs-ofctl", "-O", "OpenFlow13", verb, bridge, *arguments, stdin=stdin)

    def ip(self, namespace: str, *lines: str) -> str:
        """Run ip commands in a namespace."""
        return self.run("ip", "-n", namespace, "-batch", "-", stdin="\n".join(lines) + "\n")

    def tc(self, *lines: str) -> str:
        """Run tc commands in the switch's namespace."""
        return self.run("tc", "-n", self.transit, "-batch", "-", stdin="\n".join(lines) + "\n")

    def within(self, namespace: str | None, *command: str, group: Path | None = None) -> list[str]:
        """Return `command`, wrapped to run in a namespace and a cgroup, by default `system`."""
        members = (group or self.cgroups.root / "system") / "cgroup.procs"
        join = ("sh", "-c", 'echo $$ > "$0" && exec "$@"', str(members))
        enter = ("ip", "netns", "exec", namespace) if namespace else ()
        return [*join, *enter, *command]

    def start(
        self,
        name: str,
        namespace: str | None,
        command: list[str],
        group: Path | None = None,
        env: Mapping[str, str] | None = None,
        ready: str | None = None,
    ) -> Process:
        """Start a program that ends with the network. Wait until its log matches `ready`."""
        (log := self.folder / f"{name}.log").unlink(missing_ok=True)
        wrapped = self.within(namespace, *command, group=group)
        process = Process(wrapped, log, {**self._environment, **(env or {})})
        self._undo.callback(process.kill)
        if ready:
            process.wait_until(lambda: re.search(ready, process.tail(500)), f"{name} was ready")
        return process

    def finish_checksums(self, namespace: str, device: str) -> None:
        """Turn offloading off: the userspace datapath would forward unfinished checksums."""
        self.run("ip", "netns", "exec", namespace, "ethtool", "-K", device, "tx", "off")

    def _set_up(self) -> None:
        # Each undoing is noted first, so that no signal can fall between a step and its note.
        self._undo.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self.folder.mkdir(mode=0o700)
        self._undo.callback(self.cgroups.remove)
        self.cgroups.create()
        self.cgroups.group("system")

    def _add_namespace(self, namespace: str, of_this_process: bool = False) -> None:
        self._undo.callback(self._delete_namespace, namespace)
        how = ("attach", namespace, str(os.getpid())) if of_this_process else ("add", namespace)
        self.run("ip", "netns", *how)
        # Without these the kernel adds packets of its own, or drops those with no way back.
        settings = "ipv6/conf/default/disable_ipv6=1 ipv4/conf/{all,default}/rp_filter=0"
        script = (
            f"for s in {settings}; do f=/proc/sys/net/${{s%=*}}; "
            '[ ! -e "$f" ] || echo "${s#*=}" > "$f"; done'
        )
        self.run("ip", "netns", "exec", namespace, "bash", "-c", script)

    def _delete_namespace(self, namespace: str) -> None:
        if Path("/run/netns", namespace).exists():
            self.run("ip", "netns", "delete", namespace)

    def _start_switch(self) -> None:
        database = f"{self.folder}/conf.db"
        self.run("ovsdb-tool", "create", database)
        command = ["ovsdb-server", database, f"--remote=p{self.ovsdb_address}"]
        server = self.start("ovsdb-server", self.transit, command)
        server.wait_until((self.folder / "db.sock").exists, "ovsdb-server listened")
        self.vsctl("--no-wait", "--retry", "init")
        self.start("ovs-vswitchd", self.transit, ["ovs-vswitchd", self.ovsdb_address])
        self.vsctl(
            *f"add-br {BRIDGE} -- set bridge {BRIDGE} datapath_type=netdev "
            "-- add-br br1 -- set bridge br1 datapath_type=netdev fail_mode=secure".split()
        )

    def _attach_shaped_port(self, port: str) -> None:
        """Connect the device `port` to the switch, so that it can hold queues."""
        inner, patch = f"to-{port}", f"patch-{port}"
        links = (f"link set {name} up" for name in (inner, patch, port))
        self.ip(self.transit, f"link add {inner} type veth peer name {patch}", *links)
        self.vsctl("add-port", BRIDGE, inner, "--", "add-port", "br1", port)
        for source, target in ((patch, port), (port, patch)):
            self.tc(  # clsact, because Open vSwitch removes an ingress qdisc from its ports
                f"qdisc add dev {source} clsact",
                f"filter add dev {source} ingress protocol all u32 match u32 0 0 "
                f"action mirred egress mirror dev {target}",
            )
        self.shaped_ports.append(port)
