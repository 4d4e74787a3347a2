"""A Member Node with Metacat's habits and worse: newest first, ties in any order, short pages, and bad records."""

import random
import threading
from collections import Counter
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

from tests.support.sysmeta import NAMESPACES, OWNER, digest, sysmeta_xml

NODE_ID = "urn:node:AWKWARD"


def date(second):
    return f"2015-03-01T10:{second // 60:02}:{second % 60:02}.000+00:00"


class AwkwardSource:
    """`replies` overrides a path such as "meta/a" with a status and a body. `asked` counts requests by path."""

    def __init__(self, version="v2"):
        self.version = version
        self.listing, self.log, self.replies, self.asked = [], [], {}, Counter()
        self.page_cap, self.honours_dates, self.down_after = 1000, True, None
        self._rng = random.Random(1)
        source = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body = source._answer(urlsplit(self.path))
                self.send_response(status)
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

    def hold(self, pid, content, second, *, listed_size=None, **fields):
        given = {"dateUploaded": date(0), "dateSysMetadataModified": date(second), "submitter": OWNER}
        given |= {"authoritativeMemberNode": NODE_ID, "version": self.version} | fields
        self.replies[f"meta/{pid}"] = (200, sysmeta_xml(pid, content, **given))
        self.replies[f"object/{pid}"] = (200, content)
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

    def _answer(self, address):
        path = unquote(address.path.removeprefix(f"/knb/d1/mn/{self.version}/"))
        self.asked[path] += 1
        if self.down_after is not None and self.asked.total() > self.down_after:
            return 503, b"<html>down</html>"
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
        )

    def _slice(self, rows, query):
        if self.honours_dates:
            since = datetime.fromisoformat(query.get("fromDate", "1900-01-01T00:00+00:00"))
            until = datetime.fromisoformat(query.get("toDate", "2900-01-01T00:00+00:00"))
            rows = [row for row in rows if since <= datetime.fromisoformat(row[0]) <= until]
        rows = sorted(rows, key=lambda row: (row[0], self._rng.random()), reverse=True)
        start = int(query["start"])
        page = rows[start : start + min(int(query["count"]), self.page_cap)]
        return f'start="{start}" count="{len(page)}" total="{len(rows)}"', "".join(row[1] for row in page)

    @staticmethod
    def _document(root, version, attributes, content):
        return f'<d1:{root} xmlns:d1="{NAMESPACES[version]}" {attributes}>{content}</d1:{root}>'.encode()
