"""tus, spoken by hand."""

import base64
from urllib.parse import urljoin, urlsplit

from tests.support.stores import with_store
from tests.support.sysmeta import sysmeta_xml
from tests.support.waiting import wait_until
from tests.support.wire import RawClient, request

TUS = {"Tus-Resumable": "1.0.0"}
BYTES = TUS | {"Content-Type": "application/offset+octet-stream"}


def encoded(value):
    return base64.b64encode(value).decode()


class Tus:
    """Uploads are named by their path, which is the same on every server of a node."""

    def __init__(self, node, subject):
        self.node, self.token, self.api = node, node.token(subject), node.api(subject)

    def ask(self, method, path, headers=None, **options):
        return self.api.request(method, self.node.site + path, headers=TUS | (headers or {}), **options)

    def try_begin(self, size, headers=None):
        return self.ask("POST", "/mn/v2/uploads", {"Upload-Length": str(size)} | (headers or {}))

    def begin(self, size, headers=None):
        reply = self.try_begin(size, headers)
        assert reply.status_code == 201, reply.text
        return urlsplit(urljoin(str(reply.url), reply.headers["Location"])).path

    def try_append(self, path, offset, content, headers=None):
        return self.ask("PATCH", path, BYTES | {"Upload-Offset": str(offset)} | (headers or {}), content=content)

    def append(self, path, offset, content, headers=None):
        reply = self.try_append(path, offset, content, headers)
        assert reply.status_code == 204, reply.text
        assert int(reply.headers["Upload-Offset"]) == offset + len(content)

    def send(self, content, headers=None):
        self.append(path := self.begin(len(content), headers), 0, content)
        return path

    def offset(self, path):
        reply = self.ask("HEAD", path)
        assert reply.status_code == 200, reply.headers
        return int(reply.headers["Upload-Offset"])

    def start_appending(self, path, offset, length, first, headers=None):
        """Send only the `first` bytes of a request for `length`, and return its open connection."""
        client = RawClient(self.node)
        fields = BYTES | {"Upload-Offset": offset, "Content-Length": length} | (headers or {})
        client.send(request("PATCH", path, token=self.token, headers=fields) + first)
        return client

    def try_publish(self, path, pid, content, **fields):
        sysmeta = sysmeta_xml(pid, content, **fields)
        return self.api.form("POST", "object", pid=pid, upload=self.node.site + path, sysmeta=sysmeta)

    def publish(self, path, pid, content, **fields):
        reply = self.try_publish(path, pid, content, **fields)
        assert reply.status_code == 200, reply.text
        assert self.api.content(pid) == content
        return pid


def row_of(node, path):
    """The catalog's row for an upload, which unlike HEAD disturbs no request."""
    rows = with_store(node, lambda store: store.catalog.lookup.uploads.find([path.rpartition("/")[2]]))
    return rows[0] if rows else None


def wait_for_offset(node, path, offset):
    wait_until(lambda: row_of(node, path).received >= offset, f"{offset} bytes to be recorded")
