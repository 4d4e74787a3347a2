"""getPackage: a dataset as a zipped bag, made as it is sent."""

import asyncio
import hashlib
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import AsyncExitStack, aclosing
from itertools import accumulate
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.capacity.turns import per_worker
from d1_mn.datasets.bag import BAGIT_097, BAGIT_1, Bag, Omission
from d1_mn.datasets.details import Entity
from d1_mn.datasets.file_names import dataset_name, default_name
from d1_mn.datasets.zip_stream import ZipStream
from d1_mn.node.descriptions import description_of
from d1_mn.node.packages.contents import Contents, names_given
from d1_mn.node.permissions import is_permitted
from d1_mn.node.services import Node
from d1_mn.protocol.checksums import FIXITY_ALGORITHM
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import InvalidRequest, NotFound, NotImplementedByNode, ServiceFailure, Unavailable, excerpt
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import Permission, Version
from d1_mn.store.blobs.blocks import SMALL_OBJECT
from d1_mn.store.blobs.hashing import feed_stored
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Member, Packages

# The Java client asks for application/zip when it is given no type.
PACKAGE_TYPES = {BAGIT_097: BAGIT_097, BAGIT_1: BAGIT_1, "application/zip": BAGIT_097}
_MEMBERS_PER_LOOKUP = 256
# Small members are read together, which hides the latency of an object store.
_READ_AHEAD = 16
_SEND_AT = 2**16
# A bag keeps a few kilobytes for each member until it ends, so those with more members than this take turns.
_MANY_MEMBERS = 2000
_large_bags = per_worker("large bags", 4, queue=16, patience=30)


class Package(NamedTuple):
    file_name: str
    chunks: AsyncGenerator[bytes, None]


async def get_package(
    node: Node, package_type: str, identifier: str, caller: Caller, version: Version, only: Sequence[str] = ()
) -> Package:
    """`only` limits the bag to the files with these paths, and to those in the folders with these paths."""
    if package_type not in PACKAGE_TYPES:
        raise NotImplementedByNode(f"no package type {excerpt(package_type)}; use {BAGIT_097} or {BAGIT_1}")
    record = await node.reading.find(identifier, caller, series=version == "v2")
    if record.format_id != RESOURCE_MAP:
        raise InvalidRequest(
            f"{identifier} is {record.format_id}, not a resource map; ask for the map of its dataset",
            identifier=identifier,
        )
    if not (count := await Packages(node.catalog.lookup.session).count(record.id)):
        raise InvalidRequest(
            f"the resource map {identifier} was kept as it came, and no members could be read from it",
            identifier=identifier,
        )
    bag = Bag(PACKAGE_TYPES[package_type], record.pid, dataset_name(record.pid, record.file_name))
    return Package(f"{bag.folder}.zip", _Packer(node, bag, caller, version, only).chunks(record, count))


class _Packer:
    def __init__(self, node: Node, bag: Bag, caller: Caller, version: Version, only: Sequence[str]) -> None:
        self._only = {path.strip("/") for path in only}
        self._node = node
        self._bag = bag
        self._caller = caller
        self._version = version
        self._zip = ZipStream()
        self._readable_sets: dict[int, bool] = {}

    async def chunks(self, resource_map: Record, count: int) -> AsyncGenerator[bytes, None]:
        async with self._node.catalog.snapshot() as view:
            nested, unopened = await Contents(view, self._caller).nested(resource_map)
        for inner in unopened:
            self._bag.omit(inner.pid, "members-left-out")
        parts = [self._opening(resource_map), self._members(resource_map, "")]
        parts += [self._members(inner.package, inner.folder) for inner in nested]
        count += sum(inner.extent.members for inner in nested)
        async with AsyncExitStack() as stack:
            if count > _MANY_MEMBERS:
                await stack.enter_async_context(_large_bags())
            stack.callback(self._zip.close)
            for part in parts:
                async with aclosing(part) as chunks:
                    async for chunk in chunks:
                        yield chunk
            for name, content in await asyncio.to_thread(self._bag.closing, now()):
                await self._zip.add(name, now(), content)
            yield await self._zip.finish()

    async def _members(self, resource_map: Record, folder: str) -> AsyncGenerator[bytes, None]:
        async for batch in self._batches(resource_map, folder):
            small = [record for _, record in batch if record.size <= SMALL_OBJECT]
            contents = dict(zip(small, await asyncio.gather(*map(self._small_content, small)), strict=True))
            for member, record in batch:
                if record.size > SMALL_OBJECT:
                    async with aclosing(self._large(member, record)) as chunks:
                        async for chunk in chunks:
                            yield chunk
                elif isinstance(content := contents[record], bytes):
                    await self._zip.add(name := await self._enter(member, record), record.uploaded, content)
                    self._bag.certify(name, record.sha256 or hashlib.sha256(content).hexdigest())
                else:
                    self._bag.omit(member.pid, content)
                if self._zip.waiting >= _SEND_AT:
                    yield self._zip.take()

    async def _opening(self, record: Record) -> AsyncGenerator[bytes, None]:
        reading = self._node.reading
        sha256 = record.sha256 or (await reading.checksum(record, FIXITY_ALGORITHM)).value.lower()
        files, map_name = self._bag.opening(sha256, reading.sysmeta_xml(record, self._version))
        for name, content in files:
            await self._zip.add(name, record.uploaded, content)
        if record.size <= SMALL_OBJECT:
            await self._zip.add(map_name, record.uploaded, await reading.content(record))
        else:
            async with (
                aclosing(reading.stream(record)) as stored,
                aclosing(self._zip.stream(map_name, record.uploaded, record.size, stored)) as chunks,
            ):
                async for chunk in chunks:
                    yield chunk
        self._node.log.note("read", record, self._caller)
        yield self._zip.take()

    async def _batches(self, resource_map: Record, folder: str) -> AsyncIterator[list[tuple[Member, Record]]]:
        """Yield, in batches, the members that are here and that the caller may read, with their paths in the bag.

        The others are noted in the bag as omitted.
        """
        count = await Packages(self._node.catalog.lookup.session).count(resource_map.id)
        entities: Sequence[Entity] | None = None
        for start in range(0, count or 1, _MEMBERS_PER_LOOKUP):
            # A snapshot for each page, so that a slow download holds no connection.
            async with self._node.catalog.snapshot() as view:
                packages, contents = Packages(view.session), Contents(view, self._caller)
                members = await packages.members(resource_map.id, start, _MEMBERS_PER_LOOKUP)
                stored, names = await packages.stored(members), {}
                if any(not (one.path or stored[one.pid].file_name) for one in members if one.pid in stored):
                    if entities is None:
                        document = (await contents.documents(resource_map)).own
                        entities = (await description_of(view, document)).details.entities
                    names = names_given(entities, await contents.files_of(resource_map, entities, members))
            if not members:
                raise NotFound(f"{resource_map.pid} was deleted while its bag was being sent")
            included = []
            for member in members:
                record, path = stored.get(member.pid), folder + (member.path or "")
                if record and not member.path and self._may_read(record):
                    path += default_name(record.pid, record.file_name or names.get(record.id), record.format_id)
                if not self._is_wanted(path):
                    continue
                if record is None:
                    self._bag.omit(member.pid, "not-held-here")
                elif not self._may_read(record):
                    self._bag.omit(member.pid, "not-authorized")
                else:
                    included.append((member._replace(path=path), record))
            for first in range(0, len(included), _READ_AHEAD):
                yield included[first : first + _READ_AHEAD]

    def _is_wanted(self, path: str) -> bool:
        places = accumulate(path.split("/"), lambda folder, name: f"{folder}/{name}")
        return not self._only or "" in self._only or not self._only.isdisjoint(places)

    def _may_read(self, record: Record) -> bool:
        # A reviewer may read one object and not another that has the same access.
        if self._caller.review or record.access_id not in self._readable_sets:
            self._readable_sets[record.access_id] = is_permitted(self._caller, Permission.READ, record)
        return self._readable_sets[record.access_id]

    async def _small_content(self, record: Record) -> bytes | Omission:
        try:
            return await self._node.reading.content(record)
        except (ServiceFailure, NotFound) as error:
            return _omission(error)

    async def _large(self, member: Member, record: Record) -> AsyncGenerator[bytes, None]:
        async with aclosing(self._node.reading.stream(record)) as rest:
            # Missing bytes, and some wrong ones, show at the first chunk, while the member can still be left out.
            try:
                first = await anext(rest)
            except (ServiceFailure, NotFound) as error:
                self._bag.omit(member.pid, _omission(error))
                return

            sha256 = hashlib.sha256()

            async def whole() -> AsyncIterator[bytes]:
                chunk: bytes | None = first
                while chunk is not None:
                    if not record.sha256:
                        await feed_stored(sha256, chunk)
                    yield chunk
                    chunk = await anext(rest, None)

            name = await self._enter(member, record)
            async with aclosing(self._zip.stream(name, record.uploaded, record.size, whole())) as chunks:
                async for chunk in chunks:
                    yield chunk
            self._bag.certify(name, record.sha256 or sha256.hexdigest())

    async def _enter(self, member: Member, record: Record) -> str:
        """List a member in the bag and write its system metadata. Returns the path in the zip for its bytes."""
        sysmeta = self._node.reading.sysmeta_xml(record, self._version)
        name, (sysmeta_name, content) = self._bag.member(member.pid, member.path or "", record.size, sysmeta)
        await self._zip.add(sysmeta_name, record.modified, content)
        self._node.log.note("read", record, self._caller)
        return name


def _omission(error: ServiceFailure | NotFound) -> Omission:
    if isinstance(error, Unavailable):
        # The fault is temporary, so a failed download that is tried again is better than an incomplete bag.
        raise error
    return "not-held-here" if isinstance(error, NotFound) else "damaged"
