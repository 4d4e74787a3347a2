"""Routers for DataONE methods. A route is named for its method, which is how errors find their detail code."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from fastapi import APIRouter
from fastapi.routing import APIRoute
from starlette.convertors import StringConvertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from d1_mn.http.calls import authenticated_call
from d1_mn.http.openapi import operation

Handler = TypeVar("Handler", bound=Callable[..., Any])


class _VersionConvertor(StringConvertor):
    regex = "v[12]"


register_url_convertor("version", _VersionConvertor())


class _CallRoute(APIRoute):
    """Passes a handler its Call directly, since FastAPI's dependency resolution costs more than most handlers do."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)

        async def serve(scope: Scope, receive: Receive, send: Send) -> None:
            response = await endpoint(await authenticated_call(Request(scope, receive, send)))
            await response(scope, receive, send)

        if list(inspect.signature(endpoint).parameters) == ["call"]:
            self.app = serve


class DataOneRouter(APIRouter):
    def __init__(self, api: str, base: str = "/mn", *, documented: bool = True) -> None:
        super().__init__(tags=[api], route_class=_CallRoute, include_in_schema=documented)
        self._base = base

    def method(
        self,
        name: str,
        request_line: str,
        *,
        returns: str = "true",
        query: Sequence[str] = (),
        parts: Sequence[str] = (),
        v2_only: bool = False,
        alias: bool = False,
        described: dict[str, Any] | None = None,
        status: int | None = None,
    ) -> Callable[[Handler], Handler]:
        """Return a decorator that routes `request_line`, such as "GET /meta/{id}", to the DataONE method `name`.

        `query` and `parts` document the inputs: `[name]` is optional and `@name` is a file. `returns` is a media type,
        an XML root element or "true". An `alias` is a further route that some client uses. A route of another protocol
        is `described` in OpenAPI's own terms, with the `status` of its success.
        """
        verb, path = request_line.split()
        version = "v2" if v2_only else "{version:version}"
        # An identifier is all the rest of the path, slashes included.
        route = f"{self._base}/{version}{path.rstrip('/')}".replace("{id}", "{id:path}")
        return self.api_route(
            route,
            methods=[verb],
            name=name,
            operation_id=name + ("Alias" if alias else ""),
            summary=name + (" (other route)" if alias else ""),
            response_class=Response,
            response_model=None,
            status_code=status,
            openapi_extra=described or operation(name, verb, route, returns, query, parts),
        )
