"""The batch calls of a d1-mn node."""

import json
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from d1_mn.client.base import InvalidReply
from d1_mn.client.failures import Unreachable, body_of, error_of, host_of
from d1_mn.client.http import Content, Http
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.errors import ERRORS_BY_NAME, DataOneError, Deleted, ServiceFailure
from d1_mn.protocol.types import SystemMetadata
from d1_mn.protocol.xml.syntax import XmlError
from d1_mn.protocol.xml.sysmeta import read_sysmeta, write_sysmeta

# Fewer than the node's limit, since the longest identifiers must fit its limit on a body.
AT_ONCE = 500
LARGEST_CONTENT = 2**18
MOST_OBJECTS = 250_000
_IN_COMMON = ("format_id", "submitter", "rights_holder", "access_policy", "origin_node", "authoritative_node")
_MAX_REPLY = 256 * 2**20
# The node may ask the CN about each object.
_SECONDS_PER_OBJECT = 0.05


class Applied(NamedTuple):
    changed: list[str]
    skipped: dict[str, str]


def new_object_line(sysmeta: SystemMetadata, upload: str) -> bytes:
    return json.dumps({"sysmeta": write_sysmeta(sysmeta).decode(), "upload": upload}).encode() + b"\n"


def edit_line(identifier: str, access: AccessChange, **options: object) -> bytes:
    grant = {subject: permission.label for subject, permission in access.grant.items()}
    return json.dumps({"edit": identifier, "grant": grant, "revoke": access.revoke, **options}).encode() + b"\n"


def content_of(body: bytes) -> Content:
    async def chunks() -> AsyncIterator[bytes]:
        yield body

    return Content(len(body), chunks())


def _sysmeta_in(entry: Mapping[str, Any], seen: dict[Any, Any]) -> SystemMetadata:
    """The members of a dataset have much in common, and keep one copy of it in `seen`."""
    sysmeta = read_sysmeta(entry["sysmeta"].encode())
    return replace(sysmeta, **{name: seen.setdefault(value := getattr(sysmeta, name), value) for name in _IN_COMMON})


def _error_in(entry: Mapping[str, Any]) -> DataOneError:
    kind = Deleted if entry.get("deleted") else ERRORS_BY_NAME.get(entry["error"], ServiceFailure)
    return kind(str(entry["description"]))


class BatchClient:
    def __init__(self, http: Http, url: str) -> None:
        self._http = http
        self._url = url

    @contextmanager
    def _reading_reply(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError, XmlError) as error:
            raise InvalidReply(f"{host_of(self._url)} sent a reply to a batch that cannot be read: {error}") from None

    async def _post(self, path: str, content: Content, kind: str = "json", more_time: float = 0) -> bytes:
        headers = {"Content-Type": f"application/{kind}"}
        async with self._http.request("POST", self._url + path, headers, content, more_time) as response:
            if response.status_code != 200:
                raise await error_of(response)
            return await body_of(response, _MAX_REPLY)

    async def _ask(self, path: str, **strings: Sequence[str]) -> bytes:
        return await self._post(path, content_of(json.dumps(strings, ensure_ascii=False).encode()))

    async def sysmetas(self, identifiers: Sequence[str]) -> list[SystemMetadata | DataOneError]:
        lines = (await self._ask("/meta", identifiers=identifiers)).splitlines()
        if len(lines) < len(identifiers):
            raise Unreachable(f"the reply of {host_of(self._url)} was cut short")
        with self._reading_reply():
            entries = (json.loads(line) for line, _ in zip(lines, identifiers, strict=True))
            seen: dict[Any, Any] = {}
            return [_sysmeta_in(one, seen) if "sysmeta" in one else _error_in(one) for one in entries]

    async def contents(self, identifiers: Sequence[str]) -> list[bytes | None]:
        """The bytes of small objects, unverified, or None for each that the node did not give."""
        reply, start = await self._ask("/objects", identifiers=identifiers), 0
        found: list[bytes | None] = []
        with self._reading_reply():
            for _ in identifiers:
                end = reply.index(b"\n", start) + 1
                size = json.loads(reply[start:end]).get("size")
                start = end + (size or 0)
                found.append(None if size is None else reply[end:start])
        return found

    async def staged(self, keys: Sequence[str]) -> dict[str, str]:
        """The id of each upload that is there already, by its key."""
        reply = await self._ask("/uploads/find", keys=keys)
        with self._reading_reply():
            return {key: upload for key, upload in zip(keys, json.loads(reply)["uploads"], strict=True) if upload}

    async def stage(self, contents: Mapping[str, bytes], algorithm: str) -> dict[str, str]:
        """Send objects' bytes, and return the id of each upload, by its key."""
        query = {"checksumAlgorithm": algorithm}
        reply = await self._http.call("POST", f"{self._url}/uploads", query=query, parts=list(contents.items()))
        with self._reading_reply():
            return dict(zip(contents, json.loads(reply)["uploads"], strict=True))

    async def apply(self, lines: Content, objects: int, size: int = 0, *, dry_run: bool = False) -> Applied:
        """Send a batch that concerns up to so many `objects`, and `size` bytes that the node may have to hash."""
        more_time = objects * _SECONDS_PER_OBJECT + size / 20e6
        reply = await self._post("?dryRun=true" if dry_run else "", lines, "x-ndjson", more_time)
        with self._reading_reply():
            outcome = json.loads(reply)
            return Applied(outcome["changed"], outcome["skipped"])
