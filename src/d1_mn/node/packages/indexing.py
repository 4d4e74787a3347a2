"""Records the members of each arriving resource map in the catalog."""

import logging
from functools import partial

from d1_mn.datasets.resource_map import read_map
from d1_mn.node.changes import ContentIndex, ReadContent, Recorder
from d1_mn.node.document_parsing import DocumentParser
from d1_mn.protocol.errors import InsufficientResources, InvalidRequest
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import SystemMetadata
from d1_mn.settings import Settings
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages

logger = logging.getLogger(__name__)


class PackageIndex(ContentIndex):
    def __init__(self, settings: Settings) -> None:
        self._validates = settings.validates(RESOURCE_MAP)
        self._parser = DocumentParser(int(settings.max_resource_map_size), "max_resource_map_size")

    async def inspect(self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool) -> Recorder | None:
        if sysmeta.format_id != RESOURCE_MAP:
            return None
        strict = strict and self._validates
        try:
            found = await self._parser.parse(sysmeta, read, partial(read_map, sysmeta.identifier, strict=strict))
        except (InvalidRequest, InsufficientResources) as error:
            if strict:
                raise
            logger.warning("%s; it is kept, without members", error)
            return None

        async def record_members(transaction: Transaction, record: Record) -> None:
            await Packages(transaction.session).add(record.id, found.members, found.links)

        return record_members

    async def forget(self, transaction: Transaction, record: Record) -> None:
        # Look for members whatever the format is, as it may just have been changed.
        packages = Packages(transaction.session)
        if await packages.count(record.id):
            await packages.forget(record.id)
