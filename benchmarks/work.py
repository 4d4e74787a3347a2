"""The work that is timed, the same for any Member Node. Every reply is checked."""

import hashlib
import http.client
import random
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from benchmarks.figures import Figure, seconds
from benchmarks.holdings import content, name
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml

CONNECTIONS = 16
PAGE = 1000
_SCRIPT = Path(__file__).with_name("load.lua")
_FIELDS = {"formatId": "application/octet-stream", "submitter": OWNER}


@dataclass
class Server:
    """`url` ends in /v2. `writer` and `cn` are the headers that identify those callers."""

    url: str
    objects: int
    writer: dict
    cn: dict

    def connect(self):
        return closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=600))

    def get(self, connection, path, headers=None):
        connection.request("GET", f"{urlsplit(self.url).path}/{path}", headers=headers or {})
        response = connection.getresponse()
        body = response.read()
        assert response.status == 200, body[:500]
        return body

    def total(self, path, headers):
        with self.connect() as connection:
            return total_of(self.get(connection, f"{path}{'&' if '?' in path else '?'}count=0", headers))


def total_of(page):
    return int(re.search(rb'total="(\d+)"', page[:500])[1])


def _header_options(headers):
    return [option for pair in headers.items() for option in ("-H", ": ".join(pair))]


def _wrk(server, work, resource, duration, headers, template=""):
    arguments = [work, f"{urlsplit(server.url).path}/{resource}", server.objects, random.randrange(2**30), template]
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{duration}s", "--timeout", "60s", "-s", _SCRIPT]
    command += [*_header_options(headers), server.url, "--", *map(str, arguments)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    good, bad, microseconds = map(int, re.search(r"RESULT (\d+) (\d+) (\d+)", output).groups())
    assert good, output
    assert not bad, f"{bad} wrong replies\n{output}"
    return good, good / microseconds * 1e6


def request_rate(server, work, resource, *, rounds, duration, headers=None):
    """After a round to warm up."""
    rates = [_wrk(server, work, resource, length, headers or {})[1] for length in [1, *[duration] * rounds]]
    return Figure(rates[1:], "/s")


def check_reads(server):
    """The load generator cannot match a reply to its request, so a sample is matched here."""
    with server.connect() as connection:
        for number in random.sample(range(server.objects), 50):
            assert server.get(connection, f"object/{name(number)}") == content(number)
            assert f"<identifier>{name(number)}<".encode() in server.get(connection, f"meta/{name(number)}")


def create_rate(server, *, rounds, duration):
    body = b"x" * 1024
    parts = {"pid": (None, "@PID@"), "object": body, "sysmeta": sysmeta_xml("@PID@", body, **_FIELDS)}
    request = httpx.Request("POST", server.url, files=parts)
    template, headers = request.read(), server.writer | {"Content-Type": request.headers["Content-Type"]}
    before = server.total("object", server.cn)
    results = [_wrk(server, "create", "object", n, headers, template.decode()) for n in [1, *[duration] * rounds]]
    assert server.total("object", server.cn) >= before + sum(created for created, _ in results)
    return Figure([rate for _, rate in results[1:]], "/s")


def _page_time(server, connection, path, headers, start):
    def fetch():
        page = server.get(connection, f"{path}{'&' if '?' in path else '?'}start={start}&count={PAGE}", headers)
        assert page.count(b"<identifier>") == PAGE

    return seconds(fetch) * 1000


def page_times(server, path, headers, *, pages, depth=None):
    """One client, at depths spread evenly from the first page to `depth`, or else the last."""
    last = server.total(path, headers) - PAGE if depth is None else depth
    with server.connect() as connection:
        _page_time(server, connection, path, headers, 0)
        starts = [last * step // (pages - 1) for step in range(pages)]
        return Figure([_page_time(server, connection, path, headers, start) for start in starts], "ms")


def page_rate(server, path, headers, *, pages_each):
    last = server.total(path, headers) - PAGE

    def client(_):
        with server.connect() as connection:
            for _ in range(pages_each):
                _page_time(server, connection, path, headers, random.randint(0, last))

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return Figure([CONNECTIONS * pages_each / seconds(lambda: list(pool.map(client, range(CONNECTIONS))))], "/s")


class BigFile:
    def __init__(self, path, mebibytes):
        self.path, self.size = path, mebibytes * 2**20
        block, hashers = random.randbytes(2**20), {"MD5": hashlib.md5(), "SHA-256": hashlib.sha256()}
        with path.open("wb") as file:
            for number in range(mebibytes):
                piece = number.to_bytes(8) + block[8:]
                file.write(piece)
                for hasher in hashers.values():
                    hasher.update(piece)
        self.digests = {algorithm: hasher.hexdigest() for algorithm, hasher in hashers.items()}

    def rate(self, work):
        subprocess.run(["sync"], check=True)
        return self.size / 1e6 / seconds(work)


def _curl(*arguments):
    command = ["curl", "--silent", "--show-error", "--fail-with-body", "--noproxy", "*", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def upload(server, big, algorithm, *options, **fields):
    """Returns the PID and the rate. The object goes before its sysmeta, as every DataONE client sends it."""
    pid, sysmeta = new_id(), big.path.with_suffix(".xml")
    fields |= {"size": big.size, "algorithm": algorithm, "checksum": big.digests[algorithm]}
    sysmeta.write_bytes(sysmeta_xml(pid, **_FIELDS | fields))
    parts = ["-F", f"pid={pid}", "-F", f"object=@{big.path}", "-F", f"sysmeta=@{sysmeta}"]
    headers = _header_options(server.writer | {"Expect": ""})
    return pid, big.rate(lambda: _curl(*options, *headers, *parts, f"{server.url}/object"))


def downloader(server, big, pid):
    """Checks the object's bytes once, and returns the work to time."""
    url = f"{server.url}/object/{pid}"
    with subprocess.Popen(["curl", "--silent", "--noproxy", "*", url], stdout=subprocess.PIPE) as first:
        assert hashlib.file_digest(first.stdout, "sha256").hexdigest() == big.digests["SHA-256"]

    def download():
        assert _curl("--output", "/dev/null", "--write-out", "%{size_download}", url) == str(big.size)

    return download


def download_rate(server, big, pid, *, rounds):
    download = downloader(server, big, pid)
    return Figure([big.rate(download) for _ in range(rounds)], "MB/s")
