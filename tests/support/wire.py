"""HTTP as bytes on a socket: a client that hides nothing, can stall or vanish, and is cheap enough to make load."""

import socket
import struct
from typing import NamedTuple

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


def create_parts(pid, content=CONTENT, **fields):
    return [("pid", pid.encode()), ("object", content), ("sysmeta", sysmeta_xml(pid, content, **fields))]


class Answer(NamedTuple):
    """`headers` keep their case. `body` is what arrived, which is less than Content-Length if the reply was cut."""

    status: int
    headers: dict
    body: bytes

    @property
    def is_whole(self):
        return len(self.body) == int(self.headers["Content-Length"])

    @property
    def worker(self):
        return self.headers["X-Request-Id"].rpartition("-")[0]

    @property
    def error(self):
        return self.headers.get("DataONE-Exception-Name")

    @property
    def reason(self):
        return self.headers.get("DataONE-Exception-Description", "")


def request(method, target, body=None, *, token=None, headers=None):
    fields = {"Host": "127.0.0.1"} | ({"Authorization": f"Bearer {token}"} if token else {})
    if body is not None:
        fields |= {"Content-Type": FORM_DATA, "Content-Length": len(body)}
    lines = "".join(f"{name}: {value}\r\n" for name, value in (fields | (headers or {})).items() if value is not None)
    return f"{method} {target} HTTP/1.1\r\n{lines}\r\n".encode("latin-1") + (body or b"")


def creation(pid, content, token, **fields):
    """The bytes of a whole create request."""
    return request("POST", "/mn/v2/object", multipart(create_parts(pid, content, **fields)), token=token)


class RawClient:
    """One connection to a node. A small `window` makes the node wait for this client to read."""

    def __init__(self, node, *, token=None, window=None, address=None):
        self.token = token
        self.socket = socket.socket()
        self.socket.settimeout(60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if window:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
        self.file = self.socket.makefile("rb")
        try:
            if address:
                self.socket.bind((address, 0))
            self.socket.connect(("127.0.0.1", node.port))
        except OSError:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        self.file.close()
        self.socket.close()

    def vanish(self):
        """End with a reset, as a crashed client does."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def send(self, data):
        self.socket.sendall(data)

    def head(self):
        status = self.file.readline()
        headers = {}
        while (line := self.file.readline()) != b"\r\n":
            if not line.endswith(b"\n"):
                raise ConnectionResetError("the node closed the connection without a reply")
            name, _, value = line.decode("latin-1").partition(":")
            headers[name] = value.strip()
        return Answer(int(status[9:12]), headers, b"")

    def rest(self, head):
        """The body of the reply that began with `head`."""
        wanted, pieces = int(head.headers.get("Content-Length", 0)), []
        if head.headers.get("transfer-encoding") == "chunked":
            while length := int(self.file.readline(), 16):
                pieces.append(self.file.read(length + 2)[:-2])
            self.file.readline()
        try:
            while wanted and (piece := self.file.read1(min(wanted, 2**20))):
                pieces.append(piece)
                wanted -= len(piece)
        except ConnectionResetError:
            pass
        return head._replace(body=b"".join(pieces))

    def answer(self):
        return self.rest(self.head())

    def exchange(self, data):
        self.send(data)
        return self.answer()

    def ask(self, method, target, body=None, **options):
        self.send(request(method, target, body, **{"token": self.token} | options))
        return self.head() if method == "HEAD" else self.answer()

    def wait_for_close(self):
        """Returns whatever else the node sent."""
        try:
            return self.file.read()
        except ConnectionResetError:
            return b""


class Wire(RawClient):
    """Calls the API as `subject`, and checks every XML reply against the official schemas."""

    def __init__(self, node, subject=None):
        super().__init__(node, token=subject and node.token(subject))

    def start(self, method, path, headers=None):
        self.send(request(method, f"/mn/v2/{path}", token=self.token, headers=headers))

    def reply(self, *, head=False):
        reply = self.head() if head else self.answer()
        assert all(value.isascii() for value in reply.headers.values())
        if reply.body and reply.headers["Content-Type"].startswith("text/xml"):
            validate_reply(reply.body)
        return reply

    def request(self, method, path, headers=None):
        self.start(method, path, headers)
        return self.reply(head=method == "HEAD")

    def is_closed(self):
        return self.wait_for_close() == b""
