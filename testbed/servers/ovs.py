"""A real ovsdb-server, and a real ovs-vswitchd on its dummy datapath, which needs no root."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from testbed.servers.assembly import Assembly
from testbed.servers.binaries import MissingProgram
from testbed.servers.processes import Process, free_port, run

_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin"


def certificate(folder: Path, name: str, ca: str | None = None) -> tuple[str, str]:
    """Make NAME.crt and NAME.key for 127.0.0.1: a CA, or a leaf that the named CA signs.

    The commands work on OpenSSL 1.1.1 as on 3.
    """
    new = f"openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    request = run(*new.split(), "-keyout", f"{name}.key", cwd=folder)
    role = "authorityKeyIdentifier=keyid" if ca else "basicConstraints=critical,CA:true"
    usage = "keyUsage=digitalSignature" + ("" if ca else ",keyCertSign")
    extensions = (role, usage, "subjectKeyIdentifier=hash", "subjectAltName=IP:127.0.0.1")
    (folder / f"{name}.ext").write_text("\n".join(extensions))
    signer = f"-CA {ca}.crt -CAkey {ca}.key -CAcreateserial" if ca else f"-signkey {name}.key"
    sign = f"openssl x509 -req {signer} -extfile {name}.ext -out {name}.crt"
    run(*sign.split(), stdin=request, cwd=folder)
    return (folder / f"{name}.crt").read_text(), (folder / f"{name}.key").read_text()


class Ovs(Assembly):
    """One bridge with the port eno1, on a Unix socket, TCP and TLS."""

    def _set_up(self) -> None:
        if not shutil.which("ovs-vswitchd", path=_PATH):
            raise MissingProgram("this needs Open vSwitch (Debian: openvswitch-switch)")
        self.folder = Path(tempfile.mkdtemp(prefix="ovs"))  # short: it holds Unix sockets
        self._undo.callback(shutil.rmtree, self.folder)
        folders = dict.fromkeys(("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR"), str(self.folder))
        self._env = os.environ | folders | {"PATH": _PATH, "OVS_SYSCONFDIR": str(self.folder)}
        self.unix = f"unix:{self.folder}/db.sock"
        self.tcp, self.ssl = (f"{scheme}:127.0.0.1:{free_port()}" for scheme in ("tcp", "ssl"))
        ca, _ = certificate(self.folder, "ca")
        certificate(self.folder, "server", "ca")
        crt, key = certificate(self.folder, "client", "ca")
        self.tls = {"ca.crt": ca, "tls.crt": crt, "tls.key": key}
        self.start_empty()
        flags = ["--enable-dummy=override", "--disable-system", "--disable-system-route"]
        self.vswitchd = self._start("ovs-vswitchd", self.unix, *flags)

    def start_empty(self) -> None:
        for stale in ("conf.db", "db.sock"):
            (self.folder / stale).unlink(missing_ok=True)
        run("ovsdb-tool", "create", self.folder / "conf.db", env=self._env)
        self.database = self._start(
            "ovsdb-server",
            self.folder / "conf.db",
            f"--remote=p{self.unix}",
            f"--remote=ptcp:{self.tcp.rpartition(':')[2]}:127.0.0.1",
            f"--remote=pssl:{self.ssl.rpartition(':')[2]}:127.0.0.1",
            f"--private-key={self.folder}/server.key",
            f"--certificate={self.folder}/server.crt",
            f"--ca-cert={self.folder}/ca.crt",
        )
        self.database.wait_until((self.folder / "db.sock").exists, "it listened")
        self.vsctl("--retry init -- add-br br1 -- add-port br1 eno1")

    def vsctl(self, arguments: str) -> str:
        options = (f"--db={self.unix}", "--no-wait", "--timeout=60")
        return self.run("ovs-vsctl", *options, *arguments.split())

    def run(self, *command: str) -> str:
        """One of Open vSwitch's tools."""
        return run(*command, env=self._env)

    def rows(self, table: str) -> list[dict[str, Any]]:
        listed = json.loads(self.vsctl(f"--format=json list {table}"))
        rows = [dict(zip(listed["headings"], row, strict=True)) for row in listed["data"]]
        return sorted(rows, key=lambda row: row["_uuid"])

    def queues(self) -> dict[int, dict[str, str] | None]:
        """The other_config of each queue of eno1, by number."""
        qos = self.vsctl("get port eno1 qos").strip()
        linked = [row["queues"][1] for row in self.rows("qos") if row["_uuid"][1] == qos]
        config = {row["_uuid"][1]: dict(row["other_config"][1]) for row in self.rows("queue")}
        return {number: config.get(uuid) for pairs in linked for number, (_, uuid) in pairs}

    def _start(self, program: str, *arguments: str | Path) -> Process:
        command = [program, "-vsyslog:off", *arguments]
        process = Process(command, self.folder / f"{program}.log", self._env)
        self._undo.callback(process.kill)
        return process
