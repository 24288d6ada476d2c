"""A client for OVSDB transactions (RFC 7047) over a Unix socket, TCP or TLS.

The `ovs` package is not used. It keeps its TLS files in process-wide settings, which rules out two
switches with different Secrets, and only one request and its reply are needed here.
"""

import codecs
import contextlib
import json
import os
import socket
import ssl
import tempfile
from collections.abc import Iterator
from typing import IO, Any

from slicebroker.api.targets import Ovsdb
from slicebroker.clock import SYSTEM_CLOCK, Clock
from slicebroker.enforcement.errors import Outdated, TargetError
from slicebroker.enforcement.secrets import Secret
from slicebroker.enforcement.watchdog import Watchdog
from slicebroker.kube.client import Cluster, Json
from slicebroker.tls import accept_as_kubectl_does

_LARGEST_REPLY = 64 << 20
_TLS_KEYS = ("tls.crt", "tls.key", "ca.crt")


def as_map(value: list[Any]) -> dict[Any, Any]:
    """Convert an OVSDB map to a dict."""
    return dict(value[1])


def as_set(value: Any) -> list[Any]:
    """Convert an OVSDB set to a list, in which a reference becomes its UUID.

    OVSDB may send a set of one as the bare element.
    """
    atoms = value[1] if isinstance(value, list) and value[0] == "set" else [value]
    return [atom[1] if isinstance(atom, list) else atom for atom in atoms]


def as_uuid(value: list[Any]) -> str | None:
    """Return the UUID in an optional OVSDB reference, or None if the reference is empty."""
    return next(map(str, as_set(value)), None)


def to_map(pairs: dict[Any, Any]) -> list[Any]:
    """Convert a dict to an OVSDB map."""
    return ["map", [list(pair) for pair in pairs.items()]]


class OvsdbClient:
    """Opens a new connection for each transaction, so there is no session to keep or to lose."""

    def __init__(
        self,
        target: Ovsdb,
        cluster: Cluster,
        timeout: float,
        max_age: float,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.name = f"OVSDB at {target.address}"
        self._scheme, _, self._place = target.address.partition(":")
        self._timeout = timeout
        self._clock = clock
        self._secret = None
        if self._scheme == "ssl" and target.tls_secret:
            self._secret = Secret(cluster, target.tls_secret, _TLS_KEYS, max_age, clock)
        self._tls: tuple[dict[str, bytes], ssl.SSLContext] | None = None

    @contextlib.contextmanager
    def connect(self) -> Iterator["Connection"]:
        """Yield a connection that is cut off after the timeout. Raises TargetError.

        Failures of the connection inside the `with` block become a TargetError too.
        """
        try:
            tls = self._context(self._secret) if self._secret else None
            with Watchdog(self._timeout) as watchdog, self._open(tls, watchdog) as stream:
                yield Connection(stream, self.name, self._timeout, self._clock)
        except ssl.SSLError:
            secret = self._secret.name if self._secret else ""
            text = f"TLS with {self.name} fails; see the certificates in the Secret {secret}"
            raise TargetError("OvsdbUnavailable", text) from None
        except (OSError, OverflowError):
            raise TargetError("OvsdbUnavailable", f"{self.name} does not answer") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise TargetError(
                "OvsdbBadReply", f"{self.name} does not answer as OVSDB does"
            ) from None

    @contextlib.contextmanager
    def _open(self, tls: ssl.SSLContext | None, watchdog: Watchdog) -> Iterator[socket.socket]:
        if self._scheme == "unix":
            with socket.socket(socket.AF_UNIX) as stream:
                stream.settimeout(self._timeout)
                stream.connect(self._place)
                watchdog.watch(stream)
                yield stream
            return
        host, _, port = self._place.rpartition(":")
        with socket.create_connection((host.strip("[]"), int(port)), self._timeout) as stream:
            watchdog.watch(stream)
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with tls.wrap_socket(stream) if tls else contextlib.nullcontext(stream) as secured:
                yield secured

    def _context(self, secret: Secret) -> ssl.SSLContext:
        data = secret.data()
        if self._tls is None or self._tls[0] != data:
            context = accept_as_kubectl_does(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
            context.check_hostname = False  # ovs-pki's certificates name no host: the CA decides
            try:
                context.load_verify_locations(cadata=data["ca.crt"].decode())
                with _private_file(data["tls.crt"] + b"\n" + data["tls.key"]) as path:
                    context.load_cert_chain(path, password="")
            except (ssl.SSLError, ValueError, TypeError):
                text = f"the Secret {secret.name} does not hold a PEM certificate, its key and a CA"
                raise TargetError("SecretUnavailable", text) from None
            self._tls = (data, context)
        return self._tls[1]


@contextlib.contextmanager
def _private_file(content: bytes) -> Iterator[str]:
    """Yield the path of a temporary file with this content, which on Linux is only in memory.

    The ssl module can read a key only from a file.
    """
    with contextlib.ExitStack() as stack:
        file: IO[bytes]
        if hasattr(os, "memfd_create"):
            file = stack.enter_context(os.fdopen(os.memfd_create("key"), "wb"))
            path = f"/proc/self/fd/{file.fileno()}"
        else:
            file = stack.enter_context(tempfile.NamedTemporaryFile())
            path = file.name
        file.write(content)
        file.flush()
        yield path


class Connection:
    """An open JSON-RPC connection to OVSDB."""

    def __init__(
        self, stream: socket.socket, name: str, timeout: float, clock: Clock = SYSTEM_CLOCK
    ) -> None:
        self._stream = stream
        self._name = name
        self._timeout = timeout
        self._clock = clock

    def transact(self, operations: list[Json]) -> list[Json]:
        """Run the operations atomically, and return the result of each."""
        self._send({"id": 1, "method": "transact", "params": ["Open_vSwitch", *operations]})
        for message in self._messages():
            if message.get("method") == "echo":
                self._send({"id": message["id"], "result": message["params"], "error": None})
            elif message["id"] == 1:
                break
        # A failed operation is reported inside the result, and a failed commit after it.
        results: list[Json] = [message["error"]] if message["error"] else message["result"]
        for error in (result["error"] for result in results if result and "error" in result):
            if error == "timed out":  # a `wait` operation failed
                raise Outdated
            raise TargetError(
                "OvsdbRefused", f"{self._name} refuses a transaction: {str(error)[:80]}"
            )
        return results

    def _send(self, message: Json) -> None:
        self._stream.sendall(json.dumps(message).encode())

    def _messages(self) -> Iterator[Json]:
        """Yield the server's JSON messages, which arrive back to back without framing."""
        deadline = self._clock.monotonic() + self._timeout
        decoder, parser = codecs.getincrementaldecoder("utf-8")(), json.JSONDecoder()
        text = ""
        while self._clock.monotonic() < deadline and len(text) < _LARGEST_REPLY:
            chunk = self._stream.recv(1 << 20)
            if not chunk:
                raise ConnectionError
            text = (text + decoder.decode(chunk)).lstrip()
            if text and not text.startswith("{"):
                raise ValueError("not JSON-RPC")
            while text.rstrip().endswith("}"):
                try:
                    message, end = parser.raw_decode(text)
                except json.JSONDecodeError:
                    break  # the rest is still on its way
                text = text[end:].lstrip()
                yield message
        raise TimeoutError
