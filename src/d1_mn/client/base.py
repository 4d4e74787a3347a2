"""The calls that Member and Coordinating Nodes have in common."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import TypeVar

from d1_mn.capacity.threads import parsed
from d1_mn.client.http import Download, Http, Parts, Query
from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.dates import Millis, format_date
from d1_mn.protocol.errors import ServiceFailure
from d1_mn.protocol.identifiers import encode_segment
from d1_mn.protocol.types import LogEntry, ObjectInfo, Slice, SystemMetadata, Version
from d1_mn.protocol.xml.replies import read_checksum, read_identifier, read_log, read_object_list
from d1_mn.protocol.xml.syntax import XmlError
from d1_mn.protocol.xml.sysmeta import read_sysmeta

Parsed = TypeVar("Parsed")


class InvalidReply(ServiceFailure):
    wire_name = "ServiceFailure"


def _window(since: Millis | None, until: Millis | None, start: int, count: int) -> dict[str, str | int | None]:
    dates = {"fromDate": since, "toDate": until}
    window: dict[str, str | int | None] = {"start": start, "count": count}
    return window | {name: format_date(date).replace("Z", "+00:00") for name, date in dates.items() if date is not None}


class BaseClient:
    def __init__(self, http: Http, base_url: str, version: Version = "v2") -> None:
        self.http = http
        self.base_url = base_url.rstrip("/")
        self.version = version

    def url(self, resource: str, identifier: str | None = None) -> str:
        url = f"{self.base_url}/{self.version}/{resource}"
        return url if identifier is None else f"{url}/{encode_segment(identifier)}"

    async def _document(
        self,
        read: Callable[[bytes], Parsed],
        method: str,
        url: str,
        *,
        query: Query | None = None,
        parts: Parts = (),
        success: int = 200,
        sent_before: int = 0,
    ) -> Parsed:
        body = await self.http.call(method, url, query=query, parts=parts, success=success, sent_before=sent_before)
        try:
            return await parsed(read, body)
        except XmlError as error:
            raise InvalidReply(f"{url} did not send a valid DataONE document: {error}") from None

    async def ping(self) -> Millis | None:
        """Check that the server is up, and return its clock to the second, or None if it sends no valid date."""
        seconds = await self.http.server_date(self.url("monitor/ping"))
        return None if seconds is None else int(seconds * 1000)

    async def get_sysmeta(self, identifier: str) -> SystemMetadata:
        return await self._document(read_sysmeta, "GET", self.url("meta", identifier))

    async def get_checksum(self, pid: str, algorithm: str | None = None) -> Checksum:
        return await self._document(
            read_checksum, "GET", self.url("checksum", pid), query={"checksumAlgorithm": algorithm}
        )

    def get(self, identifier: str, offset: int = 0) -> AbstractAsyncContextManager[Download]:
        return self.http.download(self.url("object", identifier), offset)

    async def list_objects(
        self,
        *,
        since: Millis | None = None,
        until: Millis | None = None,
        start: int = 0,
        count: int = 1000,
        format_id: str | None = None,
        identifier: str | None = None,
        node_id: str | None = None,
    ) -> Slice[ObjectInfo]:
        query = _window(since, until, start, count) | {
            "formatId": format_id,
            "identifier": identifier,
            "nodeId": node_id,
        }
        return await self._document(read_object_list, "GET", self.url("object"), query=query)

    async def get_log_records(
        self, *, since: Millis | None = None, until: Millis | None = None, start: int = 0, count: int = 1000
    ) -> Slice[LogEntry]:
        return await self._document(read_log, "GET", self.url("log"), query=_window(since, until, start, count))

    async def archive(self, identifier: str) -> str:
        return await self._document(read_identifier, "PUT", self.url("archive", identifier))
