"""A small reverse proxy on loopback, to watch or disturb a client's requests, or to give GMN real TLS."""

import http.client
import ssl
import sys
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.gmn import identity_header

_HOP_BY_HOP = ("connection", "transfer-encoding", "content-length", "x-client-cert")


@dataclass
class Answer:
    """With `cut_at`, the connection ends after that many bytes of the body."""

    status: int
    body: bytes = b""
    headers: tuple = ()
    cut_at: int | None = None


def refusal(name, status):
    error = f'<error name="{name}" errorCode="{status}" detailCode="0"><description>on cue</description></error>'
    return Answer(status, error.encode())


@dataclass
class Request:
    method: str
    path: str
    headers: dict
    body: bytes
    port: int

    def forward(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(self.method, self.path, self.body, self.headers)
            response = connection.getresponse()
            return Answer(response.status, response.read(), tuple(response.getheaders()))
        finally:
            connection.close()


def hiding_batches(request):
    """An `intercept` by which the node seems to offer no batches, like the first release and other software."""
    if not request.path.endswith("/node"):
        return None
    answer = request.forward()
    return Answer(answer.status, answer.body.replace(b"d1_mn_batches", b"other"), answer.headers)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def _serve(self):
        headers = {name.lower(): value for name, value in self.headers.items() if name.lower() not in _HOP_BY_HOP}
        if self.server.tls and (certificate := self.connection.getpeercert(True)):
            headers |= identity_header(ssl.DER_cert_to_PEM_cert(certificate))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, self.path, headers, body, self.server.upstream)
        self.server.requests.append(request)
        answer = self.server.intercept(request) or request.forward()
        self.send_response_only(answer.status)
        for name, value in answer.headers:
            if name.lower() not in _HOP_BY_HOP:
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(answer.body)))
        self.end_headers()
        self.wfile.write(answer.body[: answer.cut_at])
        self.close_connection = answer.cut_at is not None

    do_GET = do_PUT = do_POST = do_HEAD = do_PATCH = do_DELETE = _serve


class Front(ThreadingHTTPServer):
    """Set `intercept` to a function from a Request to an Answer, or to None to pass it on.

    With an `authority` it serves TLS, and passes on the client certificate that it has verified.
    """

    request_queue_size = 64

    def __init__(self, upstream_port, authority=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream = upstream_port
        self.requests = []
        self.intercept = lambda request: None
        self.tls = authority and ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.path)
        if self.tls:
            self.tls.load_cert_chain(authority.issue("CN=front").path)
            self.tls.verify_mode = ssl.CERT_OPTIONAL
            self.socket = self.tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if self.tls else 'http'}://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *failure):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, address)
