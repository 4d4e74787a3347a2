"""What a handler is given: the request, its caller, and the node."""

from functools import cached_property
from typing import Annotated

from fastapi import Depends
from starlette.requests import Request

from d1_mn.auth.caller import Caller
from d1_mn.capacity.turns import current_claimant
from d1_mn.http.admission import claimant_of
from d1_mn.http.forms import Form, read_form
from d1_mn.http.origins import OriginPolicy
from d1_mn.http.parameters import Parameters, parse_query
from d1_mn.node.services import Node
from d1_mn.protocol.identifiers import decode_segment
from d1_mn.protocol.types import Permission, Version
from d1_mn.store.catalog.records import Record


class ApiCall:
    def __init__(self, request: Request, node: Node, caller: Caller) -> None:
        self.request = request
        self.node = node
        self.caller = caller
        self.version: Version = request.path_params.get("version", "v2")
        # Only v2 knows series identifiers.
        self.series = self.version == "v2"

    def path(self, name: str) -> str:
        return decode_segment(self.request.path_params[name])

    @property
    def id(self) -> str:
        return self.path("id")

    @cached_property
    def query(self) -> Parameters:
        return Parameters(parse_query(self.request.scope["query_string"]))

    @property
    def cookies_count(self) -> bool:
        """Whether the request is from the node's own pages or `cors_origins`, or is a visitor following a link."""
        origins = OriginPolicy(self.node.settings.site_url, self.node.settings.cors_origins)
        return origins.may_use_cookie(self.request.method, dict(self.request.scope["headers"]))

    async def form(self) -> Form:
        return await read_form(self.request, self.node.settings.idle_timeout)

    async def object(self, permission: Permission = Permission.READ) -> Record:
        """The object that the path names, if the caller holds `permission` on it."""
        return await self.node.reading.find(self.id, self.caller, permission, series=self.series)


def node_of(request: Request) -> Node:
    node: Node = request.app.state.node
    return node


async def authenticated_call(request: Request) -> ApiCall:
    node = node_of(request)
    caller = request.scope["caller"] = await node.authenticator.identify(request.scope["credentials"])
    if not caller.is_anonymous:
        current_claimant.set(claimant_of(caller))
    return ApiCall(request, node, caller)


Call = Annotated[ApiCall, Depends(authenticated_call)]
