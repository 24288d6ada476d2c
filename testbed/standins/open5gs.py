"""A STAND-IN for Open5GS's AMF and SMF: the routes that the operator uses, and its sessions.

It answers as versions 2.7.0 and 2.7.7 were seen to in `make core-check`. As there, a session
outlasts its subscription, and deregistering a device ends all of its sessions.
"""

import contextlib
import json
import re
import socketserver
import threading
import time
from collections import Counter
from collections.abc import Iterable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import h2.config
import h2.connection
import h2.events

from slicebroker.kube.client import Json
from testbed.servers.assembly import Assembly

_GAUGE = "fivegs_smffunction_sm_sessionnbr"
GNB = "10.10.3.231"


class Open5gsStandIn(Assembly):
    """Use it in a `with` block. Set these at any time:

    lists      whether it has the routes of 2.7.7: the list of sessions, and the AMF's S-NSSAIs
    amf_down   hang up on every request to the AMF; `smf_down` likewise
    lingering  IMSIs that ignore a deregistration, so that the AMF still knows them
    delay      seconds to wait before answering
    """

    def __init__(self, served: Iterable[str], lists: bool = True) -> None:
        self.served = list(served)
        self.lists = lists
        self.amf_down = self.smf_down = False
        self.delay = 0.0
        self.lingering: set[str] = set()
        self.deregistered: list[str] = []  # each IMSI for which that was asked, in order
        self._sessions: dict[tuple[str, str], str] = {}  # the UPF's address, by IMSI and S-NSSAI
        self._ever: set[str] = set()  # the gauge keeps the series of each S-NSSAI that it has seen
        self._lock = threading.Lock()

    def attach(self, imsi: str, snssai: str, upf: str | None = None) -> None:
        """Give the device a session. The UPF of the S-NSSAI 1-00000N is at 10.10.3.N by default."""
        with self._lock:
            self._sessions[imsi, snssai] = upf or f"10.10.3.{int(snssai[-2:], 16)}"
            self._ever.add(snssai)

    def detach(self, imsi: str, snssai: str | None = None) -> bool:
        """End the device's sessions, or only the one on `snssai`. Return True if there were any."""
        with self._lock:
            before = len(self._sessions)
            self._sessions = {
                key: upf for key, upf in self._sessions.items() if key != (imsi, snssai or key[1])
            }
            return len(self._sessions) < before

    def sessions(self) -> set[tuple[str, str]]:
        """Return the IMSI and the S-NSSAI of each session."""
        with self._lock:
            return set(self._sessions)

    def answer_as_amf(self, method: str, path: str, body: bytes) -> tuple[int, Json | None]:
        called = re.fullmatch(r"/namf-callback/v1/imsi-(\d+)/dereg-notify", path)
        if called and not body:
            known = called[1] in self.lingering or called[1] in dict(self.sessions())
            return (400 if known else 404), None
        if called and method == "POST" and json.loads(body)["accessType"] == "3GPP_ACCESS":
            self.deregistered.append(called[1])
            return (204 if self.detach(called[1]) else 404), None
        if path == "/namf-oam/v1/plmns" and self.lists:
            return 200, {"plmns": [{"s_nssai": list(map(_in_json, self.served))}]}
        return 400, {"title": "Invalid API name", "status": 400}

    def answer_as_smf(self, target: str) -> tuple[int, str]:
        url, sessions = urlsplit(target), dict(self._sessions)
        if url.path == "/metrics":
            counts = Counter(snssai for _, snssai in sessions)
            lines = [f"# HELP {_GAUGE} Active Sessions", f"# TYPE {_GAUGE} gauge"]
            lines += [f'{_GAUGE}{{plmnid="00101",snssai="{s}"}} {counts[s]}' for s in self._ever]
            return 200, "\n".join(lines) + "\n"
        if url.path != "/pdu-info" or not self.lists:
            return 400, "Bad Request\n"
        page, size = (int(parse_qs(url.query)[key][0]) for key in ("page", "page_size"))
        imsis = sorted({imsi for imsi, _ in sessions})
        items = [
            {
                "supi": f"imsi-{imsi}",
                "pdu": [_pdu(snssai, upf) for (i, snssai), upf in sessions.items() if i == imsi],
            }
            for imsi in imsis[page * size :][:size]
        ]
        more = {"next": f"/pdu-info?page={page + 1}"} if len(imsis) > (page + 1) * size else {}
        return 200, json.dumps({"items": items, "pager": {"page": page} | more})

    def _set_up(self) -> None:
        self.amf_url = self._serve(socketserver.ThreadingTCPServer, _AmfHandler)
        self.smf_url = self._serve(ThreadingHTTPServer, _SmfHandler)

    def _serve(
        self,
        kind: type[socketserver.ThreadingTCPServer] | type[ThreadingHTTPServer],
        handler: type["_AmfHandler"] | type["_SmfHandler"],
    ) -> str:
        bound = type(handler.__name__, (handler,), {"core": self})
        server = kind(("127.0.0.1", 0), bound)
        self._undo.callback(server.server_close)
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        self._undo.callback(server.shutdown)
        return f"http://127.0.0.1:{server.server_address[1]}"


class _SmfHandler(BaseHTTPRequestHandler):
    core: Open5gsStandIn

    def do_GET(self) -> None:
        time.sleep(self.core.delay)
        if not self.core.smf_down:
            status, text = self.core.answer_as_smf(self.path)
            with contextlib.suppress(OSError):
                self.send_response(status)
                self.end_headers()
                self.wfile.write(text.encode())

    def log_message(self, *_: object) -> None:
        pass


class _AmfHandler(socketserver.BaseRequestHandler):
    """Speaks HTTP/2 without TLS, and nothing else."""

    core: Open5gsStandIn

    def handle(self) -> None:
        config = h2.config.H2Configuration(client_side=False, header_encoding="utf-8")
        connection, body = h2.connection.H2Connection(config), b""
        headers: Json = {}
        connection.initiate_connection()
        with contextlib.suppress(OSError):
            while not self.core.amf_down and (data := self.request.recv(65536)):
                for event in connection.receive_data(data):
                    if isinstance(event, h2.events.RequestReceived):
                        headers, body = {str(key): value for key, value in event.headers}, b""
                    elif isinstance(event, h2.events.DataReceived):
                        body += event.data
                    elif isinstance(event, h2.events.StreamEnded):
                        time.sleep(self.core.delay)
                        method, path = headers[":method"], headers[":path"]
                        status, reply = self.core.answer_as_amf(method, path, body)
                        connection.send_headers(event.stream_id, [(":status", str(status))])
                        text = json.dumps(reply).encode() if reply else b""
                        connection.send_data(event.stream_id, text, end_stream=True)
                self.request.sendall(connection.data_to_send())


def _in_json(snssai: str) -> Json:
    sst, _, sd = snssai.partition("-")
    return {"sst": int(sst), "sd": sd or "ffffff"}


def _pdu(snssai: str, upf: str) -> Json:
    n3 = {"gnb": {"addr": f"[{GNB}]:2152"}, "upf": {"addr": f"[{upf}]:2152"}}
    return {"snssai": _in_json(snssai), "ipv4": "10.41.0.2", "n3": n3, "pdu_state": "active"}
