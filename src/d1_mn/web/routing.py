"""What a page's handler is given, and the routes of pages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends
from starlette.requests import Request

from d1_mn.auth.caller import Caller
from d1_mn.node.services import Node

PAGE_ROUTE = "page"


@dataclass(frozen=True, slots=True)
class PageVisit:
    request: Request
    node: Node
    caller: Caller


async def _identified_visit(request: Request) -> PageVisit:
    node: Node = request.app.state.node
    return PageVisit(request, node, await node.authenticator.identify(request.scope["credentials"]))


Visit = Annotated[PageVisit, Depends(_identified_visit)]


class PageRouter(APIRouter):
    def page(self, path: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
        return self.api_route(
            path, methods=["GET", "HEAD"], name=PAGE_ROUTE, include_in_schema=False, response_model=None
        )
