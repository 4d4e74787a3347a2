"""The CN and the nodes as child processes."""

import asyncio
import fcntl
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import asdict

from d1_mn.client.base import BaseClient
from d1_mn.protocol.errors import DataOneError
from d1_mn.sandbox.home import CN, Home
from d1_mn.sandbox.timing import Timing
from d1_mn.settings import ConfigError, Settings

_START_SECONDS = 120
_STOP_SECONDS = 15


def isolated_environment() -> dict[str, str]:
    """This process's environment without node settings, and with proxies turned off.

    Settings exported for a real node must not reach the sandbox's, nor loopback traffic a proxy.
    """
    settings = {f"D1MN_{name.upper()}" for name in Settings.model_fields}
    kept = {name: value for name, value in os.environ.items() if name.upper() not in settings}
    return kept | dict.fromkeys(("NO_PROXY", "no_proxy"), "*")


class Member:
    def __init__(self, home: Home, name: str, url: str, arguments: list[str]) -> None:
        self.name = name
        self.url = url
        self._home = home
        self._command = [sys.executable, "-m", *arguments]
        self._process: subprocess.Popen[bytes] | None = None
        self._lifeline: int | None = None
        self._log_start = 0

    @classmethod
    def cn(cls, home: Home, timing: Timing, *, auto_approve: bool = False) -> "Member":
        options = json.dumps({"timing": asdict(timing), "auto_approve": auto_approve})
        return cls(home, CN, home.cn_url, ["d1_mn.sandbox.cn", str(home.path / CN), options])

    @classmethod
    def node(cls, home: Home, name: str) -> "Member":
        return cls(home, name, home.settings(name).api_url, ["d1_mn", "serve", "--data-dir", str(home.path / name)])

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self._process.poll() is None else None

    def launch(self) -> None:
        self.kill()
        reader, self._lifeline = os.pipe()
        with self._home.log(self.name).open("ab") as log:
            self._log_start = log.tell()
            # In a session of its own, so that Ctrl-C reaches only the sandbox, which stops its members in order.
            self._process = subprocess.Popen(
                self._command, env=isolated_environment(), stdin=reader, stdout=log, stderr=log, start_new_session=True
            )
        # Should the sandbox be killed, the pipe closes and Linux sends the member SIGIO, which ends it.
        fcntl.fcntl(reader, fcntl.F_SETOWN, self._process.pid)
        fcntl.fcntl(reader, fcntl.F_SETFL, os.O_ASYNC)
        os.close(reader)

    async def ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        async with self._home.http() as http:
            while self.pid and time.monotonic() < deadline:
                # Wait for its start-up line before pinging, or another server on its port could answer for it.
                if " is serving " in self._output():
                    with suppress(DataOneError):
                        await BaseClient(http, self.url).ping()
                        return
                await asyncio.sleep(0.05)
        last_words = self._output().strip().rpartition("\n")[2] or "it says nothing"
        raise ConfigError(f"{self.name} did not start: {last_words}")

    def _output(self) -> str:
        with self._home.log(self.name).open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def ask_to_stop(self) -> None:
        if self._process and self.pid:
            self._process.terminate()

    def stop(self) -> None:
        self.ask_to_stop()
        self.wait()

    def wait(self) -> None:
        """Wait for a member that has been asked to stop, and kill it if it lingers."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
        self.kill()

    def kill(self) -> None:
        if self._process and self.pid:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        if self._lifeline is not None:
            os.close(self._lifeline)
            self._lifeline = None
