"""Calls to a Member Node."""

import json
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Self

from d1_mn.client.base import BaseClient
from d1_mn.client.failures import Busy, error_of
from d1_mn.client.http import PROXY_HEADER, Content, Download, Http, Parts
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.errors import DataOneError, InvalidToken, NotAuthorized
from d1_mn.protocol.types import NodeDocument, SystemMetadata
from d1_mn.protocol.xml.nodes import read_node
from d1_mn.protocol.xml.replies import read_identifier, write_error
from d1_mn.protocol.xml.sysmeta import write_sysmeta

_WORTH_ASKING_FIRST = 16 * 2**20


class Uploaded(NamedTuple):
    """A finished resumable upload, in place of an object's bytes."""

    address: str


class MemberNodeClient(BaseClient):
    @classmethod
    def of(cls, http: Http, node: NodeDocument) -> Self:
        """A client for `node` that speaks the newest version in which it offers MNRead."""
        return cls(http, node.base_url, "v2" if node.offers("MNRead", "v2") else "v1")

    async def get_capabilities(self) -> NodeDocument:
        return await self._document(read_node, "GET", self.url("node"))

    async def require_known(self) -> None:
        """Raise NotAuthorized if the node takes the caller for anonymous. Only Metacat has this method."""
        await self.http.call("GET", self.url("whoami"))

    async def matches(self, query: str, start: int, rows: int) -> list[str]:
        """A page of the PIDs that a Solr query finds."""
        page = {"q": query, "fl": "id", "sort": "id asc", "start": str(start), "rows": str(rows), "wt": "json"}
        reply = await self.http.call("GET", self.url("query", "solr"), query=page)
        return [found["id"] for found in json.loads(reply)["response"]["docs"]]

    async def proxy_address(self, pid: str) -> str | None:
        """Where the node has a proxy object's bytes from. System metadata does not say."""
        async with self.http.request("HEAD", self.url("object", pid), {}) as reply:
            if reply.status_code != 200:
                raise await error_of(reply)
            # Read to its end, the connection can be used again.
            await reply.aread()
            address: str | None = reply.headers.get(PROXY_HEADER)
            return address

    def get_replica(self, pid: str, offset: int = 0) -> AbstractAsyncContextManager[Download]:
        return self.http.download(self.url("replica", pid), offset)

    async def _submit(
        self, method: str, url: str, id_part: str, sysmeta: SystemMetadata, content: bytes | Content | Uploaded
    ) -> str:
        identifier = (id_part, sysmeta.identifier)
        if isinstance(content, Uploaded):
            named: Parts = [identifier, ("sysmeta", write_sysmeta(sysmeta, self.version)), ("upload", content.address)]
            return await self._document(read_identifier, method, url, parts=named, sent_before=sysmeta.size)
        if sysmeta.size > _WORTH_ASKING_FIRST:
            await self._ask_without_bytes(method, url, [identifier])
        # The sysmeta goes first, so that the node knows which checksum to compute as the bytes arrive.
        parts: Parts = [identifier, ("sysmeta", write_sysmeta(sysmeta, self.version)), ("object", content)]
        return await self._document(read_identifier, method, url, parts=parts)

    async def _ask_without_bytes(self, method: str, url: str, parts: Parts) -> None:
        """Send only the identifier, to learn before a long upload whether the caller will be refused.

        httpx reads no reply until it has sent the whole body. The system metadata must stay out: given that, Metacat
        3.1 and later register the object without its bytes.
        """
        try:
            await self.http.call(method, url, parts=parts)
        except (NotAuthorized, InvalidToken, Busy):
            raise
        except DataOneError:
            # Each server has its own complaint about the missing parts.
            return

    async def create(self, sysmeta: SystemMetadata, content: bytes | Content | Uploaded) -> str:
        return await self._submit("POST", self.url("object"), "pid", sysmeta, content)

    async def update(self, old_pid: str, sysmeta: SystemMetadata, content: bytes | Content | Uploaded) -> str:
        return await self._submit("PUT", self.url("object", old_pid), "newPid", sysmeta, content)

    async def generate_identifier(self, scheme: str, key: str) -> str:
        return await self._document(
            read_identifier, "POST", self.url("generate"), parts=[("scheme", scheme), ("key", key)]
        )

    async def update_sysmeta(self, sysmeta: SystemMetadata) -> None:
        await self.http.call(
            "PUT", self.url("meta"), parts=[("pid", sysmeta.identifier), ("sysmeta", write_sysmeta(sysmeta))]
        )

    async def replicate(self, sysmeta: SystemMetadata, source_node: str) -> None:
        parts: Parts = [("sourceNode", source_node), ("sysmeta", write_sysmeta(sysmeta, self.version))]
        await self.http.call("POST", self.url("replicate"), parts=parts)

    async def sysmeta_changed(self, sysmeta: SystemMetadata) -> None:
        parts = [
            ("pid", sysmeta.identifier),
            ("serialVersion", str(sysmeta.serial_version or 0)),
            ("dateSysMetaLastModified", format_date(sysmeta.date_modified or 0)),
        ]
        await self.http.call("POST", self.url("dirtySystemMetadata"), parts=parts)

    async def synchronization_failed(self, error: DataOneError) -> None:
        await self.http.call("POST", self.url("error"), parts=[("message", write_error(error))])
