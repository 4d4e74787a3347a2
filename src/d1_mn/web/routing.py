"""The router for HTML pages. Its routes share one name, which tells the error handler to reply with a page."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Depends

from d1_mn.http.calls import Call
from d1_mn.protocol.errors import NotAuthorized

PAGE_ROUTE = "page"


async def _refuse_other_sites(call: Call) -> None:
    is_a_program = "authorization" in call.request.headers and "origin" not in call.request.headers
    if not (call.cookies_count or is_a_program):
        raise NotAuthorized("this form was not sent from one of the node's own pages, so nothing was changed")


class PageRouter(APIRouter):
    def page(self, path: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        return self.api_route(
            path, methods=["GET", "HEAD"], name=PAGE_ROUTE, include_in_schema=False, response_model=None
        )

    def form(self, path: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        """Route a page's POST. One from another site is refused, even where it needs no login."""
        guard = [Depends(_refuse_other_sites)]
        return self.post(path, name=PAGE_ROUTE, include_in_schema=False, response_model=None, dependencies=guard)
