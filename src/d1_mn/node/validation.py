"""Validates science metadata before it is accepted."""

from functools import partial

from d1_mn.datasets.validation.validator import Validator
from d1_mn.node.changes import Arrival, ContentIndex, ReadContent
from d1_mn.node.document_parsing import DocumentParser
from d1_mn.protocol.types import SystemMetadata
from d1_mn.settings import Settings


class MetadataValidation(ContentIndex):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._parser = DocumentParser(int(settings.max_metadata_size), "max_metadata_size")
        self._validator = Validator(
            {format_id: settings.data_dir / path.expanduser() for format_id, path in settings.metadata_schemas.items()}
        )

    async def inspect(self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool, arrival: Arrival) -> None:
        format_id = sysmeta.format_id
        if strict and self._validator.knows(format_id) and self._settings.validates(format_id):
            await self._parser.parse(sysmeta, read, partial(self._validator.validate, format_id))
