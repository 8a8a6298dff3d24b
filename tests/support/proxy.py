"""A loopback TCP proxy that can be down, be slow, or swallow packets.

It runs in threads of its own, so it serves coroutines, plain code and other processes alike.
"""

import contextlib
import socket
import threading
import time

from tests.support.servers import HOST, free_port


class Proxy:
    """Listens on `port` and forwards to `target_port`."""

    host = HOST

    def __init__(self, target_port, port=None):
        self.port = port or free_port()
        self.url = f"http://{HOST}:{self.port}"
        self.connections = 0  # accepted so far
        self.swallowed = 0  # bytes
        self._target_port = target_port
        self._delay = 0.0
        self._swallow_requests = self._swallow_replies = False
        self._listener = None
        self._sockets = set()

    def up(self):
        """Forwards normally. A stream that has lost bytes stays silent, like a half-open socket."""
        self._delay = 0.0
        self._swallow_requests = self._swallow_replies = False
        if self._listener is None:
            self._listener = socket.create_server((HOST, self.port))
            self._acceptor = _spawn(self._accept, self._listener)
        return self

    def down(self):
        """Cuts every connection, and refuses new ones."""
        if self._listener is not None:
            _shut(self._listener)
            self._acceptor.join()
            self._listener.close()
            self._listener = None
        self.cut()

    def cut(self):
        """Cuts the present connections."""
        for each in list(self._sockets):
            _shut(each)

    def slow(self, delay):
        """Holds each piece of data for `delay` seconds, in both directions."""
        self.up()._delay = delay

    def swallow(self, requests=True, replies=True):
        """Keeps connections open, and drops what is sent on them."""
        self.up()
        self._swallow_requests, self._swallow_replies = requests, replies

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                client, _ = listener.accept()
                self.connections += 1
                self._sockets.add(client)
                _spawn(self._serve, client)

    def _serve(self, client):
        with (
            contextlib.suppress(OSError),
            client,
            socket.create_connection((HOST, self._target_port)) as server,
        ):
            self._sockets.add(server)
            for each in (client, server):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = _spawn(self._pump, server, client, lambda: self._swallow_replies)
            self._pump(client, server, lambda: self._swallow_requests)
            replies.join()
            self._sockets.discard(server)
        self._sockets.discard(client)

    def _pump(self, source, sink, is_swallowing):
        is_broken = False
        with contextlib.suppress(OSError):
            while data := source.recv(65_536):
                is_broken = is_broken or is_swallowing()
                if is_broken:
                    self.swallowed += len(data)
                    continue
                if self._delay:
                    time.sleep(self._delay)
                sink.sendall(data)
        _shut(source)
        _shut(sink)

    def __enter__(self):
        return self.up()

    def __exit__(self, *_):
        self.down()


def _spawn(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _shut(sock):
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)
