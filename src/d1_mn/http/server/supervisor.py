"""Runs an application under uvicorn in forked workers, and replaces a worker that dies.

Forking after the imports, where uvicorn's own supervisor spawns, lets workers share memory and start at once.
"""

import gc
import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

from d1_mn.http.server.connection import connection_factory
from d1_mn.http.server.worker import STOP_SIGNALS, Worker
from d1_mn.settings import ConfigError, Settings

_BACKLOG = 4096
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
        http=connection_factory(settings),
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
    return config


def run_server(
    app: ASGIApp, settings: Settings, listeners: list[socket.socket], announce: Callable[[], None] = lambda: None
) -> None:
    """Serve until SIGINT or SIGTERM. The caller must hold no open catalog and run no other thread.

    `announce` is called once every worker serves. If one of the first cannot start, that is a ConfigError. A later
    one is tried again and again, since what stops it is then an outage.
    """
    config = _uvicorn_config(app, settings)
    alive = os.pipe()
    workers: dict[int, Worker] = {}
    stopping = False

    def start_worker(listener: socket.socket) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        if not stopping:
            worker = Worker(config, listener, alive, others=set(listeners) - {listener})
            workers[worker.pid] = worker
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

    def stop(*_: object) -> None:
        nonlocal stopping
        number, stopping = signal.SIGKILL if stopping else signal.SIGTERM, True
        for listener in listeners:
            listener.close()
        for pid in workers:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    for number in STOP_SIGNALS:
        signal.signal(number, stop)
    # Keeps the collector from touching, and so copying, the pages that workers share.
    gc.freeze()
    for listener in listeners:
        start_worker(listener)
    failure = next((worker.obstacle for worker in workers.values() if worker.obstacle and not stopping), None)
    if failure:
        stop()
    elif not stopping:
        announce()
        sys.stdout.flush()
    while workers:
        pid, status = os.wait()
        if (ended := workers.pop(pid, None)) and not stopping:
            cause = f" before it served ({ended.obstacle})" if ended.obstacle else ""
            logger.warning(
                "worker %d ended with status %d%s; starting another", pid, os.waitstatus_to_exitcode(status), cause
            )
            time.sleep(max(0, ended.born + _SHORTEST_HEALTHY_LIFE - time.monotonic()))
            start_worker(ended.listener)
    if failure:
        raise ConfigError(f"a worker could not start: {failure}")
