"""A stand-in for the API server that answers as a test tells it to, for faults hard to provoke."""

import json
import ssl
import threading
from collections import namedtuple
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import yaml

Call = namedtuple("Call", "method path query headers peer")


def write_kubeconfig(path, cluster, user=None):
    document = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "test",
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": user or {}}],
    }
    path.write_text(yaml.safe_dump(document))
    return str(path)


class Scripted(ThreadingHTTPServer):
    """`answer` maps a Call to a status, headers and a body. A list of bodies is a watch."""

    def __init__(self, answer, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer = answer
        self.calls = []
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        url = urlsplit(self.path)
        call = Call(self.command, url.path, dict(parse_qsl(url.query)), self.headers, self._peer())
        self.server.calls.append(call)
        status, headers, body = self.server.answer(call)
        lines = body if isinstance(body, list) else [body]
        data = "".join(json.dumps(line) + "\n" for line in lines).encode()
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(data)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def _peer(self):
        """Return the name in the client's certificate, or None if it showed none."""
        shown = isinstance(self.connection, ssl.SSLSocket) and self.connection.getpeercert()
        return shown["subject"][0][0][1] if shown else None

    def log_message(self, *_):
        pass
