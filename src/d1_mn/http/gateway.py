"""The middleware that every request passes: raw-path routing, credentials, CORS, load shedding and error replies."""

import asyncio
import logging
import re
from collections.abc import Callable

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from d1_mn.capacity.turns import current_claimant
from d1_mn.http.admission import Admission, claimant_at
from d1_mn.http.cookies import login_cookie
from d1_mn.http.credentials import CredentialReader
from d1_mn.http.departures import WATCH, Departures, Watch
from d1_mn.http.headers import exact_case
from d1_mn.http.origins import OriginPolicy, RequestHeaders, preflight_headers
from d1_mn.http.responses import ErrorResponse, Headers, Reply
from d1_mn.http.tus import UPLOADS_PATH, for_tus_clients, tus_headers
from d1_mn.protocol.dates import format_http_date, now
from d1_mn.protocol.detail_codes import detail_code
from d1_mn.protocol.errors import DataOneError, ServiceFailure, Unavailable
from d1_mn.settings import Settings

# Renders an error for a person, or returns None if the request is one for the API.
ErrorPage = Callable[[Scope, DataOneError], Response | None]

_WITHOUT_IDENTIFIER = re.compile(r"/\w+/v[12](/\w+|/monitor/ping)?/")
_NEVER_SHED = re.compile(r"/\w+/v[12]/monitor/ping|/health|/ready|/metrics")

logger = logging.getLogger(__name__)


def _keep_private(headers: Headers) -> None:
    """A shared cache knows that a token makes a reply private, but not that a cookie does."""
    if all(name != b"Cache-Control" for name, _ in headers):
        headers.append((b"Cache-Control", b"private, no-store"))
    # Over plain HTTP a browser does not say that it is another site's image or script that asks.
    headers.append((b"Cross-Origin-Resource-Policy", b"same-origin"))


class Gateway:
    def __init__(
        self,
        app: ASGIApp,
        *,
        settings: Settings,
        error_page: ErrorPage = lambda scope, error: None,
        detail_code: Callable[[str | None, str], str] = detail_code,
    ) -> None:
        self._app = app
        self._settings = settings
        self._node_id = settings.node_id
        self._admission = Admission(settings.max_requests_in_flight)
        self._departures = Departures()
        self._error_page = error_page
        self._detail_code = detail_code
        self._origins = OriginPolicy(settings.site_url, settings.cors_origins)
        self._credentials = CredentialReader(settings.trusted_proxies, self._origins, login_cookie(settings))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers = dict(scope["headers"])
        # Routing sees the path as it was sent. Handlers decode their own part of it, once.
        path = scope["raw_path"].decode("latin-1")
        scope["path"] = path[:-1] if path.endswith("/") and _WITHOUT_IDENTIFIER.fullmatch(path) else path
        scope["credentials"] = credentials = self._credentials.read(scope, headers)
        scope[WATCH] = watch = Watch(self._departures, receive)
        started = False

        async def send_finished(message: Message) -> None:
            nonlocal started
            if not started:
                started = True
                if path.startswith(UPLOADS_PATH):
                    message["headers"] = [*message["headers"], *tus_headers(self._settings, scope["method"])]
                message["headers"] = self._finished_headers(message, headers)
                if credentials.login:
                    _keep_private(message["headers"])
            await send(message)

        claimant = claimant_at(credentials.ip_address)
        before = current_claimant.set(claimant)
        admitted = self._admission.try_take(claimant)
        try:
            if scope["method"] in ("GET", "HEAD"):
                watch.begin()
            if scope["method"] == "OPTIONS":
                await Reply(b"", preflight_headers(headers))(scope, receive, send_finished)
            else:
                if not admitted and not _NEVER_SHED.fullmatch(scope["path"]):
                    claimant, admitted = await self._admission.take_reserved(scope), True
                await self._app(scope, receive, send_finished)
        except ClientDisconnect:
            pass
        except asyncio.CancelledError:
            # Unless the caller left, a shutdown has run out of time. Passed on, this would be a bare 500.
            if not (started or watch.caller_left):
                stopping = Unavailable("the node is stopping, and this request outlasted shutdown_timeout; try again")
                await self._error_reply(scope, stopping)(scope, receive, send_finished)
        except Exception as error:
            if not isinstance(error, DataOneError):
                logger.exception("%s %s failed", scope["method"], path[:1000])
            elif started:
                logger.warning("%s %s was cut short: %s", scope["method"], path[:1000], error)
            # Once the status is out, returning early closes the connection, so the client sees a cut reply.
            if not started:
                await self._error_reply(scope, error)(scope, receive, send_finished)
        finally:
            watch.end()
            current_claimant.reset(before)
            if admitted:
                self._admission.give_back(claimant)

    def _finished_headers(self, start: Message, request: RequestHeaders) -> list[tuple[bytes, bytes]]:
        headers = [*start["headers"], *self._origins.response_headers(request)]
        finished = [(exact_case(name), value) for name, value in headers]
        finished += [(b"Date", format_http_date(now()).encode()), (b"X-Content-Type-Options", b"nosniff")]
        return finished

    def _error_reply(self, scope: Scope, failure: Exception) -> Response:
        error = (
            failure
            if isinstance(failure, DataOneError)
            else ServiceFailure("the node failed unexpectedly; its log has the details")
        )
        error = for_tus_clients(scope, error)
        method = getattr(scope.get("route"), "name", None)
        # A copy, because the writes of one failed commit share their error.
        reported = type(error)(
            error.description,
            identifier=error.identifier,
            detail_code=error.detail_code or self._detail_code(method, error.name),
            node_id=self._node_id,
        )
        return self._error_page(scope, reported) or ErrorResponse(reported)
