"""A forward proxy on loopback that speaks CONNECT and SOCKS5, and reaches only 127.0.0.1."""

import select
import socket
import threading
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer


class _Handler(StreamRequestHandler):
    rbufsize = 0

    def handle(self):
        with suppress(OSError):
            is_socks = self.rfile.read(1) == b"\5"
            port, granted = self._socks() if is_socks else self._connect()
            if self.server.hangs_up:
                return
            self.server.ports.append(port)
            with socket.create_connection(("127.0.0.1", self.server.routes.get(port, port))) as upstream:
                self.wfile.write(granted)
                other = {upstream: self.connection, self.connection: upstream}
                while (ready := select.select(list(other), [], [], 30)[0]) and (data := ready[0].recv(2**16)):
                    other[ready[0]].sendall(data)

    def _socks(self):
        self.connection.recv(256)
        self.wfile.write(b"\5\0")
        return int.from_bytes(self.connection.recv(512)[-2:]), b"\5\0\0\1" + bytes(6)

    def _connect(self):
        target = self.rfile.readline().split()[1]
        while self.rfile.readline().strip():
            pass
        return int(target.rpartition(b":")[2]), b"HTTP/1.1 200 OK\r\n\r\n"


class Proxy(ThreadingTCPServer):
    """`ports` lists those asked for. `routes` leads one port to another, for a server that only the proxy reaches."""

    daemon_threads = True
    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.ports, self.routes, self.hangs_up = [], {}, False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *failure):
        self.shutdown()
        self.server_close()
