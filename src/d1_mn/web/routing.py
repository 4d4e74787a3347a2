"""The router for HTML pages. Its routes share one name, which tells the error handler to reply with a page."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter

PAGE_ROUTE = "page"


class PageRouter(APIRouter):
    def page(self, path: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        return self.api_route(
            path, methods=["GET", "HEAD"], name=PAGE_ROUTE, include_in_schema=False, response_model=None
        )
