"""Runs `d1-mn` in forks of a process that has done its imports, which are most of what a start costs.

Each command is still a process of its own, with its own session, environment and signals.
"""

import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from functools import cache

_IMPORTED = [
    "d1_mn.app",
    "d1_mn.cli.serve",
    "alembic.command",
    "charset_normalizer",
    "httpx",
    "jinja2",
    "jwt",
    "uvloop",
    "xmlschema",
]
_IMPORTED_FOR_CLUSTER = ["asyncpg", "botocore.session", "sqlalchemy.ext.asyncio"]
_starting = threading.Lock()


def _read_at_start(environment):
    """What an interpreter or a library may read as it starts, and so a fork cannot be given."""
    return {name: value for name, value in environment.items() if not name.startswith(("D1MN_", "PYTEST_"))}


_USUAL = {name: value for name, value in _read_at_start(os.environ).items() if name != "PYTHONDONTWRITEBYTECODE"}


def serves(environment):
    return _read_at_start(environment) == _USUAL


class WarmProcess:
    """As much of `Popen` as the tests use. It leads a new session."""

    def __init__(self, arguments, *, env, stdout, stderr, cwd=None):
        self.args, self.returncode, self.stdout = arguments, None, None
        if stdout == subprocess.PIPE:
            reading, writing = os.pipe()
            self.stdout = os.fdopen(reading)
        else:
            writing = os.dup(stdout.fileno())
        reports, reporting = os.pipe()
        request = json.dumps([arguments, env, str(cwd or os.getcwd())]).encode()
        with _starting:
            socket.send_fds(_warm_parent()[0], [request], [writing, stderr.fileno(), reporting])
        os.close(writing)
        os.close(reporting)
        self._reports = os.fdopen(reports, "rb", buffering=0)
        self._waiting = threading.Lock()
        self.pid = int(self._reports.readline())

    def poll(self, patience=0):
        if self.returncode is None:
            select.select([self._reports], [], [], patience)
            with self._waiting:
                if self.returncode is None and select.select([self._reports], [], [], 0)[0]:
                    self.returncode = int(self._reports.readline())
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __del__(self):
        self._reports.close()


@cache
def _warm_parent():
    """It ends when this process does, as its socket then closes."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command = [sys.executable, "-P", __file__, str(theirs.fileno())]
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        return ours, subprocess.Popen(command, env=_USUAL, pass_fds=[theirs.fileno()], **quiet)


def _fork_for_each_request(requests):
    """Returns only in a fork, with what it was asked."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        request, descriptors, *_ = socket.recv_fds(requests, 1 << 20, 3)
        if not request:
            os._exit(0)
        if os.fork() == 0:
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            requests.close()
            return *json.loads(request), *descriptors
        for descriptor in descriptors:
            os.close(descriptor)


def _become_the_command(arguments, environment, cwd, stdout, stderr, reporting):
    """Fork once more, so that the command has a parent to report how it ended."""
    if child := os.fork():
        os.close(stdout)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        try:
            os.write(reporting, b"%d\n" % status)
        finally:
            os._exit(0)
    os.setsid()
    os.write(reporting, b"%d\n" % os.getpid())
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for descriptor in (stdout, stderr, reporting):
        os.close(descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    runpy.run_module("d1_mn", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    for module in _IMPORTED + _IMPORTED_FOR_CLUSTER * (os.environ.get("TEST_BACKEND") == "cluster"):
        importlib.import_module(module)
    gc.freeze()
    _become_the_command(*_fork_for_each_request(socket.socket(fileno=int(sys.argv[1]))))
