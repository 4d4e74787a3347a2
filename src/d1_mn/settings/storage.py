"""Where the catalog and the object bytes live."""

from pydantic import BaseModel, ByteSize, Field


class StorageSettings(BaseModel):
    database_url: str | None = Field(
        default=None, description="`postgresql://…`; by default SQLite in the data directory"
    )
    object_store_url: str | None = Field(
        default=None, description="`s3://bucket/prefix`; by default the data directory"
    )
    database_timeout: float = Field(
        default=20, gt=0, description="Seconds that a write waits for a locked or absent catalog"
    )
    free_space_reserve: ByteSize = Field(
        default=ByteSize(256 * 2**20), description="Uploads are refused rather than leave less disk space than this"
    )
