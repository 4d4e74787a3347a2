"""A Member Node as the client commands see it."""

import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

from d1_mn.client.base import InvalidReply
from d1_mn.client.batches import AT_ONCE, BatchClient
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.failures import Busy
from d1_mn.client.http import Http
from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.retrying import patiently
from d1_mn.client.transfer import fetch
from d1_mn.datasets.bag import BAGIT_1
from d1_mn.datasets.errors import DatasetError, InvalidDocument
from d1_mn.datasets.file_names import FileNames, default_name
from d1_mn.datasets.pairing import DataFile, pair_files
from d1_mn.datasets.resource_map import MapMember, ResourceMap, read_map
from d1_mn.protocol.checksums import checksum_of
from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import DataOneError, InvalidRequest, NotAuthorized, NotFound
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.identifiers import encode_segment
from d1_mn.protocol.types import NodeDocument, ObjectInfo, SystemMetadata, Version
from d1_mn.toolkit.cn_login import cn_client
from d1_mn.toolkit.work import Work, in_groups

MAX_MAP_SIZE = 2**30
_MAX_METADATA_SIZE = 32 * 2**20
NOT_AUTHORIZED = "not authorized"
_PAGE = 1000
_MATCHES_AT_ONCE = 10_000


class Held(NamedTuple):
    """A member of a dataset. `path` is untrusted text."""

    path: str
    sysmeta: SystemMetadata


class Dataset(NamedTuple):
    """A dataset as found on a node: its readable members, and its resource map as `listed`.

    `missing` gives the reason for each member that is not on the node or not readable.
    """

    members: list[Held]
    missing: dict[str, str]
    listed: ResourceMap

    def by_path(self, *, portable: bool) -> dict[str, SystemMetadata]:
        """The members' system metadata, keyed by relative paths that are safe and unique."""
        names = FileNames(portable=portable)
        return {names.claim(member.path): member.sysmeta for member in self.members}


@dataclass(frozen=True, slots=True, kw_only=True)
class Remote:
    node: MemberNodeClient
    document: NodeDocument
    cn: CoordinatingNodeClient | None
    work: Work

    @classmethod
    async def at(cls, http: Http, url: str, *, cn_url: str | None = None, work: Work | None = None) -> Self:
        """Connect to the node at `url`: a base URL, with or without its version, or the address of a d1-mn site."""
        if not re.match("https?://", url, re.IGNORECASE):
            raise DatasetError(f"the node's address must start with https:// or http://, and {url!r} does not")
        base, document = await patiently(lambda: _capabilities(http, _without_version(url)), after=Busy)
        work = work or Work()
        cn_url = cn_url or dict(document.properties).get("cn_url")
        return cls(
            # Not the document's own baseURL: credentials go only where the user pointed.
            node=MemberNodeClient(http, base, "v2" if document.offers("MNRead", "v2") else "v1"),
            document=document,
            cn=cn_client(http, _without_version(cn_url), work.note) if cn_url else None,
            work=work,
        )

    @property
    def batches(self) -> BatchClient | None:
        """The node's batch calls, if it offers them. With only v1 on offer, policies are the CN's to change."""
        offered = dict(self.document.properties).get("d1_mn_batches") == "1" and self.node.version == "v2"
        return BatchClient(self.node.http, self.node.url("batch")) if offered else None

    @property
    def is_metacat(self) -> bool:
        return "metacat_version" in dict(self.document.properties)

    @property
    def refuses_empty_objects(self) -> bool:
        """Whether the node is Metacat 3.1 or later."""
        version = re.match(r"(\d+)\.(\d+)", dict(self.document.properties).get("metacat_version", ""))
        return version is not None and (int(version[1]), int(version[2])) >= (3, 1)

    def page_of(self, identifier: str) -> str:
        """The best address at which a person can look at an object."""
        if "d1_mn_version" in dict(self.document.properties):
            return f"{self.node.base_url.removesuffix('/mn')}/view/{encode_segment(identifier)}"
        return self.node.url("views/default" if self.document.offers("MNView") else "object", identifier)

    async def sysmeta(self, identifier: str) -> SystemMetadata:
        return await patiently(lambda: self.node.get_sysmeta(identifier))

    async def find(self, identifier: str) -> SystemMetadata | None:
        """Fetch an object's system metadata, or None if there is no such object that the caller may read."""
        try:
            return await self.sysmeta(identifier)
        except (NotFound, NotAuthorized):
            return None

    async def require_write(self, pid: str) -> None:
        await patiently(
            lambda: self.node.http.call("GET", self.node.url("isAuthorized", pid), query={"action": "write"})
        )

    async def dataset(self, resource_map: SystemMetadata) -> Dataset:
        pid = resource_map.identifier
        try:
            listed = read_map(pid, await self.content(resource_map), strict=False)
        except InvalidDocument as error:
            raise DatasetError(f"{pid} is {error}") from None
        found, missing = dict[MapMember, SystemMetadata](), dict[str, str]()
        with self.work.progress("Listing", 0, 0):
            described = await self._described([member.pid for member in listed.members])
        for member, one in zip(listed.members, described, strict=True):
            if isinstance(one, SystemMetadata):
                found[member] = one
            elif isinstance(one, NotFound | NotAuthorized):
                missing[member.pid] = "not on this node" if isinstance(one, NotFound) else NOT_AUTHORIZED
            else:
                raise one
        for member in await self._kept_out(found, resource_map):
            missing[member.pid] = "not on this node, where someone outside the dataset has taken its identifier"
            del found[member]
        names = await self._names_in_metadata(found)
        members = [
            Held(path or default_name(one.identifier, one.file_name or names.get(name), one.format_id), one)
            for (name, path), one in found.items()
        ]
        return Dataset(members, missing, listed)

    async def _described(self, identifiers: list[str]) -> list[SystemMetadata | DataOneError]:
        async def singly(identifier: str) -> SystemMetadata | DataOneError:
            try:
                return await self.sysmeta(identifier)
            except (NotFound, NotAuthorized) as error:
                return error

        if not (batches := self.batches):
            return await self.work.each(identifiers, singly)
        groups = list(in_groups(identifiers, AT_ONCE))
        found = await self.work.each(groups, lambda group: patiently(partial(batches.sysmetas, group)))
        return [one for group in found for one in group]

    async def _names_in_metadata(self, members: dict[MapMember, SystemMetadata]) -> dict[str, str]:
        """What the dataset's metadata calls its files, if any file has no other name."""
        files = [
            DataFile(name, path or one.file_name, one.size, (one.checksum.value,))
            for (name, path), one in members.items()
            if one.format_id != RESOURCE_MAP and one.format_id not in METADATA_FORMATS
        ]
        documents = (
            one for one in members.values() if one.format_id in METADATA_FORMATS and one.size <= _MAX_METADATA_SIZE
        )
        if all(file.name for file in files) or not (document := next(documents, None)):
            return {}
        from d1_mn.datasets.science.extraction import extract
        from d1_mn.datasets.science.findings import UnreadableMetadata

        try:
            entities = extract(await self.content(document))[0].details.entities
        except UnreadableMetadata:
            return {}
        pairs = pair_files(entities, files, is_all=True)
        return {pid: name for at, pid in pairs.items() if (name := entities[at].file_name)}

    async def _kept_out(self, found: dict[MapMember, SystemMetadata], resource_map: SystemMetadata) -> list[MapMember]:
        """The members whose identifier an object has taken that the node does not count."""
        if all((one.identifier, one.submitter) == (name, resource_map.submitter) for (name, _), one in found.items()):
            return []
        counted = await self._matches(f"resourceMap:{_phrase(resource_map.identifier)}")
        if counted is None or not (counted or await self._has_read(resource_map.identifier)):
            return []
        return [member for member, one in found.items() if one.identifier not in counted]

    async def _has_read(self, resource_map: str) -> bool:
        """Whether the node knows a map's members. It keeps a copy that is over its limits unread, and has no bag."""
        try:
            async with self.node.http.download(self.node.url(f"packages/{encode_segment(BAGIT_1)}", resource_map)):
                return True
        except InvalidRequest:
            return False

    async def is_latest(self, sysmeta: SystemMetadata) -> bool:
        """Whether an object has no newer version, or none that has not been deleted."""
        return not sysmeta.obsoleted_by or bool(await self._matches(f"id:{_phrase(sysmeta.identifier)} -obsoletedBy:*"))

    async def _matches(self, condition: str) -> set[str] | None:
        """The PIDs that meet a search condition, or None on other software, whose index lags or is absent."""
        if "d1_mn_version" not in dict(self.document.properties):
            return None
        query, pids = f"({condition}) AND archived:(true OR false)", list[str]()
        while True:
            page = await patiently(partial(self.node.matches, query, len(pids), _MATCHES_AT_ONCE))
            pids += page
            if len(page) < _MATCHES_AT_ONCE:
                return set(pids)

    async def versions(self, sysmeta: SystemMetadata) -> list[SystemMetadata | str]:
        """All versions of an object, oldest first.

        The chain ends at a version that cannot be read, which is given as its identifier alone.
        """
        seen = {sysmeta.identifier}

        async def follow(link: str) -> list[SystemMetadata | str]:
            chain: list[SystemMetadata | str] = []
            current: SystemMetadata | None = sysmeta
            while current and (pid := getattr(current, link)) and pid not in seen:
                seen.add(pid)
                current = await self.find(pid)
                chain.append(current or pid)
            return chain

        return [*reversed(await follow("obsoletes")), sysmeta, *await follow("obsoleted_by")]

    async def objects(
        self, *, format_id: str | None, since: Millis | None, limit: int | None
    ) -> AsyncIterator[ObjectInfo]:
        start = 0
        while limit is None or start < limit:
            count = _PAGE if limit is None else min(_PAGE, limit - start)
            page = await patiently(
                partial(self.node.list_objects, format_id=format_id, since=since, start=start, count=count)
            )
            for entry in page.entries[:count]:
                yield entry
            start += len(page.entries)
            if not page.entries or start >= page.total:
                return

    async def content(self, sysmeta: SystemMetadata) -> bytes:
        pid, content = sysmeta.identifier, bytearray()
        if sysmeta.size > MAX_MAP_SIZE:
            raise DatasetError(f"{pid} has {sysmeta.size} bytes; the limit is {MAX_MAP_SIZE}")

        async def keep(chunk: bytes) -> None:
            content.extend(chunk)

        await patiently(lambda: fetch(lambda at: self.node.get(pid, at), sysmeta.size, keep, offset=len(content)))
        if not checksum_of(bytes(content), sysmeta.checksum.algorithm).matches(sysmeta.checksum):
            raise DatasetError(f"the bytes sent for {pid} do not match its checksum, {sysmeta.checksum}")
        return bytes(content)


def _phrase(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _without_version(url: str) -> str:
    return re.sub(r"(/v[12])?/*$", "", url.strip(), count=1)


async def _capabilities(http: Http, url: str) -> tuple[str, NodeDocument]:
    guesses: list[tuple[str, Version]] = [(url, "v2"), (f"{url}/mn", "v2"), (url, "v1")]
    failures = []
    for base, version in guesses:
        try:
            return base, await MemberNodeClient(http, base, version).get_capabilities()
        except (NotFound, InvalidRequest, InvalidReply) as error:
            failures.append(error)
    raise DatasetError(f"no Member Node answers at {url}: {failures[0].description}")
