"""One forked process that serves, and tells its supervisor whether it could start."""

import asyncio
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import uvicorn
from uvicorn.lifespan.on import LifespanOn

from d1_mn.capacity.threads import ThreadsWithLanes

STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}
_STARTED = "started"

logger = logging.getLogger(__name__)


class Worker:
    """Forks when made. It stops by itself when the pipe `supervisor_alive` closes."""

    def __init__(
        self,
        config: uvicorn.Config,
        listener: socket.socket,
        supervisor_alive: tuple[int, int],
        others: Iterable[socket.socket],
    ) -> None:
        self.listener = listener
        self.born = time.monotonic()
        self._report, report = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            status = 1
            try:
                os.close(supervisor_alive[1])
                for other in others:
                    other.close()
                status = _serve(config, listener, supervisor_alive[0], report)
            except Exception:
                logger.exception("a worker failed")
            finally:
                os._exit(status)
        os.close(report)

    @cached_property
    def obstacle(self) -> str | None:
        """What kept the worker from starting, if anything. Waits until it serves or has ended."""
        with open(self._report, errors="replace") as pipe:
            report = pipe.read()
        return None if report == _STARTED else report or "it ended without a word"


def _serve(config: uvicorn.Config, listener: socket.socket, supervisor_alive: int, report: int) -> int:
    def tell(outcome: str) -> None:
        # Within what a pipe holds, since the supervisor may not read until this process has ended.
        os.write(report, outcome.encode(errors="replace")[:2048])
        os.close(report)

    class ReportingLifespan(LifespanOn):
        async def startup(self) -> None:
            asyncio.get_running_loop().set_default_executor(ThreadsWithLanes())
            await super().startup()

        async def send(self, message: Any) -> None:
            if message["type"] == "lifespan.startup.failed":
                # Starlette sends this while it handles the error.
                error = sys.exception()
                if not type(error).__module__.startswith("d1_mn"):
                    logger.exception("a worker failed")
                tell(str(error) or repr(error))
                os._exit(1)
            if message["type"] == "lifespan.startup.complete":
                tell(_STARTED)
            await super().send(message)

    def stop_when_orphaned() -> None:
        os.read(supervisor_alive, 1)
        server.should_exit = True

    config.lifespan_class = ReportingLifespan
    server = uvicorn.Server(config)
    for number in STOP_SIGNALS:
        signal.signal(number, server.handle_exit)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    threading.Thread(target=stop_when_orphaned, daemon=True).start()
    # A thread that flushes or hashes gets the interpreter back from a busy event loop sooner.
    sys.setswitchinterval(0.001)
    server.run([listener])
    return 0 if server.started else 1
