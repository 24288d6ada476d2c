"""A time limit for a whole exchange with a server.

A socket's own timeout starts again with every byte that arrives. So a server that drips its reply
could hold the calling thread for ever, inside a library that offers no way to interrupt it.
"""

import contextlib
import socket
import threading
from typing import Self


class Watchdog:
    """Shuts down the watched sockets after `seconds`. The `with` block then raises TimeoutError.

    It raises even if the block ends normally, because a reply that was cut off can look complete.
    Like a socket's timeout, it runs on real time and not on an injected clock.
    """

    def __init__(self, seconds: float) -> None:
        self._lock = threading.Lock()
        self._sockets: list[socket.socket] = []
        self._expired = False
        self._timer = threading.Timer(seconds, self._expire)
        self._timer.name, self._timer.daemon = "watchdog", True

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._timer.cancel()
        with self._lock:
            expired = self._expired
            while self._sockets:
                self._sockets.pop().close()
        if expired and isinstance(error, Exception | None):
            raise TimeoutError from error

    def watch(self, connected: socket.socket) -> None:
        """Put a connected socket under the time limit.

        The watchdog keeps a duplicate, because TLS takes over the original and its owner may close
        it at any time.
        """
        duplicate = socket.fromfd(connected.fileno(), connected.family, connected.type)
        with self._lock:
            self._sockets.append(duplicate)
            expired = self._expired
        if expired:
            self._expire()

    def _expire(self) -> None:
        with self._lock:
            self._expired = True
            for each in self._sockets:
                with contextlib.suppress(OSError):  # the server has already hung up
                    each.shutdown(socket.SHUT_RDWR)
