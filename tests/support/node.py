"""A real node, run by its own command line."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile

import psutil

from d1_mn.auth.tokens import issue_token, load_signing_key
from tests.support import warm_start
from tests.support.api import Api
from tests.support.backends import storage_settings
from tests.support.waiting import wait_until

COMMAND = [sys.executable, "-m", "d1_mn"]
WARM = os.environ.get("WARM_STARTS") == "1"
CN_SUBJECT = "CN=urn:node:CNTEST,DC=dataone,DC=org"


def environment(**settings):
    """This process's environment with only these settings in it."""
    values = {name: value for name, value in os.environ.items() if not name.startswith("D1MN_")}
    # Compiling the package afresh would double the time that each of the many starts takes.
    values.pop("PYTHONDONTWRITEBYTECODE", None)
    for name, value in settings.items():
        if value is not None:
            text = json.dumps(value, default=str) if isinstance(value, list | dict | bool) else str(value)
            values[f"D1MN_{name.upper()}"] = text
    return values


def _launch(arguments, *, warm=WARM, wrapper=(), env, **options):
    """Start the command in a session of its own."""
    if warm and not wrapper and warm_start.serves(env):
        return warm_start.WarmProcess(arguments, env=env, **options)
    return subprocess.Popen([*wrapper, *COMMAND, *arguments], env=env, text=True, start_new_session=True, **options)


def run_command(*arguments, check=True, cwd=None, timeout=240, **settings):
    with TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        process = _launch(list(map(str, arguments)), env=environment(**settings), cwd=cwd, stdout=out, stderr=err)
        try:
            process.wait(timeout)
        finally:
            process.kill()
        out.seek(0)
        err.seek(0)
        result = subprocess.CompletedProcess(arguments, process.returncode, out.read(), err.read())
    assert "Traceback" not in result.stderr, result.stderr
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


class NodeProcess:
    """Settings are keywords. It keeps its port across restarts. `tls` is the context for clients, if it serves TLS."""

    def __init__(self, data_dir, *, workers=1, port=0, tls=None, wrapper=(), warm=WARM, **settings):
        self.data_dir = Path(data_dir)
        self.settings = storage_settings(self.data_dir) | {"data_dir": self.data_dir, "workers": workers} | settings
        self.port = port
        self.tls = tls
        self.wrapper = wrapper
        self.warm = warm
        self.log_path = self.data_dir.with_name(self.data_dir.name + ".log")
        self.process = None
        self._clients = []

    def start(self, **changed_settings):
        self.settings |= changed_settings
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("a") as log:
            arguments, env = ["serve", "--port", str(self.port)], environment(**self.settings)
            self.process = _launch(
                arguments, warm=self.warm, wrapper=self.wrapper, env=env, stdout=subprocess.PIPE, stderr=log
            )
        banner = "".join(self.process.stdout.readline() for _ in range(2))
        assert "API:" in banner, self.log()
        self.port = self.port or self._listening_port(banner)
        self.site = f"{'https' if self.settings.get('tls_cert') else 'http'}://127.0.0.1:{self.port}"
        self.url = f"{self.site}/mn"
        with ExitStack() as on_failure, Api(self.url, tls=self.tls) as api:
            on_failure.callback(self.kill)
            assert api.get("monitor/ping").status_code == 200
            on_failure.pop_all()
        return self

    def _listening_port(self, banner):
        if not self.settings.get("base_url"):
            return int(re.search(r":(\d+)/mn", banner)[1])
        return next(c.laddr.port for p in self.processes() for c in p.net_connections() if c.status == "LISTEN")

    def processes(self):
        supervisor = psutil.Process(self.process.pid)
        return [supervisor, *supervisor.children(recursive=True)]

    def stop(self):
        if self.process and self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(60)
            finally:
                self.kill()

    def kill(self, processes=None):
        """SIGKILL to the supervisor and its workers at once. Finding them takes time, so a caller may pass them in."""
        if self.process.poll() is None:
            processes = processes or self.processes()
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            wait_until(lambda: not any(map(_holds_resources, processes)), "the workers to die")
        self.process.stdout.close()

    def restart(self, **changed_settings):
        self.stop()
        return self.start(**changed_settings)

    def close(self):
        for client in self._clients:
            client.close()
        self.stop()

    def log(self):
        return self.log_path.read_text()

    def command(self, *arguments, **options):
        """Run a d1-mn command with this node's settings."""
        return run_command(*arguments, **self.settings | {"port": self.port} | options)

    def token(self, subject=None, ttl=36000):
        own = f"CN={self.settings.get('node_id', 'urn:node:LOCAL')},DC=dataone,DC=org"
        return issue_token(load_signing_key(self.data_dir), subject or own, ttl)

    def api(self, subject=None, *, version="v2", **options):
        """A client that is `subject`, or anonymous."""
        options = {"token": subject and self.token(subject), "tls": self.tls} | options
        self._clients.append(Api(self.url, version=version, **options))
        return self._clients[-1]

    def admin(self, **options):
        return self.api(token=self.token(), **options)

    def stored_files(self):
        """Every file under the local object folder, interrupted uploads included."""
        return sorted(path for path in (self.data_dir / "objects").rglob("*") if path.is_file())


def close_and_check(node):
    node.close()
    if node.process:
        assert "Traceback" not in node.log(), node.log()[-5000:]


def _holds_resources(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    except psutil.NoSuchProcess:
        return False
