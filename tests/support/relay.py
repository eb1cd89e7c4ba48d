"""A loopback TCP relay in front of a service, whose connections a test can cut."""

import contextlib
import socket
import socketserver
import threading
from urllib.parse import urlsplit


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), None)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self._port, self._sockets, self._open = urlsplit(url).port, [], True
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    @contextlib.contextmanager
    def cut(self):
        """Drop every connection, and accept none during the block."""
        self._open = False
        while self._sockets:
            with contextlib.suppress(OSError):
                self._sockets.pop().shutdown(socket.SHUT_RDWR)
        yield
        self._open = True

    def finish_request(self, client, _):
        self._sockets.append(client)
        if self._open:
            with socket.create_connection(("127.0.0.1", self._port)) as service:
                (back := threading.Thread(target=_copy, args=[service, client])).start()
                _copy(client, service)
                back.join()

    def __exit__(self, *_):
        with self.cut():
            self.shutdown()
        self.server_close()


def _copy(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
