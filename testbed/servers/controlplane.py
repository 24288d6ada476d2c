"""A real kube-apiserver and etcd on loopback. There are no controllers, scheduler or kubelet."""

import contextlib
import json
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

import requests
import yaml

from slicebroker.api import kinds
from slicebroker.bundled import bundled
from slicebroker.kube.client import ApiError, Cluster, Json
from testbed.servers.assembly import Assembly
from testbed.servers.binaries import binary, check_version, version
from testbed.servers.processes import Process, free_port, run, wait_for


class Kubectl:
    """Real kubectl and helm on one kubeconfig."""

    helm = "helm"  # or helm-4

    def __init__(self, kubeconfig: Path) -> None:
        self.kubeconfig = kubeconfig

    @property
    def env(self) -> dict[str, str]:
        """The environment for a child process that is to use this cluster and no other."""
        cache = self.kubeconfig.with_name("kubectl-cache")
        ours = {name: value for name, value in os.environ.items() if not name.startswith("HELM_")}
        return ours | {"KUBECONFIG": str(self.kubeconfig), "KUBECACHEDIR": str(cache)}

    def kubectl(self, *arguments: str | Path, stdin: str | None = None) -> str:
        return self.run("kubectl", *arguments, stdin=stdin)

    def run(self, program: str, *arguments: str | Path, stdin: str | None = None) -> str:
        """Its standard output. Raises Failure."""
        return run(binary(program), *arguments, stdin=stdin or "", seconds=900, env=self.env)

    def apply(self, manifests: Iterable[Json]) -> str:
        """As a stream: to validate a List, kubectl would fetch the whole OpenAPI schema."""
        return self.kubectl("apply", "-f", "-", stdin="\n".join(map(json.dumps, manifests)))


class ControlPlane(Kubectl, Assembly):
    """Use it in a `with` block. `cluster` and `kubectl` act as the cluster's administrator."""

    cluster: Cluster
    address = "127.0.0.1"

    def __init__(self, folder: Path, apiserver: str = "kube-apiserver", crds: bool = True) -> None:
        super().__init__(folder / "kubeconfig")
        self.folder = folder
        self.port = free_port()
        self.certificate = folder / "certs" / "apiserver.crt"
        self._program = apiserver
        self._crds = crds
        self.etcd_url = f"http://127.0.0.1:{free_port()}"
        self._token = secrets.token_hex(16)
        self.processes: dict[str, Process] = {}

    def restart_apiserver(self) -> None:
        self.processes["apiserver"].kill()
        self._start_apiserver()

    def write_kubeconfig(
        self, path: Path, token: str, server: str | None = None, namespace: str = "default"
    ) -> Path:
        context = {"cluster": "local", "user": "local", "namespace": namespace}
        cluster = {
            "server": server or f"https://{self.address}:{self.port}",
            "certificate-authority": str(self.certificate),
        }
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "local",
            "clusters": [{"name": "local", "cluster": cluster}],
            "users": [{"name": "local", "user": {"token": token}}],
            "contexts": [{"name": "local", "context": context}],
        }
        path.touch(mode=0o600)
        path.write_text(yaml.safe_dump(config))
        return path

    def token_for(self, namespace: str, account: str) -> str:
        """A token of a ServiceAccount. Unlike the administrator's, it is bound by RBAC."""
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token"
        return str(
            self.cluster.create(path, {"spec": {"expirationSeconds": 86400}})["status"]["token"]
        )

    def kubeconfig_of(self, namespace: str, account: str) -> Path:
        path = self.folder / f"kubeconfig-{namespace}-{account}"
        return self.write_kubeconfig(path, self.token_for(namespace, account), namespace=namespace)

    def ensure_namespace(self, name: str) -> str:
        if self.cluster.get(f"/api/v1/namespaces/{name}") is None:
            self.cluster.create("/api/v1/namespaces", {"metadata": {"name": name}})
        return name

    def wait_for_crds(self) -> None:
        def served() -> bool:
            with contextlib.suppress(ApiError):
                # An earlier release has only some of the kinds.
                names = {
                    each["spec"]["names"]["kind"] for each in self.cluster.items(kinds.CRDS_PATH)
                }
                present = [kind for kind in kinds.ALL if kind.name in names]
                return bool(present) and all(self.cluster.call("GET", k.path()) for k in present)
            return False

        wait_for(served, "the CRDs to be served")

    def _kill(self) -> None:
        for process in reversed(self.processes.values()):
            process.kill()  # the data is thrown away, and open watches would delay a clean stop

    def _set_up(self) -> None:
        self._undo.callback(self._kill)
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "tokens.csv").write_text("".join(f"{line}\n" for line in self._logins()))
        run("openssl", "genrsa", "-out", self.folder / "accounts.key", "2048")
        etcd = [
            f"--data-dir={self.folder / 'etcd'}",
            f"--listen-client-urls={self.etcd_url}",
            f"--advertise-client-urls={self.etcd_url}",
            f"--listen-peer-urls=http://127.0.0.1:{free_port()}",
            "--unsafe-no-fsync=true",
        ]
        self.processes["etcd"] = Process([binary("etcd"), *etcd], self.folder / "etcd.log")
        self.write_kubeconfig(self.kubeconfig, self._token)
        self._start_apiserver()
        self.ensure_namespace("default")
        if self._crds:
            for path in sorted(bundled("crds").glob("*.yaml")):
                self.cluster.create(kinds.CRDS_PATH, yaml.safe_load(path.read_bytes()))
            self.wait_for_crds()

    def _logins(self) -> list[str]:
        return [f"{self._token},admin,admin,system:masters"]

    def _flags(self) -> dict[str, object]:
        return {
            "etcd-servers": self.etcd_url,
            "cert-dir": self.certificate.parent,
            "bind-address": self.address,
            "advertise-address": self.address,
            "endpoint-reconciler-type": "none",
            "secure-port": self.port,
            "service-cluster-ip-range": "10.0.0.0/24",
            "authorization-mode": "RBAC",
            "allow-privileged": "true",
            "disable-admission-plugins": "ServiceAccount",
            "token-auth-file": self.folder / "tokens.csv",
            "service-account-issuer": "https://kubernetes.default.svc",
            "service-account-key-file": self.folder / "accounts.key",
            "service-account-signing-key-file": self.folder / "accounts.key",
        }

    def _start_apiserver(self) -> None:
        program = binary(self._program)
        flags = [f"--{name}={value}" for name, value in self._flags().items()]
        if int(version(self._program).split(".")[1]) < 33:
            flags.append("--feature-gates=InPlacePodVerticalScaling=true")
        server = Process([program, *flags], self.folder / "apiserver.log")
        self.processes["apiserver"] = server
        server.wait_until(self._ready, "the API server was ready")
        self.cluster = Cluster(str(self.kubeconfig), timeout=60)
        check_version(self._program, self.cluster.call("GET", "/version")["gitVersion"])

    def _ready(self) -> bool:
        login = {"Authorization": f"Bearer {self._token}"}
        with contextlib.suppress(OSError):  # at first there is not even a certificate
            url = f"https://{self.address}:{self.port}/readyz"
            return requests.get(url, headers=login, verify=str(self.certificate), timeout=10).ok
        return False
