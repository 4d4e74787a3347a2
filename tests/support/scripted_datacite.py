"""DataCite's REST API for single DOIs, with the mishaps that a test asks for."""

import base64
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import unquote

from datacite import schema45

PREFIX = "10.5072"
SHOULDER = f"doi:{PREFIX}/FK2"
USERNAME, PASSWORD = "EXAMPLE.LAKES", "sésame: öffne"
_DOI = re.compile(r"10\.\d{4,5}/[-._;()/:*~$=A-Za-z0-9]+")
# Any other event is ignored, without an error.
_MOVES = {
    ("draft", "register"): "registered",
    ("draft", "publish"): "findable",
    ("registered", "publish"): "findable",
    ("registered", "show"): "findable",
    ("findable", "hide"): "registered",
}


class Request(NamedTuple):
    method: str
    doi: str
    body: bytes
    time: float


def key_of(identifier):
    return identifier.removeprefix("doi:").upper()


def faults_in(record):
    """What the `datacite` package's JSON Schema has against a record, as DataCite words errors."""
    return [
        {"source": str(error.path[0]) if error.path else "metadata", "title": error.message}
        for error in schema45.validator.iter_errors(record)
    ]


def _refusal(status, title):
    return status, {"errors": [{"status": str(status), "title": title}]}


class ScriptedDataCite(ThreadingHTTPServer):
    """`dois` has each DOI's attributes. A mishap is a function of the usual work, and gives the reply or None."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.dois, self.requests, self.mishaps = {}, [], {"GET": [], "PUT": []}
        self.is_down = self.ignores_events = False
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    @property
    def settings(self):
        return {
            "doi_shoulder": SHOULDER,
            "datacite_url": self.url,
            "datacite_username": USERNAME,
            "datacite_password": PASSWORD,
            "datacite_requests_per_minute": 60_000,
        }

    def close(self):
        self.shutdown()
        self.server_close()

    def __getitem__(self, identifier):
        return self.dois[key_of(identifier)]

    def state_of(self, identifier):
        return self.dois.get(key_of(identifier), {}).get("state")

    def asked(self, identifier):
        return [one.method for one in self.requests if one.doi == key_of(identifier)]

    def has_heard(self, text):
        return any(text.encode() in one.body or key_of(text) == one.doi for one in self.requests)

    def answer(self, method, doi, headers, body):
        if headers["Authorization"] != "Basic " + base64.b64encode(f"{USERNAME}:{PASSWORD}".encode()).decode():
            return _refusal(401, "Bad credentials.")
        if not _DOI.fullmatch(doi) or (method == "GET" and doi not in self.dois):
            return _refusal(404, "The resource you are looking for doesn't exist.")
        if method == "GET":
            return self._shown(200, doi)
        if not doi.startswith(f"{PREFIX}/"):
            return _refusal(403, "You are not authorized to access this resource.")
        sent, known = json.loads(body)["data"]["attributes"], self.dois.get(doi)
        event = None if self.ignores_events else sent.get("event")
        merged = {"state": "draft"} | (known or {}) | sent | {"doi": doi.lower()}
        merged = {name: value for name, value in merged.items() if value not in (None, []) and name != "event"}
        state = merged.pop("state")
        state = _MOVES.get((state, event), state)
        if state != "draft" and (faults := faults_in(merged) or ([] if "url" in merged else [{"source": "url"}])):
            return 422, {"errors": faults}
        self.dois[doi] = merged | {"state": state}
        return self._shown(200 if known else 201, doi)

    def _shown(self, status, doi):
        return status, {"data": {"id": doi.lower(), "type": "dois", "attributes": {"url": None} | self.dois[doi]}}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        datacite, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        doi, mishaps = unquote(self.path.removeprefix("/dois/")).upper(), datacite.mishaps[self.command]
        datacite.requests.append(Request(self.command, doi, body, time.monotonic()))

        def work():
            if not self.path.startswith("/dois/"):
                return 404, b"<h1>Not found</h1>"
            return (503, b"Down") if datacite.is_down else datacite.answer(self.command, doi, self.headers, body)

        if reply := mishaps.pop(0)(work) if mishaps else work():
            status, content, *headers = reply
            content = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.send_response(status)
            for name, value in [("Content-Length", len(content)), *headers]:
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(content)

    do_PUT = do_GET

    def log_message(self, *arguments):
        pass
