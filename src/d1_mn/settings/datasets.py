"""Validation of science metadata and resource maps."""

from pathlib import Path

from pydantic import BaseModel, ByteSize, Field

from d1_mn.settings.values import Text


class DatasetSettings(BaseModel):
    metadata_schemas: dict[Text, Path] = Field(
        default={},
        description="An XSD file for each formatId, to add or replace a schema; relative to the data directory",
    )
    unvalidated_formats: list[Text] = Field(
        default=[], description="formatIds that are accepted without validation; `*` stands for all"
    )
    max_metadata_size: ByteSize = Field(
        default=ByteSize(64 * 2**20), description="The largest science metadata document that is parsed"
    )
    max_resource_map_size: ByteSize = Field(
        default=ByteSize(256 * 2**20), description="The largest resource map that is parsed"
    )

    def validates(self, format_id: str) -> bool:
        return not {"*", format_id}.intersection(self.unvalidated_formats)
