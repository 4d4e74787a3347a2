"""A TCP relay in front of a loopback server, which fails as a network or an overloaded server does."""

import socket
import threading
from contextlib import suppress

from tests.support.services import aws_environment


def s3_error(status, code, details=""):
    body = f"<Error><Code>{code}</Code>{details}</Error>"
    return f"HTTP/1.1 {status} Refused\r\nContent-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}".encode()


class Relay:
    """`answer(data)` may return a reply to send in the server's place, or b"" to hang up.

    A request holding the bytes `lose_reply_to` reaches the server, whose reply is then lost.
    A connection is cut once it has carried `reply_limit` bytes from the server.
    """

    def __init__(self, server_port):
        self._server_port = server_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self._flowing = threading.Event()
        self.port = self._listener.getsockname()[1]
        self.requests = []
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()

    def mend(self):
        self.answer = lambda data: None
        self.lose_reply_to = self.reply_limit = None
        self._flowing.set()

    def freeze(self):
        """Connections stay open, and nothing passes."""
        self._flowing.clear()

    def close(self):
        self.mend()
        _hang_up(self._listener, *self._sockets)

    def as_s3(self):
        """A `wrapper` for NodeProcess, whose node then reaches S3 through here."""
        return ["env", *(f"{name}={value}" for name, value in aws_environment(self.address).items())]

    @property
    def address(self):
        return f"http://127.0.0.1:{self.port}"

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                try:
                    server = socket.create_connection(("127.0.0.1", self._server_port))
                except ConnectionError:
                    # The server is being restarted, and the client will try again.
                    _hang_up(client)
                    continue
                self._sockets += [client, server]
                for end in (client, server):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                losing = threading.Event()
                for pump in (self._pass_requests, self._pass_replies):
                    threading.Thread(target=pump, args=(client, server, losing), daemon=True).start()

    def _pass_requests(self, client, server, losing):
        with suppress(OSError):
            while (data := client.recv(65536)) and self._flowing.wait():
                if b" HTTP/1.1\r\n" in data[:500]:
                    self.requests.append(data.partition(b"\r\n\r\n")[0].decode("latin-1"))
                if (reply := self.answer(data)) is not None:
                    client.sendall(reply)
                    # Closing on an unread body would reset the connection before the reply is read.
                    while reply and client.recv(65536):
                        pass
                    break
                if self.lose_reply_to and self.lose_reply_to in data:
                    losing.set()
                server.sendall(data)
        self._flowing.wait()
        _hang_up(client, server)

    def _pass_replies(self, client, server, losing):
        carried = 0
        with suppress(OSError):
            while (data := server.recv(65536)) and self._flowing.wait() and not losing.is_set():
                carried += len(data)
                if self.reply_limit and carried > self.reply_limit:
                    break
                client.sendall(data)
        self._flowing.wait()
        _hang_up(client, server)


def _hang_up(*sockets):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()
