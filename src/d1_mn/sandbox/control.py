"""What DataONE's staff would do for a federation, done through the API of the sandbox's CN."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from d1_mn.auth.certificates import node_subject
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.http import Http, Parts
from d1_mn.federation.registration import register, standing_of
from d1_mn.node.capabilities import node_document
from d1_mn.protocol.errors import IdentifierNotUnique
from d1_mn.protocol.xml.syntax import V1, document, element
from d1_mn.protocol.xml.sysmeta import write_sysmeta
from d1_mn.sandbox.home import Home
from d1_mn.settings import Settings


class Control(CoordinatingNodeClient):
    async def add_verified_account(self, subject: str) -> None:
        names = element("givenName", "Sandbox") + element("familyName", "Account")
        person = document("person", V1, element("subject", subject) + names)
        with suppress(IdentifierNotUnique):
            await self.http.call("POST", self.url("accounts"), parts=[("person", person)])
        await self.http.call("PUT", self.url("accounts/verification", subject))

    async def enrol(self, settings: Settings) -> None:
        """Register a node under its own certificate, or update its entry, and approve it."""
        node = node_document(settings, node_subject(settings))
        async with Http.as_node(settings) as http:
            as_node = CoordinatingNodeClient(http, self.base_url)
            await register(node, as_node, await standing_of(node, as_node))
        await self.approve(node.identifier)

    async def approve(self, node_id: str) -> None:
        await self.http.call("PUT", self.url("sandbox/approved", node_id))

    async def set_authority(self, identifier: str, node_id: str) -> None:
        sysmeta = replace(await self.get_sysmeta(identifier), authoritative_node=node_id)
        parts: Parts = [("pid", sysmeta.identifier), ("sysmeta", write_sysmeta(sysmeta))]
        await self.http.call("PUT", self.url("meta"), parts=parts)

    async def audit(self) -> None:
        await self.http.call("POST", self.url("sandbox/audit"))

    async def hold(self, stages: Iterable[str]) -> None:
        """Pause the CN's work before these stages, and let it go on at all others."""
        await self.http.call("PUT", self.url("sandbox/holds"), query={"stages": ",".join(stages)})


@asynccontextmanager
async def control_of(home: Home) -> AsyncIterator[Control]:
    async with home.http(home.authority.files("admin")) as http:
        yield Control(http, home.cn_url)
