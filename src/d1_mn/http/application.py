"""A FastAPI application that speaks DataONE, down to its errors for unknown routes."""

from collections.abc import Iterable
from typing import Any, NoReturn

from fastapi import APIRouter, FastAPI
from starlette.exceptions import HTTPException
from starlette.requests import Request

from d1_mn import __version__
from d1_mn.http.openapi import describe_authentication
from d1_mn.protocol.errors import InvalidRequest, NotFound, NotImplementedByNode


async def _as_dataone_error(request: Request, error: Exception) -> NoReturn:
    status = error.status_code if isinstance(error, HTTPException) else 400
    path = request.scope["path"][:200]
    request.scope.pop("route", None)
    if status == 404:
        raise NotFound(f"there is nothing at {path}")
    if status == 405:
        raise NotImplementedByNode(f"{request.method} is not supported at {path}")
    raise InvalidRequest(str(error))


def dataone_application(routers: Iterable[APIRouter], **options: Any) -> FastAPI:
    """Build an application from `routers`. The caller must add the Gateway, which turns raised errors into replies."""
    app = FastAPI(
        version=__version__,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        # Looking for an OpenTelemetry provider costs every request, and the node has metrics of its own.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        exception_handlers={HTTPException: _as_dataone_error},
        **options,
    )
    # One flat list, which is matched faster than nested routers are.
    app.router.routes[:0] = [route for router in routers for route in router.routes]
    describe_authentication(app)
    return app
