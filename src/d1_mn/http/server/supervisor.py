"""Runs an application under uvicorn in forked workers, and replaces a worker that dies.

Forking after the imports, where uvicorn's own supervisor spawns, lets workers share memory and start at once.
"""

import gc
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

from d1_mn.http.server.connection import connection_class
from d1_mn.http.server.tls import server_tls
from d1_mn.settings import ConfigError, Settings

_BACKLOG = 4096
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}
_SHORTEST_HEALTHY_LIFE = 1.0

logger = logging.getLogger(__name__)


def listen(host: str, port: int, workers: int) -> list[socket.socket]:
    """Open a listening socket for each worker. On Linux each has its own queue, which spreads connections evenly."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        # Bound first without SO_REUSEPORT, which would quietly share the port with another running server.
        alone = socket.create_server((host, port), family=family, backlog=_BACKLOG)
        if workers == 1 or sys.platform != "linux":
            return [alone] * workers
        address = (host, alone.getsockname()[1])
        alone.close()
        return [socket.create_server(address, family=family, backlog=_BACKLOG, reuse_port=True) for _ in range(workers)]
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ConfigError(f"cannot listen on {host} port {port}: {reason}; choose another --host or --port") from None


def _uvicorn_config(app: ASGIApp, settings: Settings) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        http=connection_class(settings.idle_timeout),
        loop="uvloop",
        ws="none",
        lifespan="on",
        log_config=None,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        date_header=False,
        backlog=_BACKLOG,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=settings.shutdown_timeout,
    )
    config.load()
    config.ssl = server_tls(settings)
    return config


def _work(config: uvicorn.Config, listener: socket.socket, supervisor_alive: int) -> int:
    def stop_when_orphaned() -> None:
        os.read(supervisor_alive, 1)
        server.should_exit = True

    server = uvicorn.Server(config)
    for number in _STOP_SIGNALS:
        signal.signal(number, server.handle_exit)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    threading.Thread(target=stop_when_orphaned, daemon=True).start()
    # A thread that flushes or hashes gets the interpreter back from a busy event loop sooner.
    sys.setswitchinterval(0.001)
    server.run([listener])
    return 0 if server.started else 1


def run_server(
    app: ASGIApp, settings: Settings, listeners: list[socket.socket], announce: Callable[[], None] = lambda: None
) -> None:
    """Serve until SIGINT or SIGTERM. The caller must hold no open catalog and run no other thread."""
    config = _uvicorn_config(app, settings)
    alive_reader, alive_writer = os.pipe()
    workers: dict[int, tuple[socket.socket, float]] = {}
    stopping = False

    def start_worker(listener: socket.socket) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        if not stopping:
            if (pid := os.fork()) == 0:
                status = 1
                try:
                    os.close(alive_writer)
                    for other in set(listeners) - {listener}:
                        other.close()
                    status = _work(config, listener, alive_reader)
                except Exception:
                    logger.exception("a worker failed")
                finally:
                    os._exit(status)
            workers[pid] = listener, time.monotonic()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)

    def stop(*_: object) -> None:
        nonlocal stopping
        number, stopping = signal.SIGKILL if stopping else signal.SIGTERM, True
        for listener in listeners:
            listener.close()
        for pid in workers:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)
    announce()
    sys.stdout.flush()
    # Keeps the collector from touching, and so copying, the pages that workers share.
    gc.freeze()
    for listener in listeners:
        start_worker(listener)
    while workers:
        pid, status = os.wait()
        if pid in workers:
            listener, born = workers.pop(pid)
            if not stopping:
                logger.warning(
                    "worker %d ended with status %d; starting another", pid, os.waitstatus_to_exitcode(status)
                )
                time.sleep(max(0, born + _SHORTEST_HEALTHY_LIFE - time.monotonic()))
                start_worker(listener)
