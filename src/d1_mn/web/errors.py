"""Errors as pages."""

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import Scope

from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.web.rendering import render
from d1_mn.web.routing import PAGE_ROUTE

_RETRY_AFTER_SECONDS = "5"
# A heading and advice, by exception name or else by status.
_EXPLANATIONS: dict[str | int, tuple[str, str]] = {
    "NotFound": ("Nothing at this address", "Check the address for a missing part, or search for what you need."),
    "NotAuthorized": (
        "Access is restricted",
        "This is open only to some people. If you should be one of them, sign in, or ask its owner for access.",
    ),
    401: ("Your credentials were not accepted", "Renew your token or certificate, or browse without one."),
    400: ("This request was not understood", "Something in the address is not as it should be."),
    501: ("This request is not supported", "This page can only be read. Programs make changes through the API."),
    503: ("The repository is busy", "Please try again in a moment."),
    500: ("Something went wrong", "The fault is on our side. If it lasts, please tell the repository's operator."),
}


def _is_for_a_person(scope: Scope) -> bool:
    if getattr(scope.get("route"), "name", None) == PAGE_ROUTE:
        return True
    # A client with a wrong base URL also strays outside /mn, and it can only read XML.
    is_api = scope["path"] == "/mn" or scope["path"].startswith("/mn/")
    return not is_api and "text/html" in Headers(scope=scope).get("accept", "")


def error_page(scope: Scope, error: DataOneError) -> Response | None:
    """Render an error as an HTML page, or return None if the request is for the API."""
    if not _is_for_a_person(scope):
        return None
    heading, advice = _EXPLANATIONS.get(error.name) or _EXPLANATIONS.get(error.status) or _EXPLANATIONS[500]
    settings = scope["app"].state.node.settings
    page = render(
        "error.html", settings, scope.get("caller"), status=error.status, error=error, heading=heading, advice=advice
    )
    if isinstance(error, Unavailable):
        page.headers["retry-after"] = _RETRY_AFTER_SECONDS
    return page
