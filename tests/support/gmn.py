"""GMN, the Django Member Node, on loopback. Tests that use it are marked `interop`."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote

from tests.support.api import Api

LAUNCHER = Path(__file__).parents[1] / "peers" / "gmn"
WRITER = "CN=writer,DC=dataone,DC=org"


def identity_header(pem):
    """GMN takes the caller's certificate, unchecked, from this header."""
    return {"X-Client-Cert": quote(pem, safe="")}


def _free_port():
    """One whose partner, on which the launcher puts PostgreSQL, is free too."""
    for _ in range(100):
        with socket.socket() as web, socket.socket() as database:
            web.bind(("127.0.0.1", 0))
            port = web.getsockname()[1]
            try:
                database.bind(("127.0.0.1", port - 10000 if port > 22000 else port + 10000))
            except OSError:
                continue
            return port
    raise AssertionError("no free pair of ports")


class Gmn:
    """Use it as a context manager. `ca` is the PEM text of a CA's certificate and key, to share it with GMN.

    Further keywords are the launcher's variables: `workers=1` sets GMN_WORKERS.
    """

    def __init__(self, *, cn_url=None, ca=None, node_id="urn:node:GMNPEER", **variables):
        # Not pytest's tmp_path: under root, PostgreSQL's own user must be able to pass through the parents.
        self.folder = Path(tempfile.mkdtemp(prefix="gmn-"))
        self.certs = self.folder / "certs"
        self.cn_url = cn_url
        self.node_id = node_id
        self.port = _free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._variables = {
            f"GMN_{name.upper()}": str(value) for name, value in (variables | {"node_id": node_id}).items()
        }
        self._clients = []
        if ca:
            self.certs.mkdir()
            for name, text in zip(("ca.pem", "ca.key"), ca, strict=True):
                (self.certs / name).write_text(text)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *failure):
        self.close()

    def start(self):
        self._run("start", self.port, *filter(None, [self.cn_url]))
        return self

    def stop(self):
        """The data is kept for another `start`."""
        self._run("stop")

    def close(self):
        for client in self._clients:
            client.close()
        self.stop()
        shutil.rmtree(self.folder)

    def load(self, count):
        """Add public 1 KiB objects, load-0000000 onwards."""
        self._run("load", count)

    def process(self):
        """Run the replication and refresh queues once."""
        self._run("process")

    @property
    def writer_header(self):
        return identity_header((self.certs / "writer.pem").read_text())

    @property
    def cn_header(self):
        return identity_header((self.certs / "cn.pem").read_text())

    def api(self, header=None, **options):
        """A client that is whoever `header` says, or anonymous."""
        self._clients.append(Api(self.url, headers=header, **options))
        return self._clients[-1]

    def log(self):
        return "".join(path.read_text() for path in sorted((self.folder / "log").glob("*.log")))

    def _run(self, verb, *arguments):
        command = ["bash", LAUNCHER, verb, self.folder, *map(str, arguments)]
        result = subprocess.run(command, env=os.environ | self._variables, capture_output=True, text=True, timeout=3600)
        assert result.returncode == 0, result.stderr + self.log()[-3000:]
