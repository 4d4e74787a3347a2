"""A real PostgreSQL and moto's S3 server on loopback, which end with the process that started them."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from shlex import quote

from tests.support.waiting import wait_until

DATABASE_PASSWORD = "not-to-be-printed"
BUCKET = "holdings"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def find_program(name, *folders):
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    assert found, f"{name} is not installed; the cluster tests need PostgreSQL, PgBouncer and nginx"
    return found


class Service:
    """A server with a port and a scratch folder of its own."""

    stop_signal = signal.SIGTERM

    def __init__(self):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix=f"d1-mn-{type(self).__name__.lower()}-"))
        self.process = None

    def unprivileged(self):
        """Options of Popen for a program that refuses to run as root."""
        if os.geteuid() != 0:
            return {}
        nobody = pwd.getpwnam("nobody")
        os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def launch(self, command, is_ready=None, **options):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, cwd=self.folder, start_new_session=True, **options
            )
        # Its input closes if this process is killed, and then it stops the server in our place.
        farewell = f"read _; kill -{self.stop_signal:d} {self.process.pid}; sleep 2; rm -r {quote(str(self.folder))}"
        self._warden = subprocess.Popen(["sh", "-c", farewell], stdin=subprocess.PIPE, start_new_session=True)
        is_ready = is_ready or (lambda: is_listening(self.port))
        wait_until(lambda: self.process.poll() is not None or is_ready(), f"{command[0]} to start")
        assert self.process.poll() is None, self.log()
        return self

    def stop(self, number=None):
        if self.process:
            self._warden.kill()
            self._warden.communicate()
            self.process.send_signal(number or self.stop_signal)
            self.process.wait(60)
            self.process = None

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def log(self):
        return (self.folder / "log").read_text()


class Postgres(Service):
    """Nodes log in with a password, as an ordinary role that owns its database."""

    # An immediate shutdown: to its clients a crash, with recovery at the next start.
    stop_signal = signal.SIGQUIT

    def __init__(self, *, fsync=False):
        super().__init__()
        self._fsync = fsync
        versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: -float(path.parent.name))
        self._programs = Path(find_program("initdb", *versions)).resolve().parent
        self._account = self.unprivileged()
        options = ["--auth-local=trust", "--auth-host=scram-sha-256", "--encoding=UTF8", "--locale=C.UTF-8"]
        self._run("initdb", "--no-sync", "--username=postgres", *options, "data", **self._account)
        self.start()
        self.sql(f"CREATE ROLE node LOGIN PASSWORD '{DATABASE_PASSWORD}'")

    def start(self):
        options = ["-h", "127.0.0.1", "-p", self.port, "-k", self.folder, "-N", 300, "-c", f"fsync={self._fsync}"]
        probe = [self._programs / "pg_isready", "-q", "-h", self.folder, "-p", str(self.port), "-U", "postgres"]
        return self.launch(
            [self._programs / "postgres", "-D", "data", *options], lambda: not subprocess.call(probe), **self._account
        )

    def _run(self, program, *arguments, **options):
        command = [self._programs / program, *map(str, arguments)]
        result = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **options)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def sql(self, statement, database="postgres"):
        """Run as the superuser. Returns the rows as text."""
        return self._run("psql", "-XAtq", "-h", self.folder, "-p", self.port, "-c", statement, database, "postgres")

    def url(self, name, port=None):
        return f"postgresql://node:{DATABASE_PASSWORD}@127.0.0.1:{port or self.port}/{name}"

    def create_database(self, name, options=""):
        self.sql(f"CREATE DATABASE {name} OWNER node {options}")
        return self.url(name)


class PgBouncer(Service):
    """Pools the connections to a Postgres, in the `mode` session or transaction."""

    # What SIGTERM does depends on its version, and a job in the background inherits SIGQUIT as ignored.
    stop_signal = signal.SIGKILL

    def __init__(self, postgres, mode):
        super().__init__()
        (self.folder / "users").write_text(f'"node" "{DATABASE_PASSWORD}"\n')
        (self.folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = users\npool_mode = {mode}\n"
        )
        self.launch([find_program("pgbouncer", "/usr/sbin"), "ini"], **self.unprivileged())


def aws_environment(endpoint):
    """Static keys and an endpoint, so that no library goes looking for a cloud's metadata service."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing-secret",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }


class Moto(Service):
    def __init__(self):
        super().__init__()
        self.launch([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", self.port])
