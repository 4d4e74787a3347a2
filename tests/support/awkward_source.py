"""A Member Node with Metacat's habits and worse: newest first, ties in any order, short pages, and bad records.

Like Metacat 3.1 and later, it lists private objects to anyone, takes a bad token for none, counts log rows that it
never sends, refuses empty objects, and registers an object whose bytes were left out of the request.
"""

import email
import random
import threading
import time
from collections import Counter
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import jwt

from tests.support.sysmeta import NAMESPACES, OWNER, digest, sysmeta_xml

NODE_ID = "urn:node:AWKWARD"
_KEY = "the key that signs the source's tokens"


def _error(name, status, detail, description="refused"):
    attributes = f'name="{name}" errorCode="{status}" detailCode="{detail}"'
    return status, f"<error {attributes}><description>{description}</description></error>".encode()


def date(second):
    return f"2015-03-01T10:{second // 60:02}:{second % 60:02}.000+00:00"


class AwkwardSource:
    """`replies` overrides a path such as "meta/a" with a status and a body. `asked` counts requests by path.

    With `expire_after`, the clock jumps a day ahead after that many requests.
    """

    def __init__(self, version="v2"):
        self.version = version
        self.listing, self.log, self.replies, self.asked = [], [], {}, Counter()
        self.page_cap, self.honours_dates, self.down_after = 1000, True, None
        self.private, self.private_log, self.expire_after = set(), False, None
        self._rng = random.Random(1)
        source = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self._reply(*source._answer(urlsplit(self.path), self.headers.get("Authorization", "")))

            def do_POST(self):
                head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
                message = email.message_from_bytes(head + self.rfile.read(int(self.headers["Content-Length"])))
                parts = {part.get_param("name", header="content-disposition"): part for part in message.get_payload()}
                self._reply(*source._create({name: part.get_payload(decode=True) for name, part in parts.items()}))

            def _reply(self, status, body):
                self.send_response_only(status)
                self.send_header("Date", self.date_time_string(source._now()))
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False)
        self._server.request_queue_size = 64
        self._server.server_bind()
        self._server.server_activate()
        self.url = f"http://127.0.0.1:{self._server.server_port}/knb/d1/mn"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def token(self, ttl=3600):
        return jwt.encode({"sub": OWNER, "exp": int(time.time()) + ttl}, _KEY)

    def hold(self, pid, content, second, *, listed_size=None, **fields):
        given = {"dateUploaded": date(0), "dateSysMetadataModified": date(second), "submitter": OWNER}
        given |= {"authoritativeMemberNode": NODE_ID, "version": self.version} | fields
        self.replies[f"meta/{pid}"] = (200, sysmeta_xml(pid, content, **given))
        self.replies[f"object/{pid}"] = (200, content)
        if fields.get("allow") == ():
            self.private.add(pid)
        entry = (
            f"<objectInfo><identifier>{escape(pid)}</identifier><formatId>text/csv</formatId>"
            f'<checksum algorithm="MD5">{digest(content)}</checksum>'
            f"<dateSysMetadataModified>{date(second)}</dateSysMetadataModified>"
            f"<size>{listed_size or len(content)}</size></objectInfo>"
        )
        self.listing = [row for row in self.listing if row[2] != pid] + [(date(second), entry, pid)]

    def record(self, pid, second, *, event="read", subject="public", entry_id=None):
        entry = (
            f"<logEntry><entryId>{entry_id or 10 * (len(self.log) + 1)}</entryId><identifier>{pid}</identifier>"
            f"<ipAddress>192.0.2.1</ipAddress><userAgent>curl</userAgent><subject>{escape(subject)}</subject>"
            f"<event>{event}</event><dateLogged>{date(second)}</dateLogged><nodeIdentifier>{NODE_ID}</nodeIdentifier>"
            "</logEntry>"
        )
        self.log.append((date(second), entry, pid))

    def record_unsent(self, second):
        """A row for a deleted object: it counts in totals and offsets, and is dropped from its page."""
        self.log.append((date(second), "", None))

    def _now(self):
        return time.time() + 86400 * (self.expire_after is not None and self.asked.total() > self.expire_after)

    def _knows(self, authorization):
        try:
            claims = jwt.decode(authorization.removeprefix("Bearer "), _KEY, ["HS256"])
        except jwt.PyJWTError:
            return False
        return claims["exp"] > self._now()

    def _create(self, parts):
        if "sysmeta" not in parts:
            return _error("InvalidRequest", 400, "1102")
        pid = parts["pid"].decode()
        if ElementTree.fromstring(parts["sysmeta"]).findtext("size") == "0":
            return _error("InvalidRequest", 400, "0000", "invalid size")
        if f"meta/{pid}" in self.replies:
            return _error("IdentifierNotUnique", 409, "1120")
        self.asked["create"] += 1
        self.replies[f"meta/{pid}"] = (200, parts["sysmeta"])
        if "object" in parts:
            self.replies[f"object/{pid}"] = (200, parts["object"])
        return 200, self._document("identifier", "v1", "", escape(pid))

    def _answer(self, address, authorization):
        path = unquote(address.path.removeprefix(f"/knb/d1/mn/{self.version}/"))
        self.asked[path] += 1
        if self.down_after is not None and self.asked.total() > self.down_after:
            return 503, b"<html>down</html>"
        if path == "whoami":
            return (200, b"") if self._knows(authorization) else (401, b"no session")
        closed = path.partition("/")[2] in self.private or (path == "log" and self.private_log)
        if closed and not self._knows(authorization):
            return _error("NotAuthorized", 401, "1040")
        if path in self.replies:
            return self.replies[path]
        if path == "node":
            return 200, self._document("node", self.version, *self._node())
        if path in ("object", "log"):
            root, version, rows = (
                ("objectList", "v1", self.listing) if path == "object" else ("log", self.version, self.log)
            )
            return 200, self._document(root, version, *self._slice(rows, dict(parse_qsl(address.query))))
        return (200, b"") if path == "monitor/ping" else (404, b"<html>not found</html>")

    def _node(self):
        return 'replicate="false" synchronize="true" type="mn" state="up"', (
            f"<identifier>{NODE_ID}</identifier><name>n</name><description>d</description><baseURL>{self.url}</baseURL>"
            f'<services><service name="MNRead" version="{self.version}" available="true"/></services>'
            f"<contactSubject>{OWNER}</contactSubject>"
            + '<property key="metacat_version">3.3.0</property>'
            * (self.version == "v2")
        )

    def _slice(self, rows, query):
        if self.honours_dates:
            since = datetime.fromisoformat(query.get("fromDate", "1900-01-01T00:00+00:00"))
            until = datetime.fromisoformat(query.get("toDate", "2900-01-01T00:00+00:00"))
            rows = [row for row in rows if since <= datetime.fromisoformat(row[0]) <= until]
        rows = sorted(rows, key=lambda row: (row[0], self._rng.random()), reverse=True)
        start = int(query["start"])
        page = [row for row in rows[start : start + min(int(query["count"]), self.page_cap)] if row[1]]
        return f'start="{start}" count="{len(page)}" total="{len(rows)}"', "".join(row[1] for row in page)

    @staticmethod
    def _document(root, version, attributes, content):
        return f'<d1:{root} xmlns:d1="{NAMESPACES[version]}" {attributes}>{content}</d1:{root}>'.encode()
