"""Health, readiness and metrics."""

import asyncio
import json
import logging
import time
from contextlib import suppress

from fastapi import APIRouter
from starlette.requests import Request
from starlette.responses import Response

from d1_mn.http.calls import Call, node_of
from d1_mn.http.responses import RETRY_AFTER_SECONDS, Reply
from d1_mn.operations.readiness import PATIENCE_SECONDS, faults_of
from d1_mn.operations.request_counters import Counts
from d1_mn.operations.status import Status, status_of
from d1_mn.protocol.errors import DataOneError, NotAuthorized
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.settings import Settings
from d1_mn.store.backends import Store

_VERDICT_SECONDS = 1

router = APIRouter(include_in_schema=False)
logger = logging.getLogger(__name__)


def _reply(body: bytes, media_type: str = "application/json", status: int = 200) -> Reply:
    headers = [(b"content-type", media_type.encode()), (b"content-length", b"%d" % len(body))]
    retry = [(b"retry-after", b"%d" % RETRY_AFTER_SECONDS)] if status == 503 else []
    return Reply(body, [*headers, (b"cache-control", b"no-store"), *retry], status)


@router.api_route("/health", methods=["GET", "HEAD"], name="health")
async def health() -> Response:
    """Report that the worker is alive. The store is not checked, since a restart would not cure it."""
    return _reply(b'{"status": "ok"}')


@router.api_route("/ready", methods=["GET", "HEAD"], name="ready")
async def ready(request: Request) -> Response:
    """Report whether the catalog and the object store answer: 200 if both do, else 503."""
    state = request.app.state
    # This route is public and exempt from load shedding, so callers share one probe a second.
    began, probe = getattr(state, "readiness", (0, None))
    if not probe or (probe.done() and time.monotonic() - began > _VERDICT_SECONDS):
        probe = asyncio.create_task(_readiness(node_of(request).store))
        state.readiness = time.monotonic(), probe
    status, body = await asyncio.shield(probe)
    return _reply(body, status=status)


async def _readiness(store: Store) -> tuple[int, bytes]:
    faults = await faults_of(store)
    for part, fault in faults.items():
        if fault:
            # The reason can name hosts and paths, so it goes to the log alone.
            logger.warning("not ready (%s): %s", part, fault)
    verdicts = {"status": any(faults.values()), **faults}
    body = json.dumps({name: "unavailable" if fault else "ok" for name, fault in verdicts.items()})
    return 503 if verdicts["status"] else 200, body.encode()


@router.get("/metrics", name="metrics")
async def metrics(call: Call) -> Response:
    """Serve Prometheus metrics to admins and `metrics_readers`."""
    caller, settings = call.caller, call.node.settings
    if not caller.is_admin and caller.subjects.isdisjoint(map(canonical_subject, settings.metrics_readers)):
        raise NotAuthorized(f"metrics are for admins and metrics_readers, and {caller.subject} is neither")
    status = None
    with suppress(DataOneError, OSError):
        async with asyncio.timeout(PATIENCE_SECONDS):
            status = await status_of(call.node.store)
    return await asyncio.to_thread(_scrape, settings, call.request.app.state.request_counters.read(), status)


def _scrape(settings: Settings, counts: Counts, status: Status | None) -> Reply:
    from d1_mn.operations.metrics import CONTENT_TYPE, Scrape

    return _reply(Scrape(settings, counts, status).text(), CONTENT_TYPE)
