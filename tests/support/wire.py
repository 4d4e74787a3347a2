"""HTTP as bytes on a socket, for what a client library would hide or tidy."""

import socket
from dataclasses import dataclass

from tests.support.api import CONTENT
from tests.support.official_schemas import validate_reply
from tests.support.sysmeta import sysmeta_xml

BOUNDARY = "d1-boundary"
FORM_DATA = f"multipart/form-data; boundary={BOUNDARY}"
END = f"--{BOUNDARY}--\r\n".encode()


def part_head(name, disposition='form-data; name="{}"'):
    return f"--{BOUNDARY}\r\nContent-Disposition: {disposition.format(name)}\r\n\r\n".encode()


def multipart(parts, **options):
    """`parts` are pairs of a name and bytes."""
    return b"".join(part_head(name, **options) + content + b"\r\n" for name, content in parts) + END


def create_parts(pid, content=CONTENT):
    return [("pid", pid.encode()), ("object", content), ("sysmeta", sysmeta_xml(pid, content))]


@dataclass
class WireReply:
    """`headers` keep the case in which they were sent."""

    status: int
    headers: dict
    body: bytes

    @property
    def error(self):
        return self.headers.get("DataONE-Exception-Name")


class Wire:
    def __init__(self, node, subject=None):
        self._socket = socket.create_connection(("127.0.0.1", node.port), timeout=60)
        self._reader = self._socket.makefile("rb")
        self._always = {"Host": "127.0.0.1"} | ({"Authorization": f"Bearer {node.token(subject)}"} if subject else {})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._reader.close()
        self._socket.close()

    def send(self, data):
        self._socket.sendall(data)

    def start(self, method, path, headers=None):
        lines = "".join(f"{name}: {value}\r\n" for name, value in (self._always | (headers or {})).items())
        self.send(f"{method} /mn/v2/{path} HTTP/1.1\r\n{lines}\r\n".encode())

    def reply(self, *, head=False):
        status = int(self._reader.readline().split()[1])
        fields = (line.decode("ascii").partition(":") for line in iter(lambda: self._reader.readline().strip(), b""))
        headers = {name: value.strip() for name, _, value in fields}
        reply = WireReply(status, headers, b"" if head else self._reader.read(int(headers.get("Content-Length", 0))))
        if reply.body and headers["Content-Type"].startswith("text/xml"):
            validate_reply(reply.body)
        return reply

    def request(self, method, path, headers=None):
        self.start(method, path, headers)
        return self.reply(head=method == "HEAD")

    def is_closed(self):
        """Waits for the server to close the connection, or to send more."""
        try:
            return self._reader.read(1) == b""
        except ConnectionResetError:
            return True
