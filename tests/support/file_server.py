"""A web server that has the bytes of proxy objects."""

import re
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.api import xml
from tests.support.sysmeta import new_id, sysmeta_xml

REMOTE_URL = "VENDOR-GMN-REMOTE-URL"


class FileServer:
    """`files` has, by path, the content or a function that answers. `asked` has each request's path and headers."""

    def __init__(self):
        self.files, self.asked = {}, []
        server = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                server.asked.append((self.path, self.headers))
                held = server.files.get(self.path, status(404))
                with suppress(ConnectionError):
                    (held if callable(held) else serving(held))(self)

            def reply(self, code, body=b"", **headers):
                self.send_response_only(code)
                for name, value in ({"Content_Length": len(body)} | headers).items():
                    if value is not None:
                        self.send_header(name.replace("_", "-"), str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 128

        self._server = Server(("127.0.0.1", 0), Handler)
        self.site = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def hold(self, content, path=None):
        """Returns the address."""
        self.files[path := path or f"/data/{new_id()}"] = content
        return self.site + path

    def replace(self, address, content):
        self.hold(content, address.removeprefix(self.site))

    def requests_for(self, address):
        return [headers for path, headers in self.asked if self.site + path == address]


def status(code, **headers):
    return lambda request: request.reply(code, b"<html>a page</html>", **headers)


def serving(content, *, ranges=True, length=True, cut_after=None):
    def answer(request):
        code, body, headers = 200, content, {}
        if ranges and (wanted := re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", ""))):
            first = int(wanted[1])
            if not (body := content[first : int(wanted[2] or len(content)) + 1]):
                return request.reply(416)
            code, headers = 206, {"Content_Range": f"bytes {first}-{first + len(body) - 1}/{len(content)}"}
        return request.reply(code, body[:cut_after], Content_Length=len(body) if length else None, **headers)

    return answer


def try_proxy(api, address, content, pid=None, **fields):
    """A create as GMN's clients send it, with an empty object part."""
    pid = pid or new_id()
    parts = {"pid": (None, pid), "object": ("object", b""), "sysmeta": ("sysmeta", sysmeta_xml(pid, content, **fields))}
    return api.post("object", files=parts, headers={REMOTE_URL: address})


def proxy(api, address, content, pid=None, **fields):
    return xml(try_proxy(api, address, content, pid, **fields)).text
