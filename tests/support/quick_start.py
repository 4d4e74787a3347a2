"""Runs `d1-mn serve` again and again, forking each from a process that has done the imports."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import psutil

from tests.support.node import NodeProcess, _holds_resources, environment
from tests.support.waiting import wait_until

_LAUNCHER = """
import importlib, os, sys
for name in ("d1_mn.app", "d1_mn.http.server.supervisor", "d1_mn.cli.serve", "d1_mn.search.solr.engine", "uvloop"):
    importlib.import_module(name)
from d1_mn.cli.main import main
for _ in sys.stdin:
    if os.fork() == 0:
        os.setsid()
        print(os.getpid(), flush=True)
        sys.argv = ["d1-mn", "serve", "--port", "0"]
        sys.exit(main())
    os.wait()
    print("ended", flush=True)
"""


class QuickNode(NodeProcess):
    """Its settings cannot change after the first start, and its port changes with each."""

    _launcher = None
    _supervisor = None

    def start(self):
        if not self._launcher:
            self.log_path.parent.mkdir(parents=True, exist_ok=True)
            with self.log_path.open("a") as log:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log, "text": True}
                self._launcher = subprocess.Popen(
                    [sys.executable, "-c", _LAUNCHER], env=environment(**self.settings), **pipes
                )
        print(file=self._launcher.stdin, flush=True)
        self._supervisor = psutil.Process(int(self._launcher.stdout.readline()))
        while not (address := re.search(r"API: +(.*:(\d+))/mn", line := self._launcher.stdout.readline())):
            assert line not in ("", "ended\n"), self.log()[-5000:]
        self.site, self.port, self.url = address[1], int(address[2]), f"{address[1]}/mn"
        return self

    def processes(self):
        return [self._supervisor, *self._supervisor.children()]

    def kill(self, processes=None):
        """Looking for the processes takes time, so a caller that cares for the moment passes them in."""
        processes = processes or self.processes()
        os.killpg(self._supervisor.pid, signal.SIGKILL)
        while self._launcher.stdout.readline() not in ("", "ended\n"):
            pass
        wait_until(lambda: not any(map(_holds_resources, processes)), "the workers to die")
        self._supervisor = None

    def stop(self):
        if self._supervisor:
            with suppress(ProcessLookupError, psutil.NoSuchProcess):
                self.kill()
        if self._launcher:
            self._launcher.communicate()
            self._launcher = None
