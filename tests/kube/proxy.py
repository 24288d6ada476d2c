"""An HTTP and SOCKS5 proxy that takes every connection to one port on loopback."""

import contextlib
import select
import socket
import threading
from socketserver import StreamRequestHandler, ThreadingTCPServer


class Proxy(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, port, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.target = "127.0.0.1", port
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.asked = []  # for each connection, what the client said before the tunnel began
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(StreamRequestHandler):
    def handle(self):
        read, write = self.rfile.read, self.wfile.write
        if read(1) == b"\5":
            read(read(1)[0])
            write(b"\5\0")
            named = read(4)[3] == 3
            self.server.asked.append(read((read(1)[0] if named else 4) + 2))
            write(b"\5\0\0\1" + bytes(6))
        else:
            self.server.asked.append(b"".join(iter(self.rfile.readline, b"\r\n")))
            write(b"HTTP/1.1 200 OK\r\n\r\n")
        with socket.create_connection(self.server.target) as far, contextlib.suppress(OSError):
            other = {far: self.connection, self.connection: far}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                other[ready].sendall(data)
